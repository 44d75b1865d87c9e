"""The sets and surfaces of an Abaqus deck."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.abaqus_cards import Card
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import merged

_SCOPE = 2**32  # A label is stored as label + _SCOPE × the number of its instance. The assembly's number is 0.


def scoped(labels: Array, scope: int) -> Array:
    """Labels as they are stored."""
    if not ((labels >= 0) & (labels < _SCOPE) & (labels % 1 == 0)).all():
        raise InputError(f"labels of nodes and elements must be whole numbers from 0 to {_SCOPE - 1:,}")
    return labels.astype(np.int64) + scope * _SCOPE


@dataclass
class Sets:
    """Sets of labels, keyed by kind, instance and upper-case name: Abaqus ignores case."""

    labels: dict[str, Array]
    """Of all nodes (NSET) and all elements (ELSET)."""
    elements: list[tuple[str, Array, Array]]
    """The shape, the labels and the nodes of each block."""
    instances: dict[str, int]
    notices: list[str]
    deck: str
    """The text that may be quoted."""
    members: dict[tuple[str, int, str], tuple[str, list[Array]]] = field(default_factory=dict)
    faces: list[tuple[int, str, Array, int]] = field(default_factory=list)
    """The instance, name, elements and side of each line of a surface."""

    def extend(self, kind: str, scope: int, name: str, labels: Array) -> None:
        self.members.setdefault((kind, scope, name.upper()), (name, []))[1].append(labels)

    def add_set(self, card: Card, scope: int) -> None:
        source, instance = scope, card.options.get("INSTANCE", "").upper()
        if instance:
            if instance not in self.instances:
                raise InputError(f"the instance {instance[:80]!r} is used but never defined")
            source = self.instances[instance]
        rows = [[word for word in row if word] for row in card.rows()]
        lists = [np.empty(0, np.int64)]
        if card.keyword == "NSET" and "ELSET" in card.options:
            members = self._lookup("ELSET", source, card.options["ELSET"])
            lists += [nodes[np.isin(labels, members)].ravel() for _, labels, nodes in self.elements]
        elif "GENERATE" in card.options:
            known = self.labels[card.keyword]
            for first, last, step in ([*map(int, row), 1, 1][:3] for row in rows):
                offsets, span = known - source * _SCOPE - first, min(max(first, last), _SCOPE - 1) - first
                lists.append(known[(offsets >= 0) & (offsets <= span) & (offsets % (step or 1) == 0)])
        else:
            words = [word for row in rows for word in row]
            lists.append(scoped(np.array([word for word in words if word.isdigit()], np.int64), source))
            lists += [self._lookup(card.keyword, source, word) for word in words if not word.isdigit()]
        self.extend(card.keyword, scope, card.required(card.keyword), np.unique(np.concatenate(lists)))

    def add_surface(self, card: Card, scope: int) -> None:
        name, kind = card.required("NAME"), card.choice("TYPE", ("ELEMENT", "NODE"))
        if "COMBINE" in card.options or "CROP" in card.options:
            self.notices.append(f"the surface {name!r} is made from other surfaces and was left out")
        elif kind == "NODE":
            for word, *_ in card.rows():
                self.extend("NSET", scope, name, self._lookup("NSET", scope, word))
        elif kind == "ELEMENT":
            for word, side, *_ in ([*row, ""] for row in card.rows()):
                if not (word and side):
                    self.notices.append(f"the surface {name!r} names no faces of its elements and was left out")
                elif re.fullmatch("[SE][1-6]", side.upper()):
                    self.faces.append((scope, name, self._lookup("ELSET", scope, word), int(side[1]) - 1))
                else:  # One side of shells
                    self.extend("ELSET", scope, name, self._lookup("ELSET", scope, word))

    def _lookup(self, kind: str, scope: int, word: str) -> Array:
        """The labels that a number, the name of a set, or either after "instance." stands for."""
        if word.isdigit():
            return scoped(np.array([word], np.int64), scope)
        for key in ((kind, scope, word.upper()), (kind, 0, word.upper())):
            if key in self.members:
                return np.unique(np.concatenate(self.members[key][1]))
        for dot in re.finditer(r"\.", word):
            if (instance := word[: dot.start()].upper()) in self.instances:
                return self._lookup(kind, self.instances[instance], word[dot.end() :])
        culprit = f"the set {word[:80]!r}" if word in self.deck else "a set that an included file lists"
        raise InputError(f"{culprit} is used but never defined")

    def named(self, sets: Iterable[tuple[int, str, Array]]) -> dict[str, Array]:
        """A part's set covers all its instances, unless the assembly has one of that name. "INSTANCE.set" picks one."""
        taken = {key for _, scope, key in self.members if not scope}
        taken |= {name.upper() for scope, name, _, _ in self.faces if not scope}
        instances, names = dict(enumerate(self.instances, 1)), []
        for scope, name, members in sets:
            hidden = scope and name.upper() in taken
            names += [] if hidden else [(name, members)]
            names += [(f"{instances[scope]}.{name}", members)] if hidden or (scope and len(instances) > 1) else []
        return merged(names)

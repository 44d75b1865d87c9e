"""Abaqus and CalculiX input decks: parts, placed instances, sets and surfaces.

meshio is not used here. It keeps only the last block of nodes, ignores where instances are placed, gives sets to the
wrong blocks of elements and knows few element types.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from femgrass.base.errors import InputError
from femgrass.base.files import read_bytes
from femgrass.mesh.formats.parsing import LARGEST_FILE, TRUNCATED, positions_of, require_whole, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, merged

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"}
_FAMILIES = (  # A type's number of nodes follows the letters of its family.
    (r"(?:[A-Z]*C3D|COH3D|Q3D|SC|CSS)(\d+)", _SOLIDS | dict.fromkeys((8, 20, 27), "hexahedron")),
    (r"(?:T[23]D|[A-Z]*C1D|RB?[23]D(?=2))([23])", {2: "line", 3: "line"}),
    (
        r"(?:CP[SE]G?|[A-Z]*CG?AX|[A-Z]*C2D|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
)
_WITHOUT_EXTENT = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP")
_FACES = {  # S1, S2, ... by their corners
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0143 1254 2035",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_SCOPE = 2**32  # A label is stored as label + _SCOPE × the number of its instance.


class Card(NamedTuple):
    """A keyword line and the data lines below it."""

    keyword: str
    options: dict[str, str]
    data: str

    def rows(self) -> list[list[str]]:
        rows = [[word.strip().strip('"') for word in line.split(",")] for line in self.data.split("\n")]
        return [row for row in rows if any(row)]


def _cards(text: str, folder: Path, opened: set[Path]) -> Iterator[Card]:
    for block in re.split(r"\n[ \t]*\*", "\n" + _expanded(text, folder, opened))[1:]:
        line, _, data = block.partition("\n")
        while line.rstrip().endswith(",") and re.match(r"[ \t]*(?:[A-Za-z ]+=|generate\b)", data, re.I):
            more, _, data = data.partition("\n")
            line += more
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in (w.partition("=") for w in words)}
        if "INPUT" in options and keyword.strip().upper() in ("NODE", "ELEMENT"):
            data = _included(options["INPUT"], folder, opened)
        yield Card("".join(keyword.upper().split()), options, data)


def _expanded(text: str, folder: Path, opened: set[Path]) -> str:
    """Without comments, and with included files in place."""
    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text)
    include = re.compile(r'\n[ \t]*\*include[ \t]*,\s*input[ \t]*=[ \t]*"?([^"\n,]+).*', re.I)
    return include.sub(lambda match: _included(match[1].strip(), folder, opened).rstrip(), text)


def _included(name: str, folder: Path, opened: set[Path]) -> str:
    path = (folder / name.replace("\\", "/")).resolve()
    if not path.is_file():
        raise InputError(f"the included file {name!r} is missing")
    if path in opened:
        raise InputError(f"the file {name!r} is included more than once")
    opened.add(path)
    return _expanded(text_of(read_bytes(path, LARGEST_FILE)), folder, opened)


@dataclass
class Model:
    """What the cards define, by label. Sets are keyed by kind, instance and upper-case name: Abaqus ignores case."""

    nodes: list[tuple[Array, Array]] = field(default_factory=list)
    elements: list[tuple[str, Array, Array]] = field(default_factory=list)
    sets: dict[tuple[str, int, str], tuple[str, list[Array]]] = field(default_factory=dict)
    faces: list[tuple[int, str, Array, int]] = field(default_factory=list)
    instances: dict[str, int] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def add(self, card: Card, scope: int) -> None:
        if card.keyword in _GENERATORS or (card.keyword == "SYSTEM" and card.rows()):
            raise InputError(f"*{card.keyword} is not supported; write the deck again with plain nodes and elements")
        if card.keyword == "NODE":
            self._add_nodes(card, scope)
        elif card.keyword == "ELEMENT":
            self._add_elements(card, scope)
        elif card.keyword in ("NSET", "ELSET"):
            self._extend(card.keyword, scope, card.options[card.keyword], self._listed(card, scope))
        elif card.keyword == "SURFACE":
            self._add_surface(card, scope)

    def _extend(self, kind: str, scope: int, name: str | None, labels: Array) -> None:
        if name:
            self.sets.setdefault((kind, scope, name.upper()), (name, []))[1].append(labels)

    def _add_nodes(self, card: Card, scope: int) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("*NODE with SYSTEM is not supported; write the nodes in Cartesian coordinates")
        rows = [
            (*line.split(","), "", "", "")[:4]
            for line in card.data.upper().replace("D", "E").split("\n")
            if line.strip()
        ]
        values = np.array([[float(word) if word.strip() else 0.0 for word in row] for row in rows]).reshape(-1, 4)
        self.nodes.append((_labels(values[:, 0], scope), values[:, 1:]))
        self._extend("NSET", scope, card.options.get("NSET"), self.nodes[-1][0])

    def _add_elements(self, card: Card, scope: int) -> None:
        name = card.options["TYPE"].upper()
        if _WITHOUT_EXTENT.match(name):
            self.notices.append(f"elements of type {name!r} have no extent and were left out")
            self._extend("ELSET", scope, card.options.get("ELSET"), np.empty(0, np.int64))
            return
        shape, width = _element_type(name)
        if "AX" in name:
            self.notices.append(f"axisymmetric elements of type {name!r} were read as plane cells")
        words = (
            [word for row in card.rows() for word in row[: 1 + width]]
            if shape == "line"
            else card.data.replace(",", " ").split()
        )
        if len(words) % (1 + width):
            raise InputError(f"{TRUNCATED} or damaged: an element of type {name!r} does not have {width} nodes")
        rows = _labels(np.array(words, np.int64), scope).reshape(-1, 1 + width)
        self.elements.append((shape, rows[:, 0], rows[:, [1, 3, 2]] if (shape, width) == ("line", 3) else rows[:, 1:]))
        self._extend("ELSET", scope, card.options.get("ELSET"), rows[:, 0])

    def _listed(self, card: Card, scope: int) -> Array:
        """The labels in a set's data lines."""
        scope = self.instances[card.options["INSTANCE"].upper()] if "INSTANCE" in card.options else scope
        rows = [[word for word in row if word] for row in card.rows()]
        lists = [np.empty(0, np.int64)]
        if card.keyword == "NSET" and "ELSET" in card.options:
            members = self._members("ELSET", scope, card.options["ELSET"])
            lists += [nodes[np.isin(labels, members)].ravel() for _, labels, nodes in self.elements]
        elif "GENERATE" in card.options:
            known = np.concatenate(
                lists + ([n[0] for n in self.nodes] if card.keyword == "NSET" else [e[1] for e in self.elements])
            )
            for first, last, step in ([*map(int, row), 1][:3] for row in rows):
                offsets = known - scope * _SCOPE - first
                lists.append(known[(offsets >= 0) & (offsets <= min(last, _SCOPE - 1) - first) & (offsets % step == 0)])
        else:
            words = [word for row in rows for word in row]
            lists.append(_labels(np.array([word for word in words if word.isdigit()], np.int64), scope))
            lists += [self._members(card.keyword, scope, word) for word in words if not word.isdigit()]
        return np.unique(np.concatenate(lists))

    def _members(self, kind: str, scope: int, word: str) -> Array:
        """The labels that a number, the name of a set, or either after "instance." stands for."""
        instance, _, rest = word.upper().partition(".")
        if rest and instance in self.instances:
            return self._members(kind, self.instances[instance], rest)
        if word.isdigit():
            return _labels(np.array([word], np.int64), scope)
        if (kind, scope, word.upper()) not in self.sets:
            raise InputError(f"the set {word[:80]!r} is used but never defined")
        return np.unique(np.concatenate(self.sets[kind, scope, word.upper()][1]))

    def _add_surface(self, card: Card, scope: int) -> None:
        name, kind = (
            card.options["NAME"],
            {"ELEMENT": "ELSET", "NODE": "NSET"}.get(card.options.get("TYPE", "ELEMENT").upper()),
        )
        for word, side, *_ in ([*row, ""] for row in card.rows() if kind):
            members = self._members(str(kind), scope, word)
            if kind == "ELSET" and re.fullmatch("[SE][1-6]", side.upper()):
                self.faces.append((scope, name, members, int(side[1]) - 1))
            elif kind == "NSET" or side:  # Nodes, or one side of shells
                self._extend(str(kind), scope, name, members)
            else:
                self.notices.append(f"the surface {name!r} names no faces of its elements and was left out")


def _labels(values: Array, scope: int) -> Array:
    if not ((values >= 0) & (values < _SCOPE) & (values % 1 == 0)).all():
        raise InputError(f"labels of nodes and elements must be whole numbers from 0 to {_SCOPE - 1:,}")
    return values.astype(np.int64) + scope * _SCOPE


def _element_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes."""
    if beam := re.match("(?:B|PIPE)[23]([123])", name):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"elements of type {name[:40]!r} are not supported; use solid, plane, shell, beam or truss elements"
    )


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    model, parts = Model(), dict[str, list[Card]]()
    cards = _cards(text_of(data), path.parent, {path.resolve()})
    in_assembly, last = False, ""
    for card in cards:
        last = card.keyword
        if card.keyword == "PART":
            parts[card.options["NAME"].upper()] = list(_until(cards, "PART"))
        elif card.keyword == "INSTANCE":
            _instantiate(model, card, parts[card.options["PART"].upper()] + list(_until(cards, "INSTANCE")))
        elif card.keyword in ("ASSEMBLY", "ENDASSEMBLY"):
            in_assembly = card.keyword == "ASSEMBLY"
        else:
            model.add(card, 0)
    if in_assembly:
        raise InputError(f"{TRUNCATED}: *ASSEMBLY has no end")
    if not model.instances:
        if len(parts) > 1:
            model.notices.append(f"no *INSTANCE places the {len(parts)} parts, so each lies where it was drawn")
        for name, body in parts.items():
            _instantiate(model, Card("INSTANCE", {"NAME": name}, ""), body)
    if not model.nodes or not model.elements:
        raise InputError(f"there is no *NODE or no *ELEMENT: {TRUNCATED}, or it is not an Abaqus deck")
    return require_whole(_raw_mesh(model), data) if last in ("NODE", "ELEMENT") else _raw_mesh(model)


def _until(cards: Iterator[Card], keyword: str) -> Iterator[Card]:
    for card in cards:
        if card.keyword == "END" + keyword:
            return
        yield card
    raise InputError(f"{TRUNCATED}: *{keyword} has no end")


def _instantiate(model: Model, instance: Card, body: list[Card]) -> None:
    """Add a part's cards, then shift its nodes, then turn them about the axis from a to b."""
    scope = model.instances.setdefault(instance.options["NAME"].upper(), len(model.instances) + 1)
    start = len(model.nodes)
    for card in body:
        model.add(card, scope)
    for row in instance.rows():
        values = np.array([float(word or 0) for word in [*row, *[""] * 6][:7]])
        for _, points in model.nodes[start:]:
            if len(row) < 7:
                points += values[:3]
            elif values[6]:
                a, axis = values[:3], values[3:6] - values[:3]
                points[:] = a + Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True).apply(
                    points - a
                )


def _raw_mesh(model: Model) -> RawMesh:
    nodes, points = (np.concatenate(arrays) for arrays in zip(*model.nodes, strict=True))
    elements = np.concatenate([labels for _, labels, _ in model.elements])
    flat = positions_of(np.concatenate([rows.ravel() for _, _, rows in model.elements]), nodes, "node")
    pieces = np.split(flat, np.cumsum([rows.size for _, _, rows in model.elements]))
    blocks = [
        (shape, piece.reshape(rows.shape)) for (shape, _, rows), piece in zip(model.elements, pieces, strict=False)
    ]

    sets: dict[str, list[tuple[int, str, Array]]] = {"NSET": [], "ELSET": []}
    for (kind, scope, _), (name, lists) in model.sets.items():
        known, members = nodes if kind == "NSET" else elements, np.concatenate(lists)
        sets[kind].append((scope, name, np.flatnonzero(np.isin(known, members))))
    count = len(elements)
    for scope, name, members, side in model.faces:
        for (shape, labels, _), (_, rows) in zip(model.elements, blocks, strict=False):
            if len(chosen := rows[np.isin(labels, members)]) and shape in _FACES:
                corners = [int(digit) for digit in _FACES[shape].split()[side]]
                blocks.append(("line" if len(corners) == 2 else "polygon", chosen[:, corners]))
                sets["ELSET"].append((scope, name, count + np.arange(len(chosen))))
                count += len(chosen)

    instances = dict(enumerate(model.instances, 1)) if len(model.instances) > 1 else {}
    cell_sets, point_sets = (
        merged(
            [(name, members) for _, name, members in listed]
            + [(f"{instances[scope]}.{name}", members) for scope, name, members in listed if scope in instances]
        )
        for listed in (sets["ELSET"], sets["NSET"])
    )
    return RawMesh(points, blocks, cell_sets, point_sets, notices=list(dict.fromkeys(model.notices)))

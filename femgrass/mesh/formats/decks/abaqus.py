"""Abaqus and CalculiX input decks: parts, placed instances, sets and surfaces.

meshio is not used here. It keeps only the last block of nodes, ignores where instances are placed, gives sets to the
wrong blocks of elements and knows few element types.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.abaqus_cards import GENERATORS, Card, read_cards
from femgrass.mesh.formats.decks.abaqus_elements import FACES, WITHOUT_EXTENT, element_rows, element_type
from femgrass.mesh.formats.decks.abaqus_sets import Sets, scoped
from femgrass.mesh.formats.decks.coordinates import Frame, frame_through, from_cylindrical, from_spherical
from femgrass.mesh.formats.parsing import TRUNCATED, are_tetrahedra, each_once, positions_of, require_whole, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh


@dataclass
class Model:
    """The nodes and elements that the cards define, by label."""

    nodes: list[tuple[Array, Array]] = field(default_factory=list)
    elements: list[tuple[str, Array, Array]] = field(default_factory=list)
    instances: dict[str, int] = field(default_factory=dict)
    set_cards: list[tuple[Card, int, Array | None]] = field(default_factory=list)
    """Each with its instance, and the labels that it defined. They wait until all labels are known."""
    frame: Frame | None = None
    """That of the last *SYSTEM."""
    notices: list[str] = field(default_factory=list)

    def add(self, card: Card, scope: int) -> None:
        if card.keyword in GENERATORS:
            raise InputError(f"*{card.keyword} is not supported; write the deck again with plain nodes and elements")
        with _numbers_of(card):
            if card.keyword == "SYSTEM":
                self.frame = _frame(card)
            elif card.keyword == "NODE":
                self.set_cards.append((card, scope, self._add_nodes(card, scope)))
            elif card.keyword == "ELEMENT":
                self.set_cards.append((card, scope, self._add_elements(card, scope)))
            elif card.keyword in ("NSET", "ELSET", "SURFACE"):
                self.set_cards.append((card, scope, None))

    def _add_nodes(self, card: Card, scope: int) -> Array:
        values = _reals(card, 4)
        points, system = values[:, 1:], card.choice("SYSTEM", ("RECTANGULAR", "CYLINDRICAL", "SPHERICAL"))
        if system == "CYLINDRICAL":
            points = from_cylindrical(*points.T)
        elif system == "SPHERICAL":  # The radius, the azimuth and the elevation
            points = from_spherical(points[:, 0], 90 - points[:, 2], points[:, 1])
        elif system != "RECTANGULAR":
            raise InputError("the SYSTEM of *NODE must be R, C or S")
        self.nodes.append((scoped(values[:, 0], scope), self.frame.to_global(points) if self.frame else points))
        return self.nodes[-1][0]

    def _add_elements(self, card: Card, scope: int) -> Array:
        name = "".join(card.required("TYPE").upper().split())
        if WITHOUT_EXTENT.match(name):
            self.notices.append(f"elements of type {name[:40]!r} have no extent and were left out")
            return np.empty(0, np.int64)
        shape, width = element_type(name)
        if "AX" in name:
            self.notices.append(f"axisymmetric elements of type {name[:40]!r} were read as plane cells")
        rows, surplus = element_rows(card, width)
        if shape != "line" and surplus:
            self.notices.append(f"elements of type {name[:40]!r} have {width} nodes; further entries were ignored")
        rows = scoped(rows, scope)
        nodes = rows[:, [1, 3, 2]] if (shape, width) == ("line", 3) else rows[:, 1:]
        self.elements.append(("quad or tetra" if name == "F3D4" else shape, rows[:, 0], nodes))
        return rows[:, 0]

    def add_instance(self, instance: Card, body: list[Card]) -> None:
        """Add a part's cards, then shift its nodes, then turn them about the axis from a to b."""
        scope = self.instances.setdefault(instance.required("NAME").upper(), len(self.instances) + 1)
        start, outer, self.frame = len(self.nodes), self.frame, None
        for card in body:
            self.add(card, scope)
        self.frame = outer
        with _numbers_of(instance):
            moves = _reals(instance, 7)
        for row, values in zip(instance.rows(), moves, strict=True):
            for _, points in self.nodes[start:]:
                if len(row) < 7:
                    points += values[:3]
                elif values[6]:
                    a, axis = values[:3], values[3:6] - values[:3]
                    turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
                    points[:] = a + turn.apply(points - a)


@contextmanager
def _numbers_of(card: Card) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"a line below *{card.keyword} has an entry that is not the number it should be") from None


def _reals(card: Card, width: int) -> Array:
    """So many entries of each line. Those that are blank or missing are 0."""
    lines = card.data.upper().replace("D", "E").split("\n")
    rows = ([*line.split(","), *[""] * width][:width] for line in lines if line.replace(",", "").strip())
    return np.array([[float(word) if word.strip() else 0.0 for word in row] for row in rows]).reshape(-1, width)


def _frame(card: Card) -> Frame | None:
    """The origin a, b on the x-axis, and c in the xy-plane. Without c the z-axis stays, and without b all axes do."""
    if not len(values := _reals(card, 9)):
        return None
    a, b, c = values[0, :3], values[0, 3:6], values[1, :3] if len(values) > 1 else values[0, 6:]
    if not any(card.rows()[0][3:]) or (a == b).all():
        return Frame(a, np.eye(3))
    if len(values) == 1 and not any(card.rows()[0][6:]):
        return frame_through(a, a + np.eye(3)[2], b, axis=2)
    return frame_through(a, b, c)


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    model, parts, text = Model(), dict[str, list[Card]](), text_of(data)
    cards = read_cards(text, path)
    in_assembly, last = False, ""
    for card in cards:
        last = card.keyword
        if card.keyword == "PART":
            parts[card.required("NAME").upper()] = list(_until(cards, "PART"))
        elif card.keyword == "INSTANCE":
            if (part := card.required("PART").upper()) not in parts:
                raise InputError(f"the part {part[:80]!r} is used but never defined")
            model.add_instance(card, parts[part] + list(_until(cards, "INSTANCE")))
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
            model.add_instance(Card("INSTANCE", {"NAME": name}, ""), body)
    if not model.nodes or not model.elements:
        missing = "*ELEMENT of a solid, shell or beam" if model.nodes else "*NODE"
        hint = model.notices[0] if model.notices else "if it is part of another, give that one"
        raise InputError(f"the deck has no {missing}; {hint}")
    raw = _raw_mesh(model, text)
    return require_whole(raw, data) if last in ("NODE", "ELEMENT") else raw


def _until(cards: Iterator[Card], keyword: str) -> Iterator[Card]:
    for card in cards:
        if card.keyword == "END" + keyword:
            return
        yield card
    raise InputError(f"{TRUNCATED}: *{keyword} has no end")


def _raw_mesh(model: Model, text: str) -> RawMesh:
    nodes, points = each_once(*(np.concatenate(arrays) for arrays in zip(*model.nodes, strict=True)))
    flat = positions_of(np.concatenate([rows.ravel() for _, _, rows in model.elements]), nodes, "node")
    pieces = np.split(flat, np.cumsum([rows.size for _, _, rows in model.elements]))
    raw = RawMesh(points, [])
    for (shape, _, rows), piece in zip(model.elements, pieces, strict=False):
        if shape == "quad or tetra":  # F3D4 lines a cavity in Abaqus, and fills it in CalculiX.
            shape = "tetra" if are_tetrahedra(points, piece.reshape(rows.shape)) else "quad"
        raw.blocks.append((shape, piece.reshape(rows.shape)))

    labels = {"NSET": nodes, "ELSET": np.concatenate([labels for _, labels, _ in model.elements])}
    sets = Sets(labels, model.elements, model.instances, model.notices, text)
    for card, scope, defined in model.set_cards:
        with _numbers_of(card):
            if defined is None:
                (sets.add_surface if card.keyword == "SURFACE" else sets.add_set)(card, scope)
            elif name := card.options.get(kind := "NSET" if card.keyword == "NODE" else "ELSET"):
                sets.extend(kind, scope, name, defined)
    _add_names(raw, sets)
    raw.notices = list(dict.fromkeys(model.notices))
    return raw


def _add_names(raw: RawMesh, sets: Sets) -> None:
    """The faces of surfaces become cells of their own."""
    found: dict[str, list[tuple[int, str, Array]]] = {"NSET": [], "ELSET": []}
    for (kind, scope, _), (name, lists) in sets.members.items():
        found[kind].append((scope, name, np.flatnonzero(np.isin(sets.labels[kind], np.concatenate(lists)))))
    for scope, name, members, side in sets.faces:
        for (_, labels, _), (shape, rows) in zip(sets.elements, raw.blocks, strict=False):
            if len(chosen := rows[np.isin(labels, members)]) and side < len(faces := FACES.get(shape, "").split()):
                found["ELSET"].append((scope, name, raw.add_sides(chosen[:, list(map(int, faces[side]))])))
    raw.cell_sets, raw.point_sets = sets.named(found["ELSET"]), sets.named(found["NSET"])

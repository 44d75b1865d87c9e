"""Nastran and OptiStruct decks: elements, their properties, and part superelements.

meshio is not used here: it reads few of the ways to write a card, and no coordinate system. pyNastran does, but is many
times the size of this package.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.coordinates import frame_through
from femgrass.mesh.formats.decks.nastran_cards import Card, bulk_data, read_cards, replicated
from femgrass.mesh.formats.decks.nastran_grids import GRID_CARDS, Grids
from femgrass.mesh.formats.parsing import positions_of, require_whole, text_of
from femgrass.mesh.formats.pieces import joined
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_tags
from femgrass.mesh.shapes import SHAPES

Part = dict[str, list[Card]]

_ELEMENTS = {  # The shape, and the most nodes
    name: (shape, nodes)
    for shape, nodes, names in (
        ("line", 2, "CROD CONROD CTUBE CBAR CBEAM CBEND"),
        ("line", 3, "CBEAM3"),
        ("triangle", 3, "CTRIA3 CTRIAR CTRIA3K CTRIA1 CTRIA2 CTRMEM CTRPLT CPLSTN3 CPLSTS3 CTRAX3"),
        ("triangle", 6, "CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX CTRIAX6"),
        ("quad", 4, "CQUAD4 CQUADR CQUAD4K CQUAD1 CQUAD2 CQDMEM CQDPLT CSHEAR CPLSTN4 CPLSTS4 CQUADX4"),
        ("quad", 8, "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8"),
        ("quad", 9, "CQUAD CQUADX"),
        ("tetra", 10, "CTETRA"),
        ("pyramid", 13, "CPYRAM CPYRA"),
        ("wedge", 15, "CPENTA"),
        ("hexahedron", 20, "CHEXA"),
        ("hexahedron", 8, "CHEXA1 CHEXA2 CIHEX1"),
    )
    for name in names.split()
}
_BETWEEN = {  # The corners around each node that follows the corners. Any of these nodes may be left out.
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "pyramid": "01 12 23 30 04 14 24 34",
    "wedge": "01 12 20 03 14 25 34 45 53",
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74",
}
_OTHER_CELLS = re.compile("C(TR[IAS]|QUAD|QD|TET|I?HEX|PEN|PYR|WEDGE|IS[23]D|GEN|[TQ](AXI|PSTN))|GRID[GU]|EGRID")
_WITHOUT_EXTENT = re.compile("CELAS|CBUSH|CDAMP|CVISC|CGAP|CMASS|CONM|CFAST|CWELD|RBE|RBAR|RROD")
_JOINING_DISTANCE = 1e-5  # Nastran's default for the grid points that superelements share


def read_nastran(data: bytes, path: Path) -> RawMesh:
    """The elements of all parts, named by the numbers of their properties."""
    text, has_end = bulk_data(text_of(data), path)
    hint = "" if has_end else "; there is no ENDDATA either, so check that the deck is complete"
    try:
        parts, names = _parts(text)
        raw = joined(_placed(parts), _JOINING_DISTANCE)
    except InputError as error:
        raise InputError(f"{error}{hint}") from None
    except (ValueError, OverflowError, IndexError):
        raise InputError(f"a card of a grid point, coordinate system or element lacks a number{hint}") from None
    if not raw.blocks:
        raise InputError(f"the deck has no solid, shell or beam elements{hint}")
    add_tags(raw)
    if left_out := Counter(name for name in names if _WITHOUT_EXTENT.match(name)):
        counts = ", ".join(f"{count:,} {name[:8]}" for name, count in left_out.items())
        raw.notices.append(f"springs, masses and links have no extent and were left out: {counts}")
    ends_in_mesh = any(name.startswith(names[-1]) for name in (*_ELEMENTS, "GRID"))
    return require_whole(raw, data) if ends_in_mesh and not has_end else raw


def _parts(text: str) -> tuple[dict[int, Part], list[str]]:
    """The cards that shape the mesh, by superelement and name; and the names of all cards."""
    parts: dict[int, Part] = defaultdict(lambda: defaultdict(list))
    names: list[str] = []
    pieces = re.split(r"^[ \t]*(?:BEGIN\b[ \t,]*(?:BULK)?|END\b)(.*)", text, flags=re.M)
    for heading, body in zip(["", *pieces[1::2]], pieces[::2], strict=True):
        cards = read_cards(body)
        names += [card[0] for card in cards]
        kind, number = match.groups() if (match := re.match(r"\s*([A-Z]+)[\s=]+(\d+)", heading)) else ("SUPER", 0)
        if kind == "SUPER":
            for card in replicated(cards, {*_ELEMENTS, *GRID_CARDS, "SELOC", "SEBULK"}):
                parts[int(number)][card[0]].append(card)
                if card[0] in ("CROD", "CTUBE") and card[5]:  # Old decks have two to a card.
                    parts[int(number)][card[0]].append([card[0], *card[5:]])
        elif any(card[0] in _ELEMENTS for card in cards):
            raise InputError("of the parts after BEGIN only superelements can be read; export the model as one part")
    if other := next((name for name in set(names) - set(_ELEMENTS) if _OTHER_CELLS.match(name)), None):
        raise InputError(f"{other[:8]} cards are not supported; export the model with the usual solids and shells")
    return parts, names


def _placed(parts: dict[int, Part]) -> list[RawMesh]:
    """SELOC moves three points of a superelement onto three of the main part."""
    if any(card[3].strip("0") for card in parts[0]["SEBULK"]):
        raise InputError("superelements that repeat or mirror others are not supported; export the model as one part")
    grids = {number: Grids(part) for number, part in parts.items()}
    meshes = {number: _elements(part, grids[number]) for number, part in parts.items()}
    for card in parts[0]["SELOC"]:
        if (number := int(card[1])) in meshes:
            own, main = np.array(card[2:8], np.int64).reshape(2, 3)
            source, target = frame_through(*grids[number].points(own)), frame_through(*grids[0].points(main))
            meshes[number].points = target.to_global(source.to_local(meshes[number].points))
    return list(meshes.values())


def _elements(part: Part, grids: Grids) -> RawMesh:
    raw, properties = RawMesh(grids.points(), []), [np.empty(0, np.int64)]
    for name in [name for name in part if name in _ELEMENTS]:
        (shape, width), first = _ELEMENTS[name], 2 if name == "CONROD" else 3
        rows = [[int(field or 0) for field in (card + [""] * width)[first : first + width]] for card in part[name]]
        labels = np.array(rows, np.int64)[:, [0, 2, 4, 1, 3, 5] if name == "CTRIAX6" else slice(None)]
        if not (complete := labels[:, : SHAPES[shape].corners].all(axis=1)).all():
            raise InputError(f"the {name} card {int(part[name][complete.argmin()][1])} lacks some of its corners")
        nodes = np.full(labels.shape, -1)
        nodes[labels != 0] = positions_of(labels[labels != 0], grids.labels, "grid point")
        raw.blocks.append((shape, _with_all_midpoints(raw, shape, nodes)))
        # A blank property has the number of its element. OptiStruct's may be a label, which gives no name.
        fields = ("0" if name == "CONROD" else card[2] or card[1] for card in part[name])
        properties.append(np.array([field if field.isdigit() else 0 for field in fields], np.int64))
        if re.search("AX|DX", name):
            raw.notices.append(f"axisymmetric {name} elements were read as plane cells")
    raw.cell_data["nastran:ref"] = np.concatenate(properties)
    return raw


def _with_all_midpoints(raw: RawMesh, shape: str, nodes: Array) -> Array:
    """Only the corners if no cell has more. Otherwise an edge without a node (−1) gets one at its middle."""
    corners = SHAPES[shape].corners
    if (nodes[:, corners:] < 0).all():
        return nodes[:, :corners]
    nodes = nodes[:, :8] if shape == "quad" and (nodes[:, 8:] < 0).all() else nodes
    for column, between in zip(nodes.T[corners:], _BETWEEN[shape].split(), strict=False):
        middles = raw.points[nodes[column < 0][:, list(map(int, between))]].mean(axis=1)
        column[column < 0] = len(raw.points) + np.arange(len(middles))
        raw.points = np.concatenate([raw.points, middles])
    return nodes

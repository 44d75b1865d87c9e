"""The types of element in Abaqus and CalculiX, and their data lines."""

import re
from contextlib import suppress

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.abaqus_cards import Card
from femgrass.mesh.kinds import Array

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"}
_FAMILIES = (  # A type's number of nodes follows the letters of its family.
    (
        r"(?:[A-Z]*C3D|COH3D|COD3D|GK3D|Q3D|F3D(?=[68])|SC|CSS)(\d+)",
        _SOLIDS | dict.fromkeys((8, 20, 27), "hexahedron"),
    ),
    (r"(?:T[23]D|[A-Z]*C1D|(?:RB?|FP?)[23]D(?=2)|[FR]AX(?=2))([23])", {2: "line", 3: "line"}),
    (
        r"(?:CP[SE]G?|[A-Z]*CG?AX|[A-Z]*C2D|COH2D|COHAX|(?:SF)?M3D|[RF]3D|D?S|STRI|SHEAR)(\d)",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
)
_BY_ORDER = re.compile("(?:B[23]|PIPE[23]|ELBOW3|D?SAX|MG?AX)([123])")
WITHOUT_EXTENT = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP|FLINK|FPC|D$")
"""Points, springs and links; D is a fluid network of CalculiX."""
FACES = {  # S1, S2, ... by their corners
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0143 1254 2035",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def element_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes."""
    if line := _BY_ORDER.match(name):
        return "line", 3 if line[1] == "2" else 2
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"elements of type {name[:40]!r} are not supported; use solid, plane, shell, beam or truss elements"
    )


def element_rows(card: Card, nodes: int) -> tuple[Array, bool]:
    """The label and the nodes of each element, which may go on over lines; and whether surplus entries were dropped."""
    with suppress(ValueError):  # Most blocks are plain tables.
        if (table := np.loadtxt(card.data.replace(",", " ").split("\n"), np.int64, ndmin=2)).shape[1] > nodes:
            return table[:, : 1 + nodes], bool(table[:, 1 + nodes :].any())
    rows: list[list[str]] = []
    row: list[str] = []
    promised = True  # A line without a last comma may go on, but only with just what is missing.
    for line in card.data.split("\n"):
        if not (words := line.replace(",", " ").split()):
            continue
        row += words
        if len(row) <= nodes:
            promised &= line.rstrip().endswith(",")
        elif len(row) == nodes + 1 or promised:
            rows.append(row)
            row, promised = [], True
        else:
            break
    if row:
        raise InputError(f"an element of type {card.options['TYPE'][:40]!r} does not have {nodes} nodes")
    surplus = any(word.strip("0") for row in rows for word in row[1 + nodes :])
    return np.array([row[: 1 + nodes] for row in rows], np.int64).reshape(-1, 1 + nodes), surplus

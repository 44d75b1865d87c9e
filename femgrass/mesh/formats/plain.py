"""OBJ, OFF and the .node/.ele pairs of TetGen and Triangle.

They are bare tables of numbers. meshio fails on their comments, colours, normals, polygons and relative indices, and
rewriting the text for it would take more code than reading it.
"""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import read_bytes
from femgrass.mesh.formats.parsing import LARGEST_FILE, TRUNCATED, positions_of, table, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, grouped, merged

# Only these lines go on after a backslash. At the end of a comment or a name it is part of a Windows path.
_CONTINUED = re.compile(r"^[ \t]*[vfl][ \t](?:[^#\n]*\\\n)+", re.M)


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, re.sub("#.*", "", text).split("\n")) if line]


def _polygons(rows: list[list[int]]) -> list[tuple[str, Array]]:
    return [({1: "vertex", 2: "line"}.get(size, "polygon"), np.array(list(run))) for size, run in groupby(rows, len)]


def _require_lines(lines: list[str], count: int) -> None:
    if len(lines) != count:
        cause = TRUNCATED if len(lines) < count else "the header is wrong"
        raise InputError(f"{cause}: it claims {count:,} lines of nodes or cells, and {len(lines):,} follow")


def read_obj(data: bytes) -> RawMesh:
    """Faces and polylines; objects and groups become names."""
    vertices: list[str] = []
    rows: list[list[int]] = []
    current: dict[str, list[str]] = {"o": [], "g": []}
    sets: dict[str, list[int]] = {}
    for line in _lines(_CONTINUED.sub(lambda lines: lines[0].replace("\\\n", " "), text_of(data))):
        keyword, *words = line.split()
        if keyword == "v":
            vertices.append(line[1:])
        elif keyword in current:
            current[keyword] = words if keyword == "g" else [" ".join(words)] * bool(words)
        elif keyword in ("f", "l"):
            if len(words) < 2 + (keyword == "f"):
                raise InputError(f"{TRUNCATED} or damaged: {line[:40]!r} has too few vertices")
            nodes = [n - 1 if n >= 0 else len(vertices) + n for n in (int(word.partition("/")[0]) for word in words)]
            start = len(rows)
            rows += [nodes] if keyword == "f" else [nodes[i : i + 2] for i in range(len(nodes) - 1)]
            for name in current["o"] + current["g"]:
                sets.setdefault(name, []).extend(range(start, len(rows)))
        elif keyword in ("surf", "curv"):
            raise InputError("the file holds free-form geometry; export it as a polygon mesh")
    named = {name: np.array(cells) for name, cells in sets.items()}
    return RawMesh(_points(vertices), _polygons(rows), named, has_seams=True)


def _points(lines: list[str]) -> Array:
    """Three coordinates, or two if no line has more; a weight, normal or colour may follow."""
    return table(lines, 2 if all(len(line.split()) == 2 for line in lines) else 3)


def read_off(data: bytes) -> RawMesh:
    text = "\n".join(_lines(text_of(data)))
    if not (header := re.match(r"(?:(?:ST)?C?N?OFF)?\s*(\d+)[ \t]+(\d+).*\n", text, re.I)):
        raise InputError("this is not an OFF file of text in three dimensions: it must begin with OFF and two counts")
    lines, vertices = text[header.end() :].split("\n"), int(header[1])
    _require_lines(lines, vertices + int(header[2]))
    rows = []
    for size, *words in map(str.split, lines[vertices:]):
        if len(words) < int(size):
            raise InputError(f"{TRUNCATED} or damaged: a face of {int(size)} vertices lists {len(words)}")
        rows.append([int(word) for word in words[: int(size)]])
    return RawMesh(_points(lines[:vertices]), _polygons(rows))


def read_tetgen(path: Path) -> RawMesh:
    """Either file of the pair. The cells' first attribute and the markers of a .face or .edge file become names."""
    (dimension, *_), lines = _table(path, ".node")
    nodes = table(lines, 1 + dimension)
    (width, attributes, *_), lines = _table(path, ".ele")
    cells = table(lines, 1 + width + min(attributes, 1))
    labels, simplices = nodes[:, 0].astype(np.int64), ("line", "triangle", "tetra")
    blocks = [(simplices[dimension - 1], positions_of(cells[:, 1 : 1 + width].astype(np.int64), labels, "node"))]
    sets = [(f"{number:.15g}", members) for number, members in grouped(cells[:, -1]).items() if attributes]
    if _beside(path, suffix := ".face" if dimension == 3 else ".edge").exists():
        (marked, *_), lines = _table(path, suffix)
        if marked and width == dimension + 1:
            facets = table(lines, 2 + dimension, int)
            blocks.append((simplices[dimension - 2], positions_of(facets[:, 1:-1], labels, "node")))
            sets += [
                (str(number), len(cells) + members) for number, members in grouped(facets[:, -1]).items() if number
            ]
    return RawMesh(nodes[:, 1:], blocks, merged(sets))


def _beside(path: Path, suffix: str) -> Path:
    spellings = [path.with_suffix(spelling) for spelling in (suffix, suffix.upper(), suffix.title())]
    return path if path.suffix.lower() == suffix else next(filter(Path.exists, spellings), spellings[0])


def _table(path: Path, suffix: str) -> tuple[list[int], list[str]]:
    """The header after its count, and the lines that it counts."""
    header, *lines = _lines(text_of(read_bytes(_beside(path, suffix), LARGEST_FILE)))
    count, *rest = map(int, header.split())
    _require_lines(lines, count)
    if max(rest, default=0) > 100:
        raise InputError(f"the header of the {suffix} file claims {max(rest):,} columns")
    return [*rest, 0], lines

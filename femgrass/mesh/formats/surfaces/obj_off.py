"""OBJ and OFF. meshio fails on their comments, colours, normals, polygons and relative indices."""

import re
from itertools import groupby

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import data_lines, require_lines, require_whole, table, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh

# Only these lines go on after a backslash. At the end of a comment or a name it is part of a Windows path.
_CONTINUED = re.compile(r"^[ \t]*[vfl][ \t](?:[^#\n]*\\\n)+", re.M)


def read_obj(data: bytes) -> RawMesh:
    """Faces and polylines; objects and groups become names."""
    vertices: list[str] = []
    rows: list[list[int]] = []
    current: dict[str, list[str]] = {"o": [], "g": []}
    sets: dict[str, list[int]] = {}
    for line in data_lines(_CONTINUED.sub(lambda lines: lines[0].replace("\\\n", " "), text_of(data))):
        keyword, *words = line.split()
        if keyword == "v":
            vertices.append(line[1:])
        elif keyword in current:
            current[keyword] = words if keyword == "g" else [" ".join(words)] * bool(words)
        elif keyword in ("f", "l"):
            if len(words) < 2 + (keyword == "f"):
                raise InputError(f"{line[:40]!r} has too few vertices")
            nodes = [n - 1 if n >= 0 else len(vertices) + n for n in (int(word.partition("/")[0]) for word in words)]
            start = len(rows)
            rows += [nodes] if keyword == "f" else [nodes[i : i + 2] for i in range(len(nodes) - 1)]
            for name in current["o"] + current["g"]:
                sets.setdefault(name, []).extend(range(start, len(rows)))
        elif keyword in ("surf", "curv"):
            raise InputError("the file holds free-form geometry; export it as a polygon mesh")
    named = {name: np.array(cells) for name, cells in sets.items()}
    return require_whole(RawMesh(_points(vertices), _polygons(rows), named, has_seams=True), data)


def read_off(data: bytes) -> RawMesh:
    text = "\n".join(data_lines(text_of(data)))
    if not (header := re.match(r"(?:(?:ST)?C?N?OFF)?\s*(\d+)[ \t]+(\d+).*\n", text, re.I)):
        raise InputError("this is not an OFF file of text in three dimensions: it must begin with OFF and two counts")
    lines, vertices = text[header.end() :].split("\n"), int(header[1])
    require_lines(lines, vertices + int(header[2]))
    rows = []
    for size, *words in map(str.split, lines[vertices:]):
        if len(words) < int(size):
            raise InputError(f"a face of {int(size)} vertices lists {len(words)}")
        rows.append([int(word) for word in words[: int(size)]])
    return RawMesh(_points(lines[:vertices]), _polygons(rows))


def _points(lines: list[str]) -> Array:
    """Three coordinates, or two if no line has more; a weight, normal or colour may follow."""
    return table(lines, 2 if all(len(line.split()) == 2 for line in lines) else 3)


def _polygons(rows: list[list[int]]) -> list[tuple[str, Array]]:
    return [({1: "vertex", 2: "line"}.get(size, "polygon"), np.array(list(run))) for size, run in groupby(rows, len)]

"""Netgen's .vol files. meshio keeps one number to a name, and stops at newer sections and layouts."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import TRUNCATED, keyword_sections, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_tags

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # By codimension
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_VOLUMES |= {8: "hexahedron", 20: "hexahedron"}
_SEGMENT_WIDTHS = {"edgesegments": 4, "edgesegmentsgi": 6, "edgesegmentsgi2": 12, "edgesegmentsgi3": 7}


def read_netgen(data: bytes) -> RawMesh:
    content, end, _ = text_of(data).partition("endmesh")
    sections = dict(reversed(keyword_sections(content)))  # Later, a name may pass for a keyword.
    if "mesh3d" not in sections and "points" not in sections:
        raise InputError("this is not a Netgen mesh: it must begin with mesh3d")
    if not end:
        raise InputError(f"{TRUNCATED}: there is no endmesh")
    dimension = int(sections.get("dimension", 3))
    cells = [run for keyword, body in reversed(sections.items()) for run in _cells(keyword, body, dimension)]
    raw = RawMesh(_table("points", sections["points"]), [(shape, nodes - 1) for shape, nodes, _ in cells])
    raw.cell_data["netgen:index"] = np.concatenate([np.empty(0, int), *(numbers for _, _, numbers in cells)])
    add_tags(raw, _names(sections, dimension))
    if "curvedelements" in sections:
        raw.notices.append("the file's curvedelements were not read; call SecondOrder() in Netgen for curved cells")
    return raw


def _table(keyword: str, body: str, width: int = 0) -> Array:
    """Rows of equal length after their count. Some versions break a row over two lines."""
    count, *words = body.split()
    if len(words) < int(count) * max(width, 1) or (words and len(words) % max(int(count), 1)):
        raise InputError(f"{keyword} claims {int(count):,} rows but holds {len(words):,} numbers")
    return np.array(words, float).reshape(int(count), -1) if words else np.empty((0, width or 3))


def _cells(keyword: str, body: str, dimension: int) -> Iterator[tuple[str, Array, Array]]:
    """The shape, the nodes and the number of the name of each run of cells in a section."""
    if keyword == "pointelements":
        rows = _table(keyword, body, 2).astype(np.int64)
        yield "vertex", rows[:, :1], rows[:, 1]
    elif keyword in _SEGMENT_WIDTHS:
        rows = _table(keyword, body, _SEGMENT_WIDTHS[keyword]).astype(np.int64)
        if keyword == "edgesegmentsgi3":  # The last number counts the edge descriptors from 0.
            yield "line", rows[:, :2], rows[:, -1] + 1
        else:
            yield "line", rows[:, 2:4], rows[:, 8 if keyword == "edgesegmentsgi2" and dimension == 3 else 0]
    elif keyword.startswith("edgesegments"):
        raise InputError(f"Netgen's layout {keyword[:40]} is not known; export the mesh in Gmsh's format")
    elif re.fullmatch("volumeelements|surfaceelements(gi|uv)?", keyword):
        shapes, name, size = (_VOLUMES, 0, 1) if keyword == "volumeelements" else (_SURFACES, 1, 4)
        count, *lines = map(str.split, body.split("\n"))
        if int(count[0]) != len(lines):
            raise InputError(f"{keyword} claims {int(count[0]):,} lines but holds {len(lines):,}")
        for width, run in groupby(lines, lambda words: int(words[size]) or 3):
            if width not in shapes:
                raise InputError(f"{keyword} of {width} nodes are not supported; save the mesh with order 1")
            rows = np.array([words[: size + 1 + width] for words in run], np.int64)
            yield shapes[width], rows[:, size + 1 :], rows[:, name]


def _names(sections: dict[str, str], dimension: int) -> dict[tuple[int, int], str]:
    """Newer files may name edges only in their descriptors, after six or eight numbers."""
    described = re.findall(
        r"\n(?:[ \t]*\S+){6}(?:[ \t]+-?\d+[ \t]+-?\d+)?[ \t]*(.*)", sections.get("edgedescriptors", "")
    )
    names = {
        (1, number): name.strip() for number, name in enumerate(described, 1) if name.strip() not in ("", "default")
    }
    for codimension, keyword in enumerate(_NAMES):
        lines = re.findall(r"\n[ \t]*(\d+)[ \t]+(.*\S)", sections.get(keyword, ""))
        names |= {(dimension - codimension, int(number)): name for number, name in lines}
    return names

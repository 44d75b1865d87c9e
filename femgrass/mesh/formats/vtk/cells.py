"""VTK's lists of cells as a raw mesh."""

from collections.abc import Mapping

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import TO_VTU, are_tetrahedra
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_fields, grouped

STRIP, POLYGON, PIXEL, VOXEL = 6, 7, 8, 11
POLYDATA_TYPES = (2, 4, POLYGON, STRIP)
"""Vertices, lines, polygons and strips: the four lists of polygonal data, in the order in which cells are numbered."""

_SHAPES = {
    code: shape
    for shape, codes in {
        "vertex": (1, 2),
        "line": (3, 4, 21, 35, 68),
        "triangle": (5, STRIP, 22, 34, 69),
        "polygon": (POLYGON,),
        "quad": (PIXEL, 9, 23, 28, 70),
        "tetra": (10, 24, 71),
        "hexahedron": (VOXEL, 12, 25, 29, 72),
        "wedge": (13, 26, 32, 73),
        "pyramid": (14, 27, 74),
    }.items()
    for code in codes
}
_CHAINS = {2: 1, 4: 2, STRIP: 3}  # Every run of so many nodes of these types is a cell.


def raw_mesh(
    points: Array,
    types: Array,
    ends: Array,
    nodes: Array,
    point_data: Mapping[str, Array],
    cell_data: Mapping[str, Array],
) -> RawMesh:
    """Cell i has the type `types[i]`, and its `nodes` end before `ends[i]`."""
    ends, nodes = ends.astype(np.int64).ravel(), nodes.astype(np.int64).ravel()
    sizes = np.diff(ends, prepend=0)
    if len(types) != len(ends) or (sizes < 0).any() or ends.max(initial=0) > len(nodes):
        raise InputError("the types, the offsets and the nodes of the cells do not fit together")
    raw, origins = RawMesh(points, []), [ends[:0]]
    for key, cells in grouped(256 * sizes + types.astype(np.uint8).ravel()).items():
        size, code = divmod(key, 256)
        if code == 0 or size < _CHAINS.get(code, 1):  # Empty cells
            continue
        if code not in _SHAPES:
            raise InputError(f"cells of VTK's type {code} are not supported; {TO_VTU.format('Tetrahedralize')}")
        shape, rows = _SHAPES[code], nodes[ends[cells, None] + np.arange(-size, 0)]
        if code in _CHAINS:
            rows = np.lib.stride_tricks.sliding_window_view(rows, _CHAINS[code], axis=1).reshape(-1, _CHAINS[code])
        elif code in (PIXEL, VOXEL):
            rows = rows[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
        elif code == POLYGON and size < 3:
            shape = ("vertex", "line")[size - 1]
        elif code == POLYGON and size == 4 and are_tetrahedra(points, rows):  # As LaPy writes them
            shape = "tetra"
        raw.blocks.append((shape, rows))
        origins.append(np.repeat(cells, len(rows) // len(cells)))
    add_fields(raw, raw.point_data, point_data, len(points))
    add_fields(raw, raw.cell_data, cell_data, len(types))
    raw.cell_data = {name: values[np.concatenate(origins)] for name, values in raw.cell_data.items()}
    return raw


def one_list(lists: list[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
    """The types, ends and nodes of all cells, from the ends and nodes of the four lists of polygonal data."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in lists)])
    return (
        np.repeat(POLYDATA_TYPES, [len(ends) for ends, _ in lists]),
        np.concatenate([start + ends.astype(np.int64) for start, (ends, _) in zip(starts, lists, strict=False)]),
        np.concatenate([nodes.astype(np.int64) for _, nodes in lists]),
    )

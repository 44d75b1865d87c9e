"""The shapes of cell that files hold, and the quadratic geometry of their curved forms."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import KINDS, Array, positions

HIGHEST_ORDER = 10  # As in Gmsh
_SAMPLE = 200  # So many cells tell a numbering, even if some are strongly curved.

_VTK_CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
HEXAHEDRON_FROM_VTK = positions(KINDS["hexahedron"].corners, _VTK_CUBE)


@dataclass(frozen=True)
class Shape:
    """A polytope. The five kinds of `KINDS` keep their numbering."""

    name: str
    dimension: int
    corners: int
    edges: list[list[int]]
    faces: list[list[int]]

    @cached_property
    def supports(self) -> list[list[int]]:
        """The corners around each quadratic node that is not a corner itself."""
        whole = [list(range(self.corners))] if self.name in ("quad", "hexahedron") else []
        return self.edges + [face for face in self.faces if len(face) == 4] + whole

    @cached_property
    def centres(self) -> Array:
        """The weights (support, corner) that give those nodes on a straight cell."""
        return np.array([np.eye(self.corners)[support].mean(axis=0) for support in self.supports])


def _digits(text: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in text.split()]


SHAPES = {
    "vertex": Shape("vertex", 0, 1, [], []),
    "polygon": Shape("polygon", 2, 0, [], []),
    "wedge": Shape("wedge", 3, 6, _digits("01 12 20 34 45 53 03 14 25"), _digits("012 345 0143 1254 2035")),
    "pyramid": Shape("pyramid", 3, 5, _digits("01 12 23 30 04 14 24 34"), _digits("0123 014 124 234 304")),
} | {
    name: Shape(
        name, kind.dimension, len(kind.corners), kind.edges.tolist(), kind.facets.tolist() * (kind.dimension == 3)
    )
    for name, kind in KINDS.items()
}

_LAGRANGE_NODES = {  # How many nodes a complete cell has with n on each edge.
    "line": lambda n: n,
    "triangle": lambda n: n * (n + 1) // 2,
    "quad": lambda n: n**2,
    "tetra": lambda n: n * (n + 1) * (n + 2) // 6,
    "pyramid": lambda n: n * (n + 1) * (2 * n + 1) // 6,
    "wedge": lambda n: n**2 * (n + 1) // 2,
    "hexahedron": lambda n: n**3,
}


class Block(NamedTuple):
    """Cells of one shape."""

    shape: Shape
    corners: Array
    midpoints: Array | None
    """If cells are curved, the coordinates (cell, support, coordinate) of their other quadratic nodes."""
    origins: Array
    """The number that each cell, or the cell that it was cut from, has in the raw mesh."""

    def select(self, rows: Array) -> "Block":
        midpoints = None if self.midpoints is None else self.midpoints[rows]
        return Block(self.shape, self.corners[rows], midpoints, self.origins[rows])


def corners_of(shape: Shape, nodes: Array) -> Array:
    """The corners of cells given in VTK's order, in the order of `shape`."""
    if nodes.shape[1] < (3 if shape.name == "polygon" else shape.corners):
        raise InputError(f"a {shape.name} cell cannot have {nodes.shape[1]} nodes")
    return nodes[:, HEXAHEDRON_FROM_VTK] if shape.name == "hexahedron" else nodes[:, : shape.corners or None]


def midpoints_of(shape: Shape, nodes: Array, points: Array, notices: list[str]) -> Array | None:
    """The quadratic nodes of cells of any order, or None for cells of order 1."""
    width = nodes.shape[1]
    if shape.name == "polygon" or width == shape.corners:
        return None
    corners, others = points[corners_of(shape, nodes)], nodes[:, shape.corners :]
    if others.shape[1] == len(shape.supports):
        return _nodes_nearest(shape.centres, corners, others, points)

    order = _order(shape, width)
    notices.append(f"{len(nodes):,} {shape.name} cells of {width} nodes were reduced to quadratic ones")
    t = np.linspace(0, 1, order + 1)
    ends = np.eye(shape.corners)[shape.edges]
    along = np.column_stack([1 - t, t])[1:-1] @ ends
    inner = _nodes_nearest(along.reshape(-1, shape.corners), corners, others, points)
    at_half = np.linalg.solve(np.vander(t - 0.5).T, np.eye(order + 1)[-1])[1:-1]  # Lagrange's weights at t = 1/2
    bulges = at_half @ (inner.reshape(len(nodes), len(ends), order - 1, -1) - along @ corners[:, None])
    # The serendipity map: a face's centre follows half of each of its edges' bulges, a cube's centre a quarter.
    blend = [[2 / len(support) * (set(edge) <= set(support)) for edge in shape.edges] for support in shape.supports]
    return shape.centres @ corners + np.array(blend) @ bulges


def _order(shape: Shape, width: int) -> int:
    """The degree of the edges of a complete or a serendipity cell with so many nodes."""
    complete = _LAGRANGE_NODES[shape.name]
    n = next(n for n in count(2) if complete(n) >= width)
    per_edge, left = divmod(width - shape.corners, len(shape.edges))
    order = n - 1 if complete(n) == width else per_edge + 1 if not left or per_edge == 1 else 0
    if not 2 <= order <= HIGHEST_ORDER:
        raise InputError(f"{shape.name} cells of {width} nodes are not supported; save the mesh with order 1 or 2")
    return order


def _nodes_nearest(weights: Array, corners: Array, others: Array, points: Array) -> Array:
    """The coordinates of the nodes that belong at `weights @ corners`.

    Formats number these nodes in many ways, and meshio translates only some. So we take the one numbering, the same for
    all cells, that moves them least from their places on straight cells.
    """
    from scipy.optimize import linear_sum_assignment

    sample = slice(None, None, 1 + len(corners) // _SAMPLE)
    offsets = (weights @ corners[sample])[:, :, None] - points[others[sample, None, : len(weights)]]
    squares = (offsets**2).sum(axis=-1)
    costs = (squares / np.maximum(squares.max(axis=(1, 2), keepdims=True), 1e-300)).sum(axis=0)
    return points[others[:, linear_sum_assignment(costs)[1]]]

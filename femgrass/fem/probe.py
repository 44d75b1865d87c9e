"""Evaluate finite-element functions at arbitrary points."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, cell_nodes, chunks

_POINTS_PER_BATCH = 1 << 13
_NEWTON_STEPS = 8  # From a cell's centre, enough to reach rounding on any cell that is fit to solve on.
# How far off the mesh a point may lie, as a share of its cell's radius: single precision, a quadratic arc's distance
# from the curve, and a flat cell's from a surface. A curved cell bulges from its nodes' ball by no more than the last.
_OFF_STRAIGHT, _OFF_CURVED, _OFF_SURFACE = 1e-6, 1e-2, 0.25


def probe(space: Space, points: Array) -> tuple[csr_array, Array]:
    """The matrix (point, node) that evaluates functions at these rows of points, and which of them lie in the mesh."""
    cells, X = locate_points(space.mesh, points)
    found = cells >= 0
    values = space.element.tabulate(X)[0].T * found[:, None]
    starts = np.arange(0, values.size + 1, values.shape[1])
    return csr_array((values.ravel(), space.cell_nodes[cells].ravel(), starts), (len(points), space.size)), found


def locate_points(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """The cell of each point (−1 outside), and its reference coordinates (direction, point).

    A mesh only approximates a curved shape, so points may lie off it by a small share of a cell's radius.
    """
    curved = mesh.midpoints is not None
    slack = _OFF_SURFACE if mesh.points.shape[1] > mesh.dimension else _OFF_CURVED if curved else _OFF_STRAIGHT
    cells, X = np.full(len(points), -1), np.zeros((mesh.dimension, len(points)))
    best = np.full(len(points), np.inf)
    for point, cell, radius in _candidates(mesh, points, slack + curved * _OFF_SURFACE):
        Y, distance = _nearest(mesh, cell, points[point].T)
        close = np.flatnonzero(distance <= slack * radius)
        np.minimum.at(best, point[close], distance[close])
        winners = close[distance[close] == best[point[close]]]
        winners = winners[np.unique(point[winners], return_index=True)[1]]
        cells[point[winners]], X[:, point[winners]] = cell[winners], Y[:, winners]
    return cells, X


def _candidates(mesh: Mesh, points: Array, margin: float) -> Iterator[tuple[Array, Array, Array]]:
    """Points, cells whose bounding balls hold them, and the radii. A tree for each size of cell suits graded meshes."""
    from scipy.spatial import KDTree

    centres, radii = np.empty((len(mesh.cells), points.shape[1])), np.empty(len(mesh.cells))
    for chunk in chunks(mesh):
        nodes = cell_nodes(mesh, chunk)
        centres[chunk] = nodes.mean(axis=1)
        radii[chunk] = np.linalg.norm(nodes - centres[chunk, None], axis=2).max(axis=1)
    sizes = np.floor(np.log2(radii))
    for size in np.unique(sizes):
        group = np.flatnonzero(sizes == size)
        tree = KDTree(centres[group], balanced_tree=False)
        for start in range(0, len(points), _POINTS_PER_BATCH):
            near = tree.query_ball_point(points[start : start + _POINTS_PER_BATCH], (1 + margin) * radii[group].max())
            point = start + np.repeat(np.arange(len(near)), [len(each) for each in near])
            cell = group[np.fromiter(chain.from_iterable(near), int)]
            inside = np.linalg.norm(points[point] - centres[cell], axis=1) <= (1 + margin) * radii[cell]
            if inside.any():
                yield point[inside], cell[inside], radii[cell[inside]]


def _nearest(mesh: Mesh, cells: Array, x: Array) -> tuple[Array, Array]:
    """Reference points that these cells map to x, or close to it, by Gauss-Newton steps; and the distance left."""
    kind = KINDS[mesh.kind]
    X = np.repeat(kind.corners.mean(axis=0)[:, None], len(cells), axis=1)
    for _ in range(1 if kind.simplex and mesh.midpoints is None else _NEWTON_STEPS):
        sample = Sample(mesh, cells, points_only(X[:, None]))
        with np.errstate(all="ignore"):  # The Jacobian may vanish at a corner.
            step = np.einsum("aic,ic->ac", sample.inverse[:, :, 0], x - sample.x[:, 0])
        X = np.clip(X + np.nan_to_num(step), 0, 1)
        if kind.simplex:
            X /= np.maximum(X.sum(axis=0), 1)
    return X, np.linalg.norm(x - Sample(mesh, cells, points_only(X[:, None])).x[:, 0], axis=0)

"""Geometric layers of cells round some vertices and edges. Along an edge the cells are stretched.

A simplex is the join of the face S of its marked vertices and the face R of the others. Each edge from s in S to r in R
gets the points s + σˡ (r − s), for l up to the number of layers at s. Two successive planes of such points bound a
product S × R × [l, l + 1], and the staircase rule cuts that into simplices: one for each order of the steps that lead
from its first vertex to its last. The rule needs only an order of the vertices, so neighbours agree on their facets.
"""

from functools import cache
from itertools import combinations, permutations

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.subdivision import Pieces, Subdivision, subdivided, undivided
from femgrass.mesh.topology import entities, find_rows

# Vertices are ordered along this direction, which no mesh prefers. Translates keep their order, and so periodic sides
# are divided alike.
_OBLIQUE = np.sqrt([2, 3, 5])


def grade(mesh: Mesh, layers: Array, ratio: float | Array, along: Array | None = None) -> Subdivision:
    """So many layers at each vertex, each `ratio` times as wide as the last. The edges `along` stay whole.

    The ratio is a number, or an array (vertex, layer).
    """
    if not layers.any():
        return undivided(mesh)
    edges = entities(mesh.cells[(layers[mesh.cells] > 0).any(axis=1)], KINDS[mesh.kind].edges)[0]
    chords = edges[(layers[edges] > 0).all(axis=1)]
    if along is not None:
        chords = chords[find_rows(chords, along) < 0]
    if len(chords):  # The layers would follow these edges too.
        halved = halve_edges(mesh, chords)
        return halved.then(grade(halved.mesh, np.pad(layers, (0, len(chords))), ratio, along))
    layering = _Layering(mesh.points, edges, layers.astype(int))
    levels = layering.levels
    shares = np.cumprod(ratio, axis=1)[layering.ends[:, 0], levels - 1] if np.ndim(ratio) else ratio**levels
    points, P = _with_points(mesh.points, layering.ends, shares)
    return subdivided(mesh, points, P, layering.cut(mesh.cells), layering.cut)


class _Layering:
    """The new vertices on the edges that leave marked vertices, and the simplices between them."""

    def __init__(self, points: Array, edges: Array, layers: Array) -> None:
        self.layers = layers
        rays = np.concatenate([edges, edges[:, ::-1]])
        rays = rays[(layers[rays[:, 0]] > 0) & (layers[rays[:, 1]] == 0)]
        counts = layers[rays[:, 0]]
        # Nearer vertices come first, which gives each layer its shorter diagonals.
        distance = np.where(layers > 0, 0, np.inf)
        np.minimum.at(distance, rays[:, 1], np.linalg.norm(points[rays[:, 1]] - points[rays[:, 0]], axis=1))
        self.height = np.argsort(np.lexsort((points @ _OBLIQUE[: points.shape[1]], distance.astype(np.float32))))
        before = np.cumsum(counts) - counts
        self.ends, self.levels = (
            np.repeat(rays, counts, axis=0),
            np.arange(counts.sum()) - np.repeat(before, counts) + 1,
        )
        self.first = csr_array((len(points) + before, tuple(rays.T)), shape=(len(points),) * 2)

    def cut(self, rows: Array) -> Pieces:
        marked = self.layers[rows] > 0
        counts, size = marked.sum(axis=1), rows.shape[1]
        whole = np.flatnonzero(counts % size == 0)
        found = [(rows[whole], whole)]
        for count in np.setdiff1d(counts, [0, size]):
            chosen = np.flatnonzero(counts == count)
            order = np.lexsort((self.height[rows[chosen]], ~marked[chosen]))
            pieces, parents = self._staircases(np.take_along_axis(rows[chosen], order, 1), count)
            found.append((pieces, chosen[parents]))
        return _in_order(*map(np.concatenate, zip(*found, strict=True)))

    def _staircases(self, rows: Array, marked: int) -> Pieces:
        """For rows whose marked vertices come first. The outermost plane shrinks to R, and the innermost to S."""
        i, j, step = _paths(marked, rows.shape[1] - marked)
        s, r = rows[:, None, i], rows[:, None, marked + j]  # (row, layer, path, vertex)
        level = np.arange(self.layers[rows].max() + 1)[:, None, None] + step
        between = self.first[s.ravel(), r.ravel()].reshape(s.shape) + level - 1
        pieces = np.where(level == 0, r, np.where(level > self.layers[s], s, between))
        proper = np.diff(np.sort(pieces), axis=-1).all(axis=-1)
        return pieces[proper], np.nonzero(proper)[0]


@cache
def _paths(marked: int, others: int) -> Array:
    """The vertices (in S, in R or plane; path; vertex) of the simplices of S × R × [0, 1]."""
    orders = sorted(set(permutations([0] * (marked - 1) + [1] * (others - 1) + [2])))
    steps = np.arange(3)[:, None, None] == np.array(orders)
    return np.pad(steps.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))


def halve_edges(mesh: Mesh, edges: Array) -> Subdivision:
    """The mesh with these edges cut in two, the longest first."""
    vectors = mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]
    slant = vectors @ _OBLIQUE[: vectors.shape[1]]  # It decides between edges of equal length.
    edges = edges[np.argsort((vectors**2).sum(axis=1) + 1e-3 * slant**2)]

    def cut(rows: Array) -> Pieces:
        ends, rows, parents = np.array(list(combinations(range(rows.shape[1]), 2))), rows.copy(), np.arange(len(rows))
        while (numbers := find_rows(rows[:, ends].reshape(-1, 2), edges).reshape(len(rows), -1)).max() >= 0:
            chosen = np.flatnonzero(numbers.max(axis=1) >= 0)
            halves, (first, second) = rows[chosen], ends[numbers[chosen].argmax(axis=1)].T
            rows[chosen, first] = halves[np.arange(len(chosen)), second] = len(mesh.points) + numbers[chosen].max(
                axis=1
            )
            rows, parents = np.concatenate([rows, halves]), np.append(parents, parents[chosen])
        return _in_order(rows, parents)

    return subdivided(mesh, *_with_points(mesh.points, edges, np.full(len(edges), 0.5)), cut(mesh.cells), cut)


def _with_points(points: Array, edges: Array, shares: Array) -> tuple[Array, csr_array]:
    """The vertices with new ones at these shares of the way along these edges, and their prolongation."""
    starts, ends = edges.T
    new = points[starts] + shares[:, None] * (points[ends] - points[starts])
    rows = np.tile(np.arange(len(new), dtype=np.int32), 2)
    P = csr_array((np.append(1 - shares, shares), (rows, np.append(starts, ends))), shape=(len(new), len(points)))
    return np.concatenate([points, new]), vstack([eye_array(len(points), format="csr"), P], format="csr")


def _in_order(rows: Array, parents: Array) -> Pieces:
    order = np.argsort(parents, kind="stable")
    return rows[order].astype(np.int32), parents[order]

"""Local refinement of intervals, triangles and tetrahedra by Rivara's longest-edge bisection.

A cell is always cut across its longest edge, and is cut again while one of its edges has a midpoint. So each facet is
divided as it would be on its own, and the mesh conforms. A triangle keeps at least half of its smallest angle
(Rosenberg and Stenger, 1975); tetrahedra keep their shape in practice, without a proof. The rule needs no labels on the
cells, so it starts from any mesh.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import eye_array, vstack

from femgrass.mesh.kinds import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.subdivision import Subdivision, subdivided

# Lengths are taken after this slight shear. It decides between equal edges by their direction and not by rounding, so
# that two periodic sides are divided alike.
_SHEAR = np.eye(3) + 1e-3 * np.sqrt([[2, 3, 5], [0, 17, 11], [0, 0, 43]])


def bisect(mesh: Mesh, times: Array, twins: Sequence[Array] = ()) -> Subdivision:
    """Cut each cell so many times, and others as far as conformity needs. Names, fields and curved geometry are kept.

    Each of `twins` is two rows of vertices that face each other across a period; edges between them are cut together.
    """
    cutter = _Cutter(mesh.points, twins)
    cells = cutter.cut(mesh.cells, times)
    return subdivided(mesh, cutter.points, cutter.prolongation, cells, lambda rows: cutter.cut(rows, 0 * rows[:, 0]))


class _Cutter:
    """The edges that have been cut so far, and their midpoints."""

    def __init__(self, points: Array, twins: Sequence[Array]) -> None:
        self.points = points
        self.prolongation = eye_array(len(points), format="csr")
        # Sorted keys, closed by one that no edge has.
        self.edges, self.midpoints = np.array([np.iinfo(np.int64).max]), np.array([-1], np.int32)
        self.twins = [*twins, *(pair[::-1] for pair in twins)]

    def cut(self, rows: Array, times: Array) -> tuple[Array, Array]:
        """The pieces of these simplices once none has a cut edge, and the row that each came from."""
        ends = np.array(list(combinations(range(rows.shape[1]), 2)))
        rows, owed, parents = rows.copy(), times.astype(np.int16), np.arange(len(rows), dtype=np.int32)
        suspects, mirrored = np.arange(len(rows)), np.empty(0, np.int64)
        while True:
            edges = _keys(rows[suspects][:, ends])
            hanging = (self._midpoint(edges) >= 0) | np.isin(edges, mirrored)
            due = (owed[suspects] > 0) | hanging.any(axis=1)
            if not due.any():
                order = np.argsort(parents, kind="stable")
                return rows[order], parents[order]
            chosen, edges, each = suspects[due], edges[due], np.arange(np.count_nonzero(due))
            longest = self._longest(edges)
            middle = self._halve(edges[each, longest])
            halves = rows[chosen]
            rows[chosen, ends[longest, 0]] = halves[each, ends[longest, 1]] = middle
            owed[chosen] -= 1
            rows = np.concatenate([rows, halves])
            owed, parents = np.append(owed, owed[chosen]), np.append(parents, parents[chosen])

            mirrored = self._mirrored()
            touched = np.zeros(len(self.points), np.uint8)
            touched[_vertices(np.concatenate([edges[each, longest], mirrored]))] = 1
            touched[middle] = 2
            suspects = np.flatnonzero(sum(touched[column] for column in rows.T) >= 2)

    def _midpoint(self, edges: Array) -> Array:
        """The vertex in the middle of each edge, or −1."""
        position = np.searchsorted(self.edges, edges)
        return np.where(self.edges[position] == edges, self.midpoints[position], -1)

    def _longest(self, edges: Array) -> Array:
        """The position of the longest edge in each row, by an order on which all cells agree to the last bit."""
        first, second = _vertices(edges)
        along = [x[second] - x[first] for x in self.points.T]
        squares = sum(sum(weight * x for weight, x in zip(row, along, strict=False)) ** 2 for row in _SHEAR)
        return np.where(squares == np.max(squares, axis=1, keepdims=True), edges, -1).argmax(axis=1)

    def _halve(self, edges: Array) -> Array:
        """The midpoints of these edges, made where there are none yet."""
        new = np.unique(edges[self._midpoint(edges) < 0])
        first, second = _vertices(new)
        position, P = np.searchsorted(self.edges, new), self.prolongation
        self.edges = np.insert(self.edges, position, new)
        self.midpoints = np.insert(self.midpoints, position, len(self.points) + np.arange(len(new)))
        self.points = np.concatenate([self.points, (self.points[first] + self.points[second]) / 2])
        self.prolongation = vstack([P, (P[first] + P[second]) / 2], format="csr")
        return self._midpoint(edges)

    def _mirrored(self) -> Array:
        """The uncut twins of cut edges. Where both have been cut, their midpoints become twins."""
        waiting = [np.empty(0, np.int64)]
        for number, pair in enumerate(self.twins):
            image = np.full(len(self.points), -1)
            image[pair[0]] = pair[1]
            ends, middles = image[_vertices(self.edges[:-1])].T, self.midpoints[:-1]
            unpaired = (ends >= 0).all(axis=1) & (image[middles] < 0)
            edges = _keys(ends[unpaired])
            found = np.array([middles[unpaired], self._midpoint(edges)])
            self.twins[number] = np.hstack([pair, found[:, found[1] >= 0]])
            waiting.append(edges[found[1] < 0])
        return np.concatenate(waiting)


def _keys(ends: Array) -> Array:
    """One integer for each edge (..., end). Unlike those of `topology.keys` it stays valid as the mesh grows."""
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def _vertices(keys: Array) -> Array:
    """The ends (end, ...) of the edges with these keys."""
    return np.array([keys >> 32, keys & 0xFFFFFFFF])

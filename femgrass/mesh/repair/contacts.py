"""Where a mesh touches itself without being joined. That can only be on its boundary, so the search is cheap."""

import numpy as np
from scipy.spatial import KDTree

from femgrass.mesh.geometry import stretch
from femgrass.mesh.kinds import Array
from femgrass.mesh.topology import Facets, bodies, distinct, find_rows

COINCIDENT = 0.01  # Copies of a vertex are nearer than this share of the edges at it.
_ON_FACET = 1e-4  # In heights of its cell: far above single precision, far below any gap that a mesher means
_AT_CORNER = 1e-3  # A barycentric coordinate this near to 1 marks a copy of a corner, not a hanging node.
FLAT = 0.2  # |det| / the product of three edges, below which four points are a quadrilateral; 0.71 if regular


def coincident(points: Array, sides: Array, tolerance: float) -> Array:
    """For each point, the lowest-numbered one at the same place among the ends of `sides` (pairs of vertices).

    Two vertices are at the same place if they are within `tolerance`, much nearer than the length of their sides, and
    not the two ends of one.
    """
    lowest, vertices = np.arange(len(points), dtype=np.int32), np.unique(sides)
    if not len(vertices):
        return lowest
    reach = np.zeros(len(points))
    np.maximum.at(reach, sides, COINCIDENT * np.linalg.norm(points[sides[:, 0]] - points[sides[:, 1]], axis=1)[:, None])
    vertices = vertices[np.lexsort(points[vertices].T)]
    same = (points[vertices[1:]] == points[vertices[:-1]]).all(axis=1)  # Exact copies would clog the tree.
    exact = np.column_stack([vertices[1:][same], vertices[:-1][same]])
    vertices = vertices[np.insert(~same, 0, True)]
    distances, found = KDTree(points[vertices]).query(points[vertices], [2, 3, 4], distance_upper_bound=tolerance)
    near = np.isfinite(distances)
    pairs = np.column_stack([vertices[near.nonzero()[0]], vertices[found[near]]])
    pairs = pairs[(distances[near] < reach[pairs].min(axis=1)) & (find_rows(pairs, sides) < 0)]
    if not len(pairs := np.concatenate([exact, pairs])):
        return lowest
    cluster = bodies(pairs, len(points))
    return lowest[np.unique(cluster, return_index=True)[1]][cluster]


def hanging(points: Array, cells: Array, boundary: Facets) -> tuple[Array, Array]:
    """Vertices that lie on a boundary facet, away from its corners, and the row of that facet in `boundary`."""
    facets, rows = boundary.vertices, np.arange(len(boundary.cells))
    if not len(facets) or facets.shape[1] == 1:
        return rows[:0], rows[:0]
    vertices, corners = np.unique(facets), points[facets]
    centres = corners.mean(axis=1)
    distances, found = KDTree(points[vertices]).query(centres, 3 * facets.shape[1])
    row, column = np.nonzero(distances < np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1, keepdims=True))
    vertex = vertices[found[row, column]]
    foreign = (cells[boundary.cells[row]] != vertex[:, None]).all(axis=1)
    row, vertex = row[foreign], vertex[foreign]

    on_facet = np.zeros(len(row), bool)
    for piece in [slice(None)] if facets.shape[1] < 4 else [slice(0, 3), [2, 3, 0]]:
        simplices = corners[row][:, piece]
        weights, gap = _projection(points[vertex], simplices)
        height = _projection(points[cells[boundary.cells[row]]].mean(axis=1), simplices)[1]
        on_facet |= (
            (gap < _ON_FACET * height) & (weights.min(axis=1) > -_ON_FACET) & (weights.max(axis=1) < 1 - _AT_CORNER)
        )
    return vertex[on_facet], row[on_facet]


def _projection(x: Array, simplices: Array) -> tuple[Array, Array]:
    """The barycentric coordinates of the foot of each point on its segment or triangle, and the distance to it."""
    tangents, offset = simplices[:, 1:] - simplices[:, :1], x - simplices[:, 0]
    duals = tangents
    if tangents.shape[1] == 2:  # Cross products keep their digits on slivers, where the Gram matrix loses them.
        normal = np.cross(tangents[:, 0], tangents[:, 1])
        duals = np.stack([np.cross(tangents[:, 1], normal), np.cross(normal, tangents[:, 0])], axis=1)
    weights = np.vecdot(duals, offset[:, None]) / np.maximum(np.vecdot(duals, tangents), np.sqrt(np.finfo(float).tiny))
    gap = np.linalg.norm(offset - np.einsum("nt,nti->ni", weights, tangents), axis=1)
    return np.column_stack([1 - weights.sum(axis=1), weights]), gap


def crossed_diagonals(points: Array, boundary: Facets) -> Array:
    """The corners of quadrilaterals that the tetrahedra on either side cut along different diagonals."""
    triangles = boundary.vertices
    number = distinct(triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2))[1]
    twice = np.flatnonzero(np.bincount(number)[number] == 2)
    one, other = twice[np.argsort(number[twice])].reshape(-1, 2).T
    apart = boundary.cells[one // 3] != boundary.cells[other // 3]
    quads = np.column_stack([triangles[one[apart] // 3], triangles.ravel()[other[apart]]])
    number = distinct(quads)[1]
    quads = quads[np.bincount(number)[number] == 2]
    tangents = points[quads[:, 1:]] - points[quads[:, :1]]
    return quads[np.abs(stretch(tangents)) < FLAT * np.linalg.norm(tangents, axis=2).prod(axis=1)]

"""The fields that have no curl and yet are no gradients of potentials that vanish on the conductors.

They are the electrostatic fields between conductors, the fields that go round a hole between magnetic walls, and the
constant fields of a periodic cell. All come from the mesh's incidences alone. A gradient can make any field vanish on
a spanning tree of the edges. Then a face with one unknown edge left determines that edge, as in Webb and Forghani's
method (IEEE Trans. Magn. 25, 1989). Where no such face is left, an edge becomes a parameter.

An edge is given by its two `ends`: numbers of vertices below a `count`, or −1 where the potential is held at 0.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from femgrass.linalg.types import Array, Matrix

_ROUNDING = 1e-10  # Of sums of signs and Bloch phases. A phase this close to 1 is 1.


def grounds(ends: Array, count: int) -> Array:
    """One vertex of each body in which no potential is held."""
    body = connected_components(_graph(ends, count), directed=False)[1]
    vertices = np.unique(ends[ends >= 0])
    vertices = vertices[body[vertices + 1] != body[0]]
    return vertices[np.unique(body[vertices + 1], return_index=True)[1]]


def harmonic_fields(curl: Matrix, ends: Array, count: int) -> Matrix:
    """A basis (edge, field) of the null space of `curl` (face, edge), beyond the gradients. Each body is grounded."""
    curl.data[abs(curl.data) < _ROUNDING] = 0
    curl.eliminate_zeros()
    parameters, steps = _elimination(curl, _spanning_tree(ends, count))
    Z = np.zeros((len(ends), len(parameters)), curl.dtype)
    if not parameters:
        return sp.csr_array(Z)
    Z[parameters, np.arange(len(parameters))] = 1
    for faces, edges in steps:
        Z[edges] = -(curl[faces] @ Z) / curl[faces, edges][:, None]
    # The faces that were not used may tie the parameters to each other.
    defects = curl @ Z
    if len(defects := defects[abs(defects).max(axis=1) > _ROUNDING]):
        Z = Z @ scipy.linalg.null_space(np.linalg.qr(defects, "r"), 100 * _ROUNDING)
    return sp.csr_array(Z)


def _graph(ends: Array, count: int) -> Matrix:
    """Vertex 0 stands for all that are held."""
    return sp.csr_array((np.ones(len(ends)), tuple(ends.T + 1)), (count + 1, count + 1))


def _spanning_tree(ends: Array, count: int) -> Array:
    """For each edge, whether it leads to its vertex in a breadth-first search from those that are held."""
    parent = breadth_first_order(_graph(ends, count), 0, directed=False)[1]
    a, b = ends.T + 1
    child = np.where(parent[a] == b, a, np.where(parent[b] == a, b, 0))
    reached, edges = np.unique(child, return_index=True)
    return np.isin(np.arange(len(ends)), edges[reached > 0])


def _elimination(curl: Matrix, known: Array) -> tuple[list[int], list[tuple[Array, Array]]]:
    """The edges that are parameters; and, step by step, faces and the edges that they determine."""
    edges_of = sp.csr_array((np.ones(curl.nnz, int), curl.indices, curl.indptr), curl.shape)
    faces_of = edges_of.T.tocsr()
    # For each face, how many edges are unknown, and the sum of their numbers: the edge itself once it is alone.
    left, total = edges_of @ ~known, edges_of @ (~known * np.arange(len(known)))
    parameters, steps, faces = [], [], np.flatnonzero(left == 1)
    while len(faces) or not known.all():
        if len(faces):
            edges, first = np.unique(total[faces], return_index=True)
            steps.append((faces[first], edges))
        else:
            parameters.append(int(np.argmin(known)))
            edges = np.array(parameters[-1:])
        known[edges] = True
        near = faces_of[edges]
        np.subtract.at(left, near.indices, 1)
        np.subtract.at(total, near.indices, np.repeat(edges, np.diff(near.indptr)))
        faces = near.indices[left[near.indices] == 1]
    return parameters, steps

"""A finite-element space: the nodes of an element on every cell of a mesh, numbered once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array, eye_array

from femgrass.fem.element import Element, lagrange, sub_entities
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import positions
from femgrass.mesh.mesh import Mesh, aspect_ratio, chunks
from femgrass.mesh.nodes import number_nodes
from femgrass.mesh.refine import refinements
from femgrass.mesh.topology import Facets, entities

_PATCHES_FROM = 5  # The degree at which a third of the iterations makes up for inverting the patches.
_MOST_CELLS = 80  # Round a vertex, for one patch: inverting it costs their cube. Most have 6, or 24 in a solid.
_STRETCHED = 10  # The aspect ratio from which that is so at lower degrees too, as in the layers along an edge.


@dataclass(frozen=True, eq=False)
class Space:
    """Functions given by their values at nodes. In a Lagrange space the vertices come first, with their own numbers."""

    mesh: Mesh
    element: Element
    cell_nodes: Array
    """Node numbers, one cell to a row."""
    size: int

    @cached_property
    def points(self) -> Array:
        """Positions, one node to a row."""
        if self.cell_nodes is self.mesh.cells:
            return self.mesh.points
        if self.mesh.midpoints is None:
            return from_vertices(self) @ self.mesh.points
        points, cells = np.zeros((self.size, self.mesh.points.shape[1])), np.arange(len(self.cell_nodes))
        for chunk in chunks(self.mesh):
            points[self.cell_nodes[chunk]] = Sample(self.mesh, cells[chunk], points_only(self.element.nodes.T)).x.T
        return points

    @cached_property
    def _from_vertices(self) -> csr_array:
        owner = np.zeros(self.size, np.int64)
        owner[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        cell, local = np.divmod(owner, self.cell_nodes.shape[1])
        weights, vertices = self.element.vertex_weights().take(local, axis=0), self.mesh.cells.take(cell, axis=0)
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        matrix = csr_array((weights.ravel(), vertices.ravel(), starts), (self.size, len(self.mesh.points)))
        matrix.eliminate_zeros()
        return matrix

    def nodes_on(self, facets: Facets, sides: Array) -> Array:
        """The nodes (facet, node) on these facets or edges; `sides` is `kind.facets` or `kind.edges`."""
        return self.cell_nodes[facets.cells[:, None], self.element.nodes_on(sides)[facets.sides]]


def lagrange_space(mesh: Mesh, degree: int) -> Space:
    """Continuous functions of this degree on each cell."""
    element = lagrange(mesh.kind, degree)
    if degree == 1:
        return Space(mesh, element, mesh.cells, len(mesh.points))
    if degree == 2:
        supports, numbers = number_nodes(mesh)
        return Space(mesh, element, numbers, len(mesh.points) + sum(map(len, supports)))
    return numbered(mesh, element, partial(_from_lowest_vertex, element))


def numbered(mesh: Mesh, element: Element, arrange: Callable[[Array, Array], Array] | None = None) -> Space:
    """Number the element's nodes once: those on vertices, then on edges, on faces and inside cells.

    Neighbours may list the vertices of an edge or a face in different orders. Then `arrange` gives the place of each
    of its nodes (cell, entity, node), from the nodes of one such entity and the vertices (cell, entity, vertex).
    """
    support = np.count_nonzero(element.vertex_weights(), axis=1)
    columns, size = [], 0
    for local in sub_entities(element.kind):
        nodes = np.flatnonzero(support == local.shape[1])
        if not (each := len(nodes) // len(local)):
            continue
        places = np.arange(each, dtype=np.int32)
        if local.shape[1] == 1:
            count, numbers = len(mesh.points), mesh.cells
        elif len(local) == 1:
            count, numbers = len(mesh.cells), np.arange(len(mesh.cells), dtype=np.int32)[:, None]
        else:
            rows, numbers = entities(mesh.cells, local)
            count, places = len(rows), arrange(nodes[:each], mesh.cells[:, local]) if arrange else places
        columns.append((size + each * numbers[..., None] + places).reshape(len(numbers), -1))
        size += each * count
    return Space(mesh, element, np.hstack(columns), size)


def _from_lowest_vertex(element: Element, nodes: Array, vertices: Array) -> Array:
    """Each node's place among those of its edge or face, if that lists its vertices in ascending order."""
    size = vertices.shape[-1]
    weights = element.vertex_weights()[nodes][:, sub_entities(element.kind)[size - 1][0]]
    table = np.zeros((*[size] * size, len(nodes)), np.int32)
    for order in permutations(range(size)):
        table[order] = positions(weights[:, order], weights)
    return table[tuple(np.moveaxis(np.argsort(vertices, axis=-1), -1, 0))]


def from_vertices(space: Space) -> csr_array:
    """The matrix (node, vertex) that writes a function of degree 1 in this space."""
    return space._from_vertices


def needs_patches(space: Space) -> bool:
    """Whether multigrid is faster if it smooths patch by patch, and not point by point."""
    degree = space.element.degree
    return degree >= _PATCHES_FROM or (degree > 2 and aspect_ratio(space.mesh) > _STRETCHED)


def patches(space: Space, nodes: Array, leader: Array | None = None) -> tuple[csr_array, csr_array]:
    """Which of these nodes lie in the open star of each vertex, and which inside each cell. A node may be repeated.

    Vertices with one periodic `leader` have one star. A hub's is cut into runs of the nodes, which lie close together.
    """
    chosen, weights = eye_array(space.size, format="csr")[nodes], space.element.vertex_weights()
    stars = chosen @ from_vertices(space)
    if leader is not None:
        stars = stars @ eye_array(space.size, format="csr")[leader[: stars.shape[1]]]
    inner = space.cell_nodes[:, weights.all(axis=1)]
    starts = inner.shape[1] * np.arange(len(inner) + 1)
    interiors = csr_array((np.ones(inner.size), inner.ravel(), starts), (len(inner), space.size))
    stars = stars.T.tocsr()
    most = int(_MOST_CELLS * stars.nnz / space.mesh.cells.size) + 1
    place = np.arange(stars.nnz) - stars.indptr[:-1].repeat(np.diff(stars.indptr))
    starts = np.append(np.flatnonzero(place % most == 0), stars.nnz)
    return csr_array((stars.data, stars.indices, starts), (len(starts) - 1, len(nodes))), interiors @ chosen.T


def resampling(space: Space, times: int, degree: int) -> tuple[Mesh, csr_array]:
    """The mesh refined so many times, and the matrix from this space to the nodes of that degree on it."""
    mesh, corners = space.mesh, space.element.kind.corners
    parents, P = np.arange(len(mesh.cells)), eye_array(len(mesh.points), format="csr")
    for step in refinements(mesh, times):
        mesh, parents, P = step.mesh, parents[step.parents], step.prolongation @ P
    target = lagrange_space(mesh, degree)
    owner = np.empty(target.size, np.int64)
    owner[target.cell_nodes] = parents[:, None]
    rows = np.arange(target.size).repeat(len(corners))
    weights = (from_vertices(target) @ P)[rows, space.mesh.cells[owner].ravel()].reshape(target.size, -1)
    X, which = np.unique(weights @ corners, axis=0, return_inverse=True)
    table = space.element.tabulate(X.T)[0].T[which]
    starts = np.arange(0, table.size + 1, table.shape[1])
    return mesh, csr_array((table.ravel(), space.cell_nodes[owner].ravel(), starts), (target.size, space.size))

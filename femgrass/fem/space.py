"""A finite-element space: the nodes of an element on every cell of a mesh, numbered once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.element import Element, lagrange
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh, chunks
from femgrass.mesh.nodes import number_nodes
from femgrass.mesh.topology import Facets, entities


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

    # Cells that share an edge may run along it in opposite senses, so its nodes count from its lower vertex.
    local, count = element.kind.edges, len(mesh.cells)
    edges, numbers = entities(mesh.cells, local)
    along = np.arange(degree - 1, dtype=np.int32)
    forward = mesh.cells[:, local[:, 0], None] < mesh.cells[:, local[:, 1], None]
    on_edges = len(mesh.points) + (degree - 1) * numbers[..., None] + np.where(forward, along, along[::-1])
    shared = len(mesh.points) + (degree - 1) * len(edges)
    size = shared + count * (len(element.nodes) - mesh.cells.shape[1] - on_edges[0].size)
    inside = np.arange(shared, size, dtype=np.int32)
    return Space(mesh, element, np.hstack([mesh.cells, on_edges.reshape(count, -1), inside.reshape(count, -1)]), size)


def from_vertices(space: Space) -> csr_array:
    """The matrix (node, vertex) that writes a function of degree 1 in this space."""
    return space._from_vertices


def interpolate(source: Space, values: Array, target: Space) -> Array:
    """Functions with these values (node, ...) in one space, at the nodes of another on the same mesh."""
    weights = source.element.tabulate(target.element.nodes.T)[0]
    result = np.empty((target.size, *values.shape[1:]), values.dtype)
    for chunk in chunks(source.mesh):
        result[target.cell_nodes[chunk]] = np.einsum("ij,ci...->cj...", weights, values[source.cell_nodes[chunk]])
    return result

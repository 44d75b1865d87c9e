"""Nédélec's space under its conditions, and the Lagrange spaces that map into it."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.fem.boundary import essential, fixed_nodes
from femgrass.fem.edge_elements.cohomology import grounds, harmonic_fields
from femgrass.fem.edge_elements.elements import ascending, nedelec
from femgrass.fem.periodic import leaders, periodic_sides, wave_vector
from femgrass.fem.space import Space, from_vertices, lagrange_space, numbered
from femgrass.fem.unknowns import Unknowns, between_unknowns, number_unknowns
from femgrass.linalg.sparse import csr
from femgrass.linalg.types import Array, Matrix
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import entities, locate

_SKEW = np.array([1, 2**0.5, np.pi])  # A direction that no period is normal to.


class EdgeSpace:
    """Fields E with n × E = 0 on the conductors, and E(x + t) = exp(i k·t) E(x) across each period t."""

    def __init__(self, mesh: Mesh, degree: int, conductor: Any, periodic: Any, bloch: Any) -> None:
        self.element = nedelec(mesh.kind, degree)
        self.mesh = ascending(mesh, _periodic_ranks(mesh, periodic))
        (self.conditions,) = essential(self.mesh, {"conductor": conductor}, ["conductor"], periodic)
        self.wave_vector = wave_vector(bloch, mesh, self.conditions.periodic)

    @cached_property
    def edges(self) -> Space:
        return numbered(self.mesh, self.element)

    @cached_property
    def nodes(self) -> Space:
        """The Lagrange space of the same degree, whose gradients lie in this space."""
        return lagrange_space(self.mesh, self.element.degree)

    @cached_property
    def unknowns(self) -> Unknowns:
        kind, fixed = self.element.kind, np.zeros(self.edges.size, bool)
        fixed[self.edges.nodes_on(self.conditions.dirichlet, kind.facets)] = True
        for wire in (part.edges for part in self.conditions.pinned if len(part.edges)):
            fixed[self.edges.nodes_on(locate(wire, self.mesh.cells, kind.edges), kind.edges)] = True
        unknowns = self._numbered(self.edges, fixed)
        if not unknowns.size:
            raise InputError("every edge lies on a conductor, so there are no unknowns; refine the mesh")
        return unknowns

    @cached_property
    def potentials(self) -> Unknowns:
        """The Lagrange functions that vanish on the conductors."""
        return self._numbered(self.nodes, fixed_nodes(self.nodes, self.conditions))

    @cached_property
    def grounded(self) -> Unknowns:
        """The same, but 0 also at one vertex of each body without a conductor, so that the gradient is one-to-one."""
        fixed = self.potentials.index < 0
        roots = self.potentials.nodes[grounds(self.potentials.index[self._ends], self.potentials.size)]
        fixed[roots] = True
        return self._numbered(self.nodes, fixed) if len(roots) else self.potentials

    @cached_property
    def whitney(self) -> Array:
        """The unknowns of degree 1, ascending."""
        return self._among(self.element.whitney)

    @cached_property
    def rotational(self) -> Array:
        """The unknowns whose functions are no gradients, ascending."""
        return self._among(np.delete(np.arange(len(self.element.nodes)), self.element.gradients))

    def gradient(self, potentials: Unknowns) -> Matrix:
        """G, from the unknowns of a potential to those of its gradient."""
        vertices, size = len(self.mesh.points), self.nodes.size
        # A potential is its linear interpolant plus the nodal functions of what that leaves at the other nodes.
        owner = np.zeros(size, np.int32)
        owner[self.nodes.cell_nodes[:, self.mesh.cells.shape[1] :]] = self.edges.cell_nodes[:, self.element.gradients]
        place = _rows(owner[vertices:], self.edges.size)
        linear = self._on_edges(np.array([-1.0, 1.0])) - place @ from_vertices(self.nodes)[vertices:]
        return between_unknowns(csr(sp.hstack([linear, place])), self.unknowns, potentials)

    def interpolation(self) -> tuple[Matrix, Array]:
        """Π from continuous linear vector fields (vertex, component) to `whitney`, and the plane waves among those."""
        mesh, dimension = self.mesh, self.mesh.dimension
        vertices = self._numbered(lagrange_space(mesh, 1), np.zeros(len(mesh.points), bool))
        means = (self._on_edges(np.array([0.5, 0.5]))[self.unknowns.nodes[self.whitney]] @ vertices.extension).tocsr()
        tangents = np.diff(mesh.points[self._ends], axis=1)  # ∫ E·ds by the trapezoidal rule, free of the unit.
        blocks = means.data[:, None, None] * np.repeat(tangents / np.abs(tangents).max(), np.diff(means.indptr), axis=0)
        Pi = sp.bsr_array((blocks, means.indices, means.indptr), (len(tangents), dimension * vertices.size))
        return csr(Pi), np.kron(self.plane_wave(mesh.points[vertices.nodes]), np.eye(dimension))

    def harmonic_fields(self) -> Matrix:
        """Columns that span the fields without curl, together with the gradients of `grounded`."""
        kind = self.element.kind
        faces = kind.facets if kind.dimension == 3 else np.arange(3)[None]
        rows = np.unique(entities(self.mesh.cells, faces)[1], return_index=True)[1]
        sides = [
            [kind.edges.tolist().index(face[pair].tolist()) for pair in ([0, 1], [1, 2], [0, 2])] for face in faces
        ]
        around = self.edges.cell_nodes[:, self.element.whitney[sides]].reshape(-1, 3)[rows]
        starts = np.arange(0, around.size + 1, 3)
        curl = sp.csr_array(
            (np.tile([1.0, 1.0, -1.0], len(rows)), around.ravel(), starts), (len(rows), self.edges.size)
        )
        inclusion = _rows(self.whitney, self.unknowns.size)
        curl = curl @ (self.unknowns.extension @ inclusion)
        return inclusion @ harmonic_fields(csr(curl), self.grounded.index[self._ends], self.grounded.size)

    def plane_wave(self, points: Array) -> Array:
        """exp(i k·x) as a column, and real if k = 0."""
        return np.exp(1j * points @ self.wave_vector)[:, None] if self.wave_vector.any() else np.ones((len(points), 1))

    def _numbered(self, space: Space, fixed: Array) -> Unknowns:
        if not self.conditions.periodic:
            return number_unknowns(space.points, fixed)
        leader = leaders(space, self.conditions.periodic)
        phase = self.plane_wave(space.points - space.points[leader])[:, 0] if self.wave_vector.any() else None
        return number_unknowns(space.points, fixed, leader, phase)

    def _among(self, functions: Array) -> Array:
        chosen = np.zeros(self.edges.size, bool)
        chosen[self.edges.cell_nodes[:, functions]] = True
        return np.flatnonzero(chosen[self.unknowns.nodes])

    @cached_property
    def _ends(self) -> Array:
        """The first and the second vertex of the edge of each unknown in `whitney`."""
        ends = np.empty((self.edges.size, 2), np.int32)
        ends[self.edges.cell_nodes[:, self.element.whitney]] = self.mesh.cells[:, self.element.kind.edges]
        return ends[self.unknowns.nodes[self.whitney]]

    def _on_edges(self, weights: Array) -> Matrix:
        """The matrix (function, vertex) that gives each function of degree 1 this sum over the ends of its edge."""
        places = np.repeat(self.unknowns.nodes[self.whitney], 2), self._ends.ravel()
        return sp.csr_array((np.tile(weights, len(self._ends)), places), (self.edges.size, len(self.mesh.points)))


def _rows(rows: Array, size: int) -> Matrix:
    """These columns of the identity."""
    return sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (size, len(rows)))


def _periodic_ranks(mesh: Mesh, periodic: Any) -> Array | None:
    """An order of the vertices that each period preserves, so that an edge or a face is oriented as its images are."""
    if not (sides := periodic_sides(mesh, periodic)):
        return None
    order = np.lexsort([mesh.points @ _SKEW[: mesh.dimension], leaders(lagrange_space(mesh, 1), sides)])
    return np.argsort(order)

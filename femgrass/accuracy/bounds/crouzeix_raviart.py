"""Crouzeix and Raviart's element: linear on each cell, and continuous only at the centres of the facets."""

from dataclasses import replace
from functools import cached_property

import skfem
from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.fem.element import from_skfem
from femgrass.fem.scalar import Physics, ScalarDiscretisation
from femgrass.fem.space import Space, from_vertices
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import entities
from femgrass.precondition.hints import Hints

_SOURCES = {"triangle": skfem.ElementTriCR, "tetra": skfem.ElementTetCR}


class CrouzeixRaviart(ScalarDiscretisation):
    """Physics on straight triangles or tetrahedra, with one unknown on each facet."""

    def __init__(self, physics: Physics, mesh: Mesh) -> None:
        super().__init__(physics, mesh, 1)
        self.conditions = replace(self.conditions, pinned=())  # No vertex is a node.

    @cached_property
    def space(self) -> Space:
        kind = KINDS[self.mesh.kind]
        facets, numbers = entities(self.mesh.cells, kind.facets)
        element = from_skfem(kind, 1, _SOURCES[kind.name]())
        return Space(self.mesh, element, numbers, len(facets))

    def hints(self) -> Hints:
        """The continuous linear functions are a subspace, and the first coarse level."""
        try:
            linear = ScalarDiscretisation(self.physics, self.mesh, 1).unknowns
        except InputError:  # Every vertex is fixed, as in a strip one cell wide.
            return Hints()
        P = csr_array(from_vertices(self.space)[self.unknowns.nodes] @ linear.extension).sorted_indices()
        return Hints(prolongations=(P,), points=self.space.points[self.unknowns.nodes])

"""curl(μ⁻¹ curl E) = k₀² ε E on one mesh, with Nédélec elements."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem.helpers import curl, dot, mul

from femgrass.base.errors import InputError
from femgrass.equations.maxwell.fields import SPEED_OF_LIGHT, MaxwellModes, at_nodes, metres_in, shared_fields
from femgrass.equations.maxwell.materials import AXIS, PLANE, Material, inverse
from femgrass.fem.boundary import essential
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.edge_elements.assembly import assemble
from femgrass.fem.edge_elements.space import EdgeSpace
from femgrass.fem.regularity import Regularity, markers
from femgrass.fem.sample import Sample
from femgrass.fem.space import Space, from_vertices
from femgrass.fem.unknowns import Unknowns, restrict_prolongations
from femgrass.grassmann.result import Result
from femgrass.linalg.sparse import csr
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.auxiliary import auxiliary_space, poisson_solver
from femgrass.precondition.factorisation import exact_inverse
from femgrass.precondition.hints import Hints

_FINEST = 1e-6  # Of the mesh's width. In a smaller cell the mass of a gradient is lost in the rounding of the curls.


def stiffness(E: Any, F: Any, w: Any) -> Any:
    """∫ μ⁻¹ curl E · curl F as a scikit-fem form. `assemble` is a faster way to the same matrices."""
    return dot(mul(w.nu, curl(E)), curl(F)) if len(w.x) == 3 else w.nu * curl(E) * curl(F)


def mass(E: Any, F: Any, w: Any) -> Any:
    """∫ ε E · F"""
    return dot(mul(w.epsilon, E), F)


class Cavity(Discretisation):
    """The fields without curl are its kernel: gradients, and the harmonic fields of the mesh's topology."""

    def bind(self) -> None:
        physics, mesh = self.physics, self.mesh
        if mesh.kind not in ("triangle", "tetra"):
            raise InputError(f"Maxwell needs triangles or tetrahedra, not {mesh.kind} cells")
        if mesh.points.shape[1] > mesh.dimension:
            raise InputError("Maxwell needs a solid or a mesh in the plane z = 0, not a surface in space")
        self.components = mesh.dimension + 1  # Nédélec's space is about so many times as large as Lagrange's.
        self.edges = EdgeSpace(mesh, self.degree, physics.conductor, physics.periodic, physics.bloch)
        self.epsilon = Material(physics.permittivity, self.edges.mesh, "permittivity")
        self.mu = Material(physics.permeability, self.edges.mesh, "permeability")
        self.nu = self.mu.part(AXIS if mesh.dimension == 2 else slice(None), inverse)

    @cached_property
    def space(self) -> Space:
        return self.edges.nodes

    @cached_property
    def unknowns(self) -> Unknowns:
        return self.edges.unknowns

    def assemble(self) -> tuple[sp.csr_array, sp.csr_array]:
        epsilon = self.epsilon.part(PLANE if self.mesh.dimension == 2 else slice(None))
        return assemble(self.edges.edges, self.unknowns, self.nu, epsilon)

    def hints(self) -> Hints:
        edges, potentials = self.edges, self.edges.grounded
        to_degree = [from_vertices(edges.nodes)] if self.degree > 1 else []
        scalar = Hints(
            prolongations=restrict_prolongations(potentials, [*to_degree, *self.prolongations]),
            near_kernel=edges.plane_wave(edges.nodes.points[potentials.nodes]),
        )
        return Hints(
            kernel=csr(sp.hstack([edges.gradient(potentials), edges.harmonic_fields()], format="csr")),
            kernel_inverse=partial(poisson_solver, count=potentials.size, hints=scalar),
            inverse=self._preconditioner if len(edges.whitney) else exact_inverse,  # Every edge may be a conductor.
            assembled=True,
        )

    def _preconditioner(self, K: Matrix) -> BlockMap:
        edges = self.edges
        Pi, waves = edges.interpolation()
        lowest = sp.eye_array(len(edges.rotational), format="csc")[:, np.searchsorted(edges.rotational, edges.whitney)]
        return auxiliary_space(K, edges.rotational, [csr(lowest), Pi] if self.degree > 1 else [Pi], waves)

    def regularity(self) -> Regularity:
        """E is singular as the gradient of a potential in ε is. In a solid H is too, as that of one in μ."""
        mesh, physics, axes = self.mesh, self.physics, slice(self.mesh.dimension)
        (where,) = essential(mesh, {"conductor": physics.conductor}, ["conductor"], physics.periodic)
        materials = sorted([self.epsilon, self.mu][: mesh.dimension - 1], key=lambda each: -_contrast(each.at_centres))
        return Regularity(
            stiffness=Coefficient(materials[0].name, materials[0].part(axes)),
            coefficients=[Coefficient(each.name, each.part()) for each in (self.epsilon, self.mu)],
            fixed=where.dirichlet,
            pinned=where.pinned,
            markers=markers(mesh, physics.conductor),
            periodic=where.periodic,
            reflects=all(each.degree == 0 and each.at_centres.ndim == 2 for each in (self.epsilon, self.mu)),
            finest=_FINEST,
            energy_fields=self._energy_fields,
        )

    def _energy_fields(self, eigenvalues: Array, coefficients: Array, sample: Sample) -> Array:
        """k₀ √ε E and curl E / √μ."""
        element, sample = self.edges.element, replace(sample, mesh=self.edges.mesh)
        local = coefficients[self.edges.edges.cell_nodes[sample.cells]]
        tables = (np.tensordot(local, table[..., 0], (1, 0)) for table in element.tabulate(sample.rule.X))
        E, curl_E = element.mapped(sample, *(table.transpose(1, 2, 3, 0) for table in tables))
        epsilon, nu = (_size(values).mean(axis=0) for values in (self.epsilon(sample), self.nu.at(sample)))
        return np.hstack([np.sqrt(abs(eigenvalues)[:, None, None, None] * epsilon) * E, np.sqrt(nu) * curl_E])

    def modes(self, result: Result) -> MaxwellModes:
        own = {"coefficients": self.unknowns.extension @ result.vectors, "functions": self.edges.edges.cell_nodes}
        return at_nodes(MaxwellModes(**shared_fields(result, self.edges, self.epsilon, self.mu) | own), "E")

    def eigenvalue_at(self, hertz: float) -> float:
        return float(np.copysign((2 * np.pi * hertz * metres_in(self.mesh) / SPEED_OF_LIGHT) ** 2, hertz))


def _size(material: Array) -> Array:
    """A scalar, or the mean of a matrix's diagonal."""
    return material if material.ndim == 2 else np.trace(material) / len(material)


def _contrast(material: Array) -> float:
    return float(_size(material).max() / _size(material).min())

"""Fields (E_t, i E_z) exp(iβz) on a cross-section.

At a fixed β the modes are the eigenvectors of a Hermitian pencil. With w = ∇E_z − βE_t, whose quarter turn n × w is the
transverse part of the curl,

    ∫ μ_z⁻¹ |curl E_t|² + (n × w) · μ_t⁻¹ (n × w) = λ ∫ E_t · ε_t E_t + ε_z |E_z|²,    λ = k₀².
"""

import scipy.sparse as sp

from femgrass.equations.maxwell.cavity import Cavity
from femgrass.equations.maxwell.materials import AXIS, PLANE
from femgrass.fem.assembly import scalar
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.edge_elements.assembly import assemble
from femgrass.fem.sample import determinant
from femgrass.linalg.ldl.factor import Analysis
from femgrass.linalg.sparse import csr
from femgrass.linalg.types import Array, BlockMap, Matrix

_LEAST_SHIFT = 0.01  # Of k₀². A σ nearer to 0 would leave A − σM all but singular on the kernel.


class Waveguide:
    """The pencil (A₀ + βA₁ + β²A₂, M) on the unknowns of E_t and then those of E_z."""

    def __init__(self, section: Cavity) -> None:
        edges, epsilon_z = section.edges, Coefficient("permittivity", section.epsilon.part(AXIS))
        C, M_t = section.matrices()
        N = assemble(edges.edges, edges.unknowns, section.nu, section.mu.part(PLANE, _turned_inverse))[1]
        self.G = edges.gradient(edges.potentials)
        NG, nothing = N @ self.G, sp.csr_array((self.G.shape[1],) * 2)
        M_z = nothing
        if edges.potentials.size:
            M_z = scalar.assemble(scalar.Operator(epsilon_z, epsilon_z), edges.nodes, edges.potentials)[1]
        self.A0, self.A2 = csr(sp.block_diag([C, self.G.T.conj() @ NG])), csr(sp.block_diag([N, nothing]))
        self.A1, self.M = csr(-sp.block_array([[None, NG], [NG.T.conj(), None]])), csr(sp.block_diag([M_t, M_z]))
        self.index_squared = section.epsilon.largest * section.mu.largest

    def A(self, beta: float) -> Matrix:
        return csr(self.A0 + beta * self.A1 + beta**2 * self.A2)

    def kernel(self, beta: float) -> Matrix:
        """The gradients of φ exp(iβz)."""
        return csr(sp.vstack([self.G, beta * sp.eye_array(self.G.shape[1])]))

    def slopes(self, beta: float, X: Array) -> Array:
        """dλ/dβ² of normalised eigenvectors."""
        return (X.conj() * (self.A1 @ X / (2 * beta) + self.A2 @ X)).sum(axis=0).real

    def count(self, beta: float, value: float) -> int:
        """The modes with λ(β) below a positive value, by Sylvester's law."""
        return Analysis(self.A(beta), self.M).factorise(value).negative - self.G.shape[1]

    def preconditioner(self, beta: float, target: float) -> BlockMap:
        """(A − σM)⁻¹ for σ just below the light line, above which the λ crowd. Beside the kernel it is definite."""
        analysis, margin = Analysis(self.A(beta), self.M), 1e-3
        while (sigma := (1 - margin) * beta**2 / self.index_squared) > _LEAST_SHIFT * target:
            if (factors := analysis.factorise(sigma)).negative == self.G.shape[1]:
                return factors
            margin *= 10
        return analysis.factorise(-_LEAST_SHIFT * target)


def _turned_inverse(mu: Array) -> Array:
    """Rᵀμ⁻¹R for the quarter turn R."""
    return 1 / mu if mu.ndim == 2 else mu / determinant(mu)

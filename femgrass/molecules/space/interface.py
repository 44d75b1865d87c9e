"""What the energy terms need from a discretisation.

Blocks of coefficients are n × N. A *field* holds one value for each of the q quadrature points, and the values of a
block are N × q, one field for each orbital.
"""

from collections.abc import Callable
from typing import Protocol

from femgrass.linalg.types import Array, Matrix


class Space(Protocol):
    """Finite elements with basis functions b₁ … bₙ and a quadrature rule."""

    size: int
    weights: Array
    M: Matrix | None  # None stands for the identity.

    def values(self, Phi: Array) -> Array:
        """The orbitals at the quadrature points."""

    def load(self, values: Array, potential: Array | None = None) -> Array:
        """The block of ∫ bᵢ V f for each field f."""

    def project(self, values: Array) -> Array:
        """The block nearest to the fields in L²."""

    def kinetic_energy(self, Phi: Array) -> float:
        """Σ ½ ∫ |∇φ|² over the columns."""

    def add_kinetic(self, Phi: Array, out: Array) -> None:
        """Add the block of ½ ∫ ∇bᵢ·∇φ to `out`."""

    def coulomb(self, charge: Array) -> Array:
        """The potential ∫ ρ(y) / |x − y| dy in free space, of one field or of several. The map is symmetric."""

    def preconditioner(self, shifts: Array) -> Callable[[Array], Array]:
        """About (−½Δ + σ)⁻¹, with one positive shift σ for each column or one for all."""

    def near(self, center: Array, radius: float) -> tuple[Array, Array]:
        """Indices of the m quadrature points in a ball, and their 3 × m offsets from its centre."""

    def interpolate(self, field: Array, points: Array) -> Array:
        """A field at any 3 × m points."""


class Differentiable(Protocol):
    """A space that can also differentiate fields, as gradient corrections need."""

    def gradient(self, field: Array) -> Array:
        """Its 3 × q components."""

    def divergence(self, flux: Array) -> Array:
        """Minus the adjoint of `gradient` under the quadrature."""

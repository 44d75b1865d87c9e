"""The local terms of the energy that involve the electrons alone."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.energy.orbitals import Orbitals, Part
from femgrass.molecules.space.interface import Differentiable
from femgrass.molecules.xc.functionals import Model
from femgrass.molecules.xc.pointwise import Pointwise, evaluate


def kinetic(orbitals: Orbitals) -> Part:
    """f Σ ½ ∫ |∇φᵢ|²."""
    space = orbitals.space
    energy = orbitals.occupation * space.kinetic_energy(orbitals.Phi)
    return Part(energy, add=lambda other, out: space.add_kinetic(other.Phi, out))


def hartree(orbitals: Orbitals) -> Part:
    """½ ∬ ρ(x) ρ(y) / |x − y|."""
    potential = orbitals.space.coulomb(orbitals.density)
    return Part(float(orbitals.charges @ potential) / 2, potential)


@dataclass(frozen=True)
class ExchangeCorrelation:
    """∫ e(ρ, ∇ρ), whose potential is V = ∂e/∂ρ − div ∂e/∂∇ρ.

    The gradient is taken of the density and not of each orbital, as White and Bird do: it costs what one orbital does.
    """

    model: Model
    faint: float
    holes: Array | slice = field(default_factory=lambda: slice(0))  # Points at which the gradient counts as zero.

    def __call__(self, orbitals: Orbitals) -> Part:
        energy, potentials, _ = self._pointwise(orbitals)[0]
        return Part(float(orbitals.space.weights @ energy), potentials)

    def add_stress(self, orbitals: Orbitals, out: Array) -> None:
        """σ = ρV − e + (∂e/∂∇ρ) ∇ρᵀ, whose divergence is ρ∇V."""
        (energy, potentials, fluxes), gradients = self._pointwise(orbitals)
        out[range(3), range(3)] += np.einsum("sq,sq->q", orbitals.densities, potentials) - energy
        for spin, gradient in enumerate(gradients):
            for k in range(3):
                out[k] += fluxes[spin, k] * gradient

    def _pointwise(self, orbitals: Orbitals) -> tuple[Pointwise, list[Array]]:
        space, densities = cast(Differentiable, orbitals.space), orbitals.densities
        gradients = [space.gradient(density) for density in densities] if self.model.gradients else []
        for gradient in gradients:
            gradient[:, self.holes] = 0
        found = evaluate(self.model, densities, gradients, self.faint)
        for spin in range(len(gradients)):
            found.potentials[spin] -= space.divergence(found.fluxes[spin])
        return found, gradients

"""The terms of the energy that involve the electrons alone.

Each orbital holds f electrons (2, or 1 if there is only one), so the density is ρ = f Σ φᵢ². A term returns its
energy together with its part of the operator A(Φ); the derivative of the energy is 2f A(Φ)Φ. All terms depend on ΦΦᵀ
alone, and hold for blocks that are not orthonormal, which is how SCF represents mixed states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femgrass.linalg.blocks import sum_of_squares
from femgrass.linalg.threads import over_rows, tiles
from femgrass.linalg.types import Array
from femgrass.molecules.energy.xc import Functional, slater_vwn, teter_pade
from femgrass.molecules.space.interface import Space

_PAIRS = 8  # So many Poisson solves of the exchange term run side by side.


class Orbitals:
    """A block with its values at the quadrature points."""

    def __init__(self, space: Space, Phi: Array, occupation: int) -> None:
        self.space, self.Phi, self.occupation = space, Phi, occupation
        self.values = space.values(Phi)

    @cached_property
    def density(self) -> Array:
        return sum_of_squares(self.values.T, self.occupation)

    @cached_property
    def _charges(self) -> Array:
        return self.space.weights * self.density

    def integrate(self, potential: Array) -> float:
        """∫ ρ V."""
        return float(self._charges @ potential)


@dataclass(frozen=True)
class Part:
    """A term's energy, and its operator: a multiplying potential, or a function that adds A(Φ)X to a block."""

    energy: float
    potential: Array | None = None
    add: Callable[[Orbitals, Array], object] | None = None


Term = Callable[[Orbitals], Part]


def kinetic(orbitals: Orbitals) -> Part:
    """f Σ ½ ∫ |∇φᵢ|²."""
    space = orbitals.space
    energy = orbitals.occupation * space.kinetic_energy(orbitals.Phi)
    return Part(energy, add=lambda other, out: space.add_kinetic(other.Phi, out))


def hartree(orbitals: Orbitals) -> Part:
    """½ ∬ ρ(x) ρ(y) / |x − y|."""
    potential = orbitals.space.coulomb(orbitals.density)
    return Part(orbitals.integrate(potential) / 2, potential)


def local_density(functional: Functional) -> Term:
    """∫ ρ ε(ρ)."""

    def term(orbitals: Orbitals) -> Part:
        density = orbitals.density
        per_electron, potential = np.empty((2, len(density)))

        def task(points: slice) -> None:
            for at in tiles(points, 10):  # Pieces that stay in the cache through the functional's chain of operations.
                per_electron[at], potential[at] = functional(density[at])

        over_rows(task, len(density), work=20 * len(density))
        return Part(orbitals.integrate(per_electron), potential)

    return term


def exact_exchange(orbitals: Orbitals) -> Part:
    """−(f / 2) Σᵢⱼ ∬ φᵢ(x) φⱼ(x) φᵢ(y) φⱼ(y) / |x − y|."""
    space, phi = orbitals.space, orbitals.values

    def exchanged(other: Orbitals) -> Array:
        own = other is orbitals  # Then the pairs (i, j) and (j, i) share one Poisson solve.
        fields = np.zeros_like(other.values)
        for i, psi in enumerate(other.values):
            partners = phi[: i + 1] if own else phi
            for first in range(0, len(partners), _PAIRS):
                for j, potential in enumerate(space.coulomb(psi * partners[first : first + _PAIRS]), first):
                    fields[i] -= potential * phi[j]
                    if own and j < i:
                        fields[j] -= potential * psi
        return space.load(fields)

    kept = exchanged(orbitals)
    energy = orbitals.occupation / 2 * float(np.einsum("ni,ni->", orbitals.Phi, kept))
    return Part(energy, add=lambda other, out: np.add(out, kept if other is orbitals else exchanged(other), out=out))


MODELS: dict[str, dict[str, Term]] = {  # how the electrons interact
    "lda": {"hartree": hartree, "exchange-correlation": local_density(teter_pade)},
    "lda-vwn": {"hartree": hartree, "exchange-correlation": local_density(slater_vwn)},
    "hf": {"hartree": hartree, "exchange": exact_exchange},
}

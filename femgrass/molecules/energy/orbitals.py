"""What a term of the energy is given, and what it gives back.

An orbital holds f electrons: 2 in a closed shell, or 1 of its own spin. The density is ρ = f Σ φᵢ². A term returns its
energy together with its part of the operator A(Φ); the derivative of the energy is 2f A(Φ)Φ. All terms depend on each
spin's ΦΦᵀ alone, and hold for blocks that are not orthonormal, which is how SCF represents mixed states.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femgrass.linalg.blocks import sum_of_squares
from femgrass.linalg.types import Array
from femgrass.molecules.space.interface import Space


def columns_by_spin(spins: Array) -> dict[int, slice | Array]:
    """The columns of each spin that occurs: 0 is up or a closed shell, 1 is down. A slice spares a copy."""
    columns = {spin: own for spin in (0, 1) if len(own := np.flatnonzero(spins == spin))}
    return {s: slice(own[0], own[-1] + 1) if np.ptp(own) < len(own) else own for s, own in columns.items()}


class Orbitals:
    """A block with the spin of each column, and its values at the quadrature points."""

    def __init__(self, space: Space, Phi: Array, spins: Array, occupation: int) -> None:
        self.space, self.Phi, self.occupation, self.columns = space, Phi, occupation, columns_by_spin(spins)

    @cached_property
    def values(self) -> Array:
        return self.space.values(self.Phi)

    @cached_property
    def densities(self) -> Array:
        """One field for a closed shell, else one for each spin."""
        if self.occupation == 2:
            return sum_of_squares(self.values.T, 2)[None]
        return np.array([sum_of_squares(self.values[self.columns.get(spin, slice(0))].T, 1) for spin in (0, 1)])

    @cached_property
    def density(self) -> Array:
        return self.densities[0] if self.occupation == 2 else self.densities.sum(axis=0)

    @cached_property
    def charges(self) -> Array:
        """The electrons that each quadrature point stands for."""
        return self.space.weights * self.density


@dataclass(frozen=True)
class Part:
    """A term's energy, and its operator: a multiplying potential, or a function that adds A(Φ)X to a block."""

    energy: float
    potential: Array | None = None  # One field, or one for each density.
    add: Callable[[Orbitals, Array], object] | None = None


Term = Callable[[Orbitals], Part]


def total_potential(parts: Iterable[Part]) -> Array:
    """One field for both spins, or one for each."""
    first, *rest = (part.potential for part in parts if part.potential is not None)
    return np.atleast_2d(sum(rest, first))


def apply(parts: Iterable[Part], orbitals: Orbitals, potential: Array | None = None) -> Array:
    """The sum of the parts' operators on a block. Their `total_potential` takes one pass over the points."""
    parts, load = list(parts), orbitals.space.load
    potential = total_potential(parts) if potential is None else potential
    if len(potential) == 1 or len(orbitals.columns) == 1:
        block = load(orbitals.values, potential[min(orbitals.columns) % len(potential)])
    else:
        block = np.empty_like(orbitals.Phi)
        for spin, own in orbitals.columns.items():
            block[:, own] = load(orbitals.values[own], potential[spin])
    for part in parts:
        if part.add:
            part.add(orbitals, block)
    return block

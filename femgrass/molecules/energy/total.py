"""A molecule's energy as a sum of terms, in the form that `minimize` takes."""

from collections.abc import Iterable

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.energy.electrons import MODELS, Orbitals, Part, Term, kinetic
from femgrass.molecules.energy.ions import LocalPotential, NonlocalPotential, Repulsion
from femgrass.molecules.space.interface import Space
from femgrass.molecules.system import System


def apply(parts: Iterable[Part], orbitals: Orbitals) -> Array:
    """The sum of the parts' operators on a block. All potentials share one pass over the quadrature points."""
    parts = list(parts)
    potentials = [part.potential for part in parts if part.potential is not None]
    block = orbitals.space.load(orbitals.values, sum(potentials[1:], potentials[0]))
    for part in parts:
        if part.add:
            part.add(orbitals, block)
    return block


class Energy:
    """E(Φ) for fixed ions on a fixed space."""

    def __init__(self, space: Space, system: System) -> None:
        self.space, self.occupation = space, system.occupation
        self.ionic: dict[str, LocalPotential | NonlocalPotential | Repulsion] = {
            "local": LocalPotential(space, system.ions, system.positions)
        }
        if any(ion.channels for ion in system.ions):
            self.ionic["nonlocal"] = NonlocalPotential(space, system.ions, system.positions)
        self.ionic["ion-ion"] = Repulsion(system.ions, system.positions)
        interaction = MODELS[system.model] if system.electrons > 1 else {}  # Exchange cancels a lone electron's field.
        self.terms: dict[str, Term] = {"kinetic": kinetic, **interaction, **self.ionic}

    def orbitals(self, Phi: Array) -> Orbitals:
        return Orbitals(self.space, Phi, self.occupation)

    def parts(self, orbitals: Orbitals) -> dict[str, Part]:
        return {name: term(orbitals) for name, term in self.terms.items()}

    def __call__(self, Phi: Array) -> tuple[float, Array]:
        """E(Φ) and A(Φ)Φ."""
        orbitals = self.orbitals(Phi)
        parts = self.parts(orbitals).values()
        return sum(part.energy for part in parts), apply(parts, orbitals)

    def operator(self, Phi: Array) -> "Hamiltonian":
        return Hamiltonian(self, Phi)


class Hamiltonian:
    """X ↦ A(Φ)X, with the energies and the forces at Φ."""

    def __init__(self, energy: Energy, Phi: Array) -> None:
        self._energy, self.orbitals = energy, energy.orbitals(Phi)
        self._parts = energy.parts(self.orbitals)

    def __call__(self, X: Array) -> Array:
        return apply(self._parts.values(), self._energy.orbitals(X))

    def terms(self) -> dict[str, float]:
        return {name: part.energy for name, part in self._parts.items()}

    def forces(self) -> Array:
        """At a minimum only the ions' terms give any (Hellmann and Feynman)."""
        return np.sum([term.forces(self.orbitals) for term in self._energy.ionic.values()], axis=0)

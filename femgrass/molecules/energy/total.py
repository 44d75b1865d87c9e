"""A molecule's energy as a sum of terms, in the form that `minimize` takes."""

from copy import copy
from dataclasses import replace

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.energy.electrons import ExchangeCorrelation, hartree, kinetic
from femgrass.molecules.energy.exchange import exact_exchange
from femgrass.molecules.energy.ions import LocalPotential, NonlocalPotential, Repulsion
from femgrass.molecules.energy.orbitals import Orbitals, Part, Term, apply, total_potential
from femgrass.molecules.space.interface import Space
from femgrass.molecules.system import System
from femgrass.molecules.xc.functionals import MODELS, slater

_FAINT = (
    1e-3  # Times the accuracy: gradient corrections fade out below this density, which moves no energy that counts.
)


class Energy:
    """E(Φ) for fixed ions on a fixed space. Exact exchange may have a coarser quadrature, that of `pair_space`."""

    def __init__(self, space: Space, system: System, pair_space: Space | None = None) -> None:
        self.space, self.system, model = space, system, MODELS[system.model]
        self.ionic: dict[str, LocalPotential | NonlocalPotential | Repulsion] = {
            "local": LocalPotential(space, system.ions, system.positions)
        }
        if any(ion.channels for ion in system.ions):
            self.ionic["nonlocal"] = NonlocalPotential(space, system.ions, system.positions)
        self.ionic["ion-ion"] = Repulsion(system.ions, system.positions)
        self.terms: dict[str, Term] = {"kinetic": kinetic, "hartree": hartree}
        if model.functionals:
            self.terms["exchange-correlation"] = ExchangeCorrelation(model, _FAINT * system.accuracy)
        if model.exact_exchange:
            self.terms["exchange"] = exact_exchange(pair_space or space, model.exact_exchange)
        self.terms |= self.ionic

    def orbitals(self, Phi: Array, spin: int | None = None) -> Orbitals:
        """A block of one spin, or with the system's pattern of spins."""
        spins = np.resize(self.system.spins if spin is None else spin, Phi.shape[1])
        return Orbitals(self.space, Phi, spins, self.system.occupation)

    def parts(self, orbitals: Orbitals) -> dict[str, Part]:
        return {name: term(orbitals) for name, term in self.terms.items()}

    def __call__(self, Phi: Array) -> tuple[float, Array]:
        """E(Φ) and A(Φ)Φ."""
        orbitals = self.orbitals(Phi)
        parts = self.parts(orbitals).values()
        return sum(part.energy for part in parts), apply(parts, orbitals)

    def spin_up_gradient(self, Phi: Array, density: Array) -> Array:
        """A(Φ)Φ for the up spins of a closed shell, if the down spins move the other way and so keep this density."""
        orbitals = Orbitals(self.space, Phi, np.zeros(Phi.shape[1]), 1)
        np.maximum(density - orbitals.densities[0], 0, out=orbitals.densities[1])
        return apply(self.parts(orbitals).values(), orbitals)

    def with_local_exchange(self) -> "Energy":
        """A hybrid's cheap likeness, with Slater's exchange in place of the exact one."""
        model, other = MODELS[self.system.model], copy(self)
        local = replace(model, functionals=(*model.functionals, (model.exact_exchange, slater)))
        other.terms = {name: term for name, term in self.terms.items() if name != "exchange"}
        other.terms["exchange-correlation"] = ExchangeCorrelation(local, _FAINT * self.system.accuracy)
        return other

    def operator(self, Phi: Array) -> "Hamiltonian":
        return Hamiltonian(self, Phi)


class Hamiltonian:
    """X ↦ A(Φ)X, with the energies at Φ."""

    def __init__(self, energy: Energy, Phi: Array) -> None:
        self.energy, self.orbitals = energy, energy.orbitals(Phi)
        self.parts = energy.parts(self.orbitals)
        self._potential = total_potential(self.parts.values())

    def __call__(self, X: Array, spin: int | None = None) -> Array:
        return apply(self.parts.values(), self.energy.orbitals(X, spin), self._potential)

    def terms(self) -> dict[str, float]:
        return {name: part.energy for name, part in self.parts.items()}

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

_FAINT = 1e-3  # Times the accuracy, the density below which gradient corrections fade out. Little energy is out there.
_FAINT_IN_HESSIAN = 1e-3  # electrons per bohr³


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

    def for_hessian(self, exact: bool) -> "Energy":
        """Unless `exact`, a hybrid has Slater's exchange in place of the exact one, which makes it cheap.

        Where a spin's density is low and flat, a gradient correction outweighs the kinetic energy of any short ripple.
        That happens in the tail, and in the hole that a projector leaves at its nucleus. Those directions of negative
        curvature hold no energy to speak of, so here the correction is left out in both.
        """
        model, other = MODELS[self.system.model], copy(self)
        other.terms = dict(self.terms)
        if not exact:
            model = replace(model, functionals=(*model.functionals, (model.exact_exchange, slater)))
            del other.terms["exchange"]
        if model.functionals:
            sites = zip(self.system.ions, self.system.positions, strict=True)
            holes = [self.space.near(x, ion.channels[0].radius / 2 if ion.channels else 0)[0] for ion, x in sites]
            other.terms["exchange-correlation"] = ExchangeCorrelation(model, _FAINT_IN_HESSIAN, np.hstack(holes))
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

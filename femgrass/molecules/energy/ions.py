"""The terms of the energy that involve the ions.

Each also gives its forces, −∂E/∂R at fixed orbitals and mesh: `pulls` those of short range point by point, and `forces`
the rest.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from femgrass.linalg.blocks import combine, local_products
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.pseudo import (
    Channel,
    Pseudopotential,
    gaussian_charge,
    gaussian_potential,
    gaussian_potential_slope,
)
from femgrass.molecules.energy.orbitals import Orbitals, Part
from femgrass.molecules.space.interface import Space

_RANGE = 6  # in standard deviations; a Gaussian has fallen to 1e-8 there
_PROJECTOR_RANGE = 8  # The same for a Gaussian times a polynomial.
_NARROWEST_CLOUD = 0.7  # bohr; about the width of a valence shell, which the cloud is to cancel
_CLOUD_TO_CORE = 1.5  # A cloud is wider than its ion, so that its own range covers the rest of the potential.


class Pull(NamedTuple):
    """The force between an ion and the electrons at the m points near it, with the quadrature's weights."""

    atom: int
    near: Array
    force: Array  # 3 × m, on the ion
    energy: Array | float = 0  # m, of a non-local term


def _pairs(ions: Sequence[Pseudopotential], positions: Array) -> tuple[Array, Array, Array]:
    """ZₐZ_b, Rₐ − R_b and |Rₐ − R_b| for all pairs."""
    charges = [ion.charge for ion in ions]
    offsets = positions[:, None] - positions
    return np.outer(charges, charges), offsets, np.linalg.norm(offsets, axis=2)


class Repulsion:
    """Σ ZₐZ_b / |Rₐ − R_b| over pairs of ions."""

    def __init__(self, ions: Sequence[Pseudopotential], positions: Array) -> None:
        products, offsets, distances = _pairs(ions, positions)
        np.fill_diagonal(distances, np.inf)
        self._energy = float((products / distances).sum() / 2)
        self._forces = np.einsum("ab,abk->ak", products / distances**3, offsets)

    def __call__(self, orbitals: Orbitals) -> Part:
        return Part(self._energy)

    def forces(self, orbitals: Orbitals) -> Array:
        return self._forces

    def pulls(self, orbitals: Orbitals) -> Iterator[Pull]:
        return iter(())


class LocalPotential:
    """∫ ρ Σₐ Vₐ(|x − Rₐ|).

    The long tail of each Vₐ is the potential of a Gaussian cloud, and the clouds g go through the same discrete
    Poisson solve as the electrons. The energy also gains the error of that solve in ½ ∬ g g / |x − y|, which is known
    in closed form. Together with the Hartree term, the solve then errs only on the small, neutral charge ρ − g.
    """

    def __init__(self, space: Space, ions: Sequence[Pseudopotential], positions: Array) -> None:
        self._space, self._ions, self._positions = space, ions, positions
        self._widths = np.array([max(_NARROWEST_CLOUD, _CLOUD_TO_CORE * ion.radius) for ion in ions])
        self.clouds, short_range = np.zeros((2, len(space.weights)))
        for ion, width, near, _, r in self._neighbourhoods():
            self.clouds[near] += ion.charge * gaussian_charge(r, width)
            short_range[near] += ion.local(r) + ion.charge * gaussian_potential(r, width)
        self.long_range = -space.coulomb(self.clouds)
        self._potential = short_range + self.long_range
        products, offsets, distances = _pairs(ions, positions)
        widths = np.hypot.outer(self._widths, self._widths)
        exact = (products * gaussian_potential(distances, widths)).sum()
        self._correction = -float((space.weights * self.clouds) @ self.long_range + exact) / 2
        self._pair_forces = np.einsum("ab,abk->ak", products * gaussian_potential_slope(distances, widths), offsets)

    def _neighbourhoods(self) -> Iterator[tuple[Pseudopotential, float, Array, Array, Array]]:
        for ion, position, width in zip(self._ions, self._positions, self._widths, strict=True):
            near, offsets = self._space.near(position, _RANGE * width)
            yield ion, width, near, offsets, np.sqrt(np.einsum("km,km->m", offsets, offsets))

    def __call__(self, orbitals: Orbitals) -> Part:
        return Part(float(orbitals.charges @ self._potential) + self._correction, self._potential)

    def forces(self, orbitals: Orbitals) -> Array:
        potential = self._space.weights * self._space.coulomb(orbitals.density - self.clouds)
        on_clouds = [
            offsets @ (ion.charge * gaussian_charge(r, width) / width**2 * potential[near])
            for ion, width, near, offsets, r in self._neighbourhoods()
        ]
        return np.array(on_clouds) + self._pair_forces

    def pulls(self, orbitals: Orbitals) -> Iterator[Pull]:
        for atom, (ion, width, near, offsets, r) in enumerate(self._neighbourhoods()):
            slope = ion.local_slope(r) + ion.charge * gaussian_potential_slope(r, width)
            yield Pull(atom, near, offsets * (slope * orbitals.charges[near]))


class NonlocalPotential:
    """f Σ ⟨φ|pᵢ⟩ hᵢⱼ ⟨pⱼ|φ⟩ over the orbitals and the projectors of all ions."""

    def __init__(self, space: Space, ions: Sequence[Pseudopotential], positions: Array) -> None:
        self._space, self._ions, self._positions = space, ions, positions
        self._h = block_diag(*(channel.coupling() for ion in ions for channel in ion.channels))
        self._P = np.empty((space.size, len(self._h)), order="F")
        columns = iter(self._P.T)
        for _, channel, near, offsets in self._neighbourhoods():
            for projector in channel.projectors(offsets):
                field = np.zeros((1, len(space.weights)))
                field[0, near] = projector
                next(columns)[:] = space.load(field)[:, 0]

    def _neighbourhoods(self) -> Iterator[tuple[int, Channel, Array, Array]]:
        for atom, (ion, position) in enumerate(zip(self._ions, self._positions, strict=True)):
            for channel in ion.channels:
                yield atom, channel, *self._space.near(position, _PROJECTOR_RANGE * channel.radius)

    def __call__(self, orbitals: Orbitals) -> Part:
        own = local_products([(self._P, orbitals.Phi)])[0]

        def add(other: Orbitals, out: Array) -> None:
            overlaps = own if other is orbitals else local_products([(self._P, other.Phi)])[0]
            combine((self._P, self._h @ overlaps), (out, 1), out=out)

        return Part(orbitals.occupation * float(np.vdot(own, self._h @ own)), add=add)

    def forces(self, orbitals: Orbitals) -> Array:
        return np.zeros_like(self._positions)

    def pulls(self, orbitals: Orbitals) -> Iterator[Pull]:
        """The projectors are analytic, so a complex step gives their gradient: ∂p = Im p(x + iε) / ε."""
        step = 1e-30
        for atom, channel, near, offsets in self._neighbourhoods():
            weighted, projectors = orbitals.values[:, near] * self._space.weights[near], channel.projectors(offsets)
            partner = orbitals.occupation * channel.coupling() @ (projectors @ weighted.T) @ weighted
            slopes = [channel.projectors(offsets + 1j * step * e[:, None]).imag / step for e in np.eye(3)]
            yield Pull(atom, near, 2 * (slopes * partner).sum(axis=1), (projectors * partner).sum(axis=0))

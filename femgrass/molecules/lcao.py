"""The best linear combinations of atomic orbitals in the potential of the superposed atoms."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.atom import Shell, solve_atom
from femgrass.molecules.atoms.harmonics import solid_harmonics
from femgrass.molecules.energy.electrons import kinetic
from femgrass.molecules.energy.orbitals import Part, apply
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.space.interface import Space
from femgrass.molecules.system import System
from femgrass.molecules.xc.functionals import MODELS
from femgrass.molecules.xc.pointwise import evaluate

_RADIUS = 9.0  # bohr; atomic orbitals are faded out by here
_BATCH = 16  # Atomic orbitals whose values are in memory at once.
_DEPENDENT = 1e-10  # Combinations with a smaller squared norm are rounding.


def _atomic_orbitals(space: Space, system: System) -> tuple[Array, Array]:
    """The block of all atomic orbitals, and the sum of the atoms' densities: in all, and up less down."""
    block = np.empty((space.size, system.atomic_orbitals), order="F")
    densities, filled = np.zeros((2, len(space.weights))), 0
    moments = np.zeros(len(system.ions)) if system.moments is None else system.moments
    for ion, position, moment in zip(system.ions, system.positions, moments, strict=True):
        near, offsets = space.near(position, _RADIUS)
        r = np.sqrt(np.einsum("km,km->m", offsets, offsets))
        table = np.geomspace(ion.smallest_radius / 50, _RADIUS, 2000)
        shells = solve_atom(ion)
        for shell, unpaired in zip(shells, _unpaired(shells, moment), strict=True):
            radial = np.interp(r, table, shell.radial(table) * (1 - (table / _RADIUS) ** 6) ** 2)
            fields = np.zeros((2 * shell.l + 1, len(space.weights)))
            fields[:, near] = radial * solid_harmonics(shell.l, offsets)
            one_electron = (radial * r**shell.l) ** 2 / (4 * np.pi)
            densities[0, near] += shell.electrons * one_electron
            if unpaired:
                densities[1, near] += unpaired * one_electron
            block[:, filled : filled + len(fields)] = space.project(fields)
            filled += len(fields)
    return block, densities


def _unpaired(shells: list[Shell], moment: float) -> Array:
    """An atom's moment, shared among its open shells, or among all if none is open."""
    electrons = np.array([shell.electrons for shell in shells])
    room = np.minimum(electrons, [4 * shell.l + 2 for shell in shells] - electrons)
    shares = room if room.any() else electrons
    return np.clip(moment * shares / shares.sum(), -electrons, electrons)


def _screening(space: Space, system: System, density: Array, spin_density: Array) -> Array:
    """The Hartree and LDA potential, for both spins or for each."""
    if system.electrons == 1:
        return np.zeros((1, len(density)))
    polarised = len(system.sizes) == 2 and spin_density.any()
    densities = np.maximum([density + spin_density, density - spin_density], 0) / 2 if polarised else density[None]
    densities = densities * system.electrons / (system.electrons + system.charge)
    return space.coulomb(densities.sum(axis=0)) + evaluate(MODELS["lda"], densities).potentials


class AtomicStart(NamedTuple):
    """Ritz values and vectors: the lowest of each spin, and the other, antibonding ones that spin down has."""

    levels: Array
    Phi: Array
    empty_levels: Array
    empty: Array


def atomic_start(energy: Energy) -> AtomicStart:
    """The Rayleigh-Ritz step."""
    space, system = energy.space, energy.system
    X, densities = _atomic_orbitals(space, system)
    overlaps, U = np.linalg.eigh(X.T @ (X if space.M is None else space.M @ X))
    independent = overlaps > _DEPENDENT * overlaps[-1]
    U = U[:, independent] / np.sqrt(overlaps[independent])
    if U.shape[1] < system.sizes[0]:
        raise InputError(f"the mesh is too coarse to hold {system.sizes[0]} orbitals")
    ritz = [np.linalg.eigh(U.T @ _projected(energy, V, X) @ U) for V in _screening(space, system, *densities)]
    chosen = [(levels[:size], U @ C[:, :size]) for size, (levels, C) in zip(system.sizes, cycle(ritz), strict=False)]
    levels, C = (np.hstack(parts) for parts in zip(*chosen, strict=True))
    (others, rest), filled = ritz[-1], system.electrons - system.sizes[0]
    return AtomicStart(levels, (C.T @ X.T).T, others[filled:], ((U @ rest[:, filled:]).T @ X.T).T)


def _projected(energy: Energy, screening: Array, X: Array) -> Array:
    """XᵀAX."""
    rows = []
    for start in range(0, X.shape[1], _BATCH):
        batch = energy.orbitals(X[:, start : start + _BATCH], spin=0)
        parts = [term(batch) for term in (kinetic, *energy.ionic.values())]
        rows.append(apply([*parts, Part(0, screening)], batch).T @ X)
    return np.vstack(rows)

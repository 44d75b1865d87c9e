"""The start: the best combinations of atomic orbitals in the potential of the superposed atoms."""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.atom import solve_atom
from femgrass.molecules.atoms.harmonics import solid_harmonics
from femgrass.molecules.energy.electrons import Part, kinetic
from femgrass.molecules.energy.total import Energy, apply
from femgrass.molecules.energy.xc import teter_pade
from femgrass.molecules.space.interface import Space
from femgrass.molecules.system import System

_RADIUS = 9.0  # Atomic orbitals are faded out by here.
_BATCH = 16


def _atomic_orbitals(space: Space, system: System) -> tuple[Array, Array]:
    """The block of all atomic orbitals, and the sum of the atoms' densities."""
    block = np.empty((space.size, system.atomic_orbitals), order="F")
    density, filled = np.zeros(len(space.weights)), 0
    for ion, position in zip(system.ions, system.positions, strict=True):
        near, offsets = space.near(position, _RADIUS)
        r = np.sqrt(np.einsum("km,km->m", offsets, offsets))
        table = np.geomspace(ion.smallest_radius / 50, _RADIUS, 2000)
        for shell in solve_atom(ion):
            radial = np.interp(r, table, shell.radial(table) * (1 - (table / _RADIUS) ** 6) ** 2)
            fields = np.zeros((2 * shell.l + 1, len(density)))
            fields[:, near] = radial * solid_harmonics(shell.l, offsets)
            density[near] += shell.electrons / (4 * np.pi) * (radial * r**shell.l) ** 2
            block[:, filled : filled + len(fields)] = space.project(fields)
            filled += len(fields)
    return block, density


def atomic_start(energy: Energy, system: System) -> tuple[Array, Array]:
    """The lowest Ritz values and vectors."""
    space, count = energy.space, system.orbitals
    X, density = _atomic_orbitals(space, system)
    density *= system.electrons / (system.electrons + system.charge)
    screening = [Part(0, space.coulomb(density) + teter_pade(density)[1])] if system.electrons > 1 else []
    rows = []
    for start in range(0, X.shape[1], _BATCH):
        batch = energy.orbitals(X[:, start : start + _BATCH])
        parts = [term(batch) for term in (kinetic, *energy.ionic.values())]
        rows.append(apply(parts + screening, batch).T @ X)
    overlaps, U = np.linalg.eigh(X.T @ (X if space.M is None else space.M @ X))
    independent = overlaps > 1e-10 * overlaps[-1]
    U = U[:, independent] / np.sqrt(overlaps[independent])
    if U.shape[1] < count:
        raise InputError(f"the mesh is too coarse to hold {count} orbitals")
    levels, V = np.linalg.eigh(U.T @ np.vstack(rows) @ U)
    return levels[:count], ((U @ V[:, :count]).T @ X.T).T

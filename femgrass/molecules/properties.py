"""What is read off a ground state: its dipole and spin, and what users should be told of it."""

import numpy as np

from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.elements import DEBYE
from femgrass.molecules.energy.orbitals import Orbitals
from femgrass.molecules.search import Stationary
from femgrass.molecules.space.grading import reach
from femgrass.molecules.system import System

_ROUGH_CORES = 5e-5  # hartree; what the quadrature misses of B3LYP in the hole of an atom such as N or F


def dipole(orbitals: Orbitals, system: System) -> Array:
    """Σ ZR − ∫ ρx in debye. That of an ion depends on the origin, which is that of the coordinates."""
    center, charges = system.positions.mean(axis=0), np.array([ion.charge for ion in system.ions])
    electrons = orbitals.space.near(center, np.inf)[1] @ orbitals.charges
    return (charges @ (system.positions - center) - electrons + system.charge * center) / DEBYE


def s_squared(orbitals: Orbitals) -> float:
    """⟨S²⟩ of the determinant: S(S + 1), and what the down orbitals have outside the span of the up ones."""
    if orbitals.occupation == 2:
        return 0.0
    up, down = (orbitals.Phi[:, orbitals.columns.get(spin, slice(0))] for spin in (0, 1))
    S, overlaps = (up.shape[1] - down.shape[1]) / 2, down.T @ Metric(orbitals.space.M).dual(up)
    return S * (S + 1) + max(down.shape[1] - float(np.vdot(overlaps, overlaps)), 0)


def warnings_for(state: Stationary, own_mesh: bool) -> list[str]:
    """Why a converged result may yet not be the one that was meant."""
    system, highest, notes = state.A.energy.system, state.result.eigenvalues.max(), []
    if state.lowest_occupied is False:
        closed = system.unpaired is None
        cause = "is probably not a closed shell" if closed else "of this model may have fractional occupations"
        notes.append(f"an empty orbital lies below the highest occupied one; the ground state {cause}")
    if state.spin_stable is False:
        notes.append(
            "the closed shell is unstable towards an open one: an unrestricted run or a higher multiplicity lies lower"
        )
    if system.has_rough_cores and system.accuracy < _ROUGH_CORES:
        notes.append(f"with pseudopotentials, b3lyp may err by {_ROUGH_CORES:g} hartree per atom whatever the accuracy")
    # The density of the highest orbital falls as exp(−2√(−2ε) r), which must be negligible at the wall.
    at_wall = np.exp(-2 * np.sqrt(max(-2 * highest, 0)) * reach(system))
    if state.result.converged and not own_mesh and at_wall >= system.accuracy:
        notes.append(
            f"the highest orbital is {'not' if highest >= 0 else 'barely'} bound ({highest:.3f} hartree), "
            "so the energy depends on the size of the box and may miss the accuracy"
        )
    return notes

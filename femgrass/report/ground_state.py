"""A molecule's ground state as tables and as JSON."""

from typing import Any

import numpy as np

from femgrass.molecules.ground_state import GroundState
from femgrass.report.solution import outcome
from femgrass.report.text import counted, print_table, say

_HARTREE = 27.211386245988  # electronvolt (CODATA 2018)
_SPINS = ("up", "down")


def ground_state_summary(state: GroundState, *, localize: bool) -> dict[str, Any]:
    """The content of the JSON."""
    names = ("terms", "forces", "symbols", "positions", "electrons", "model", "multiplicity", "dipole", "s_squared")
    names_of_levels = ("spins", "empty_energies", "empty_spins", "gap", "lowest_occupied", "verified", "spin_stable")
    names_of_run = ("method", "converged", "status", "iterations", "residuals", "dofs")
    content = {"energy": state.energy, "orbital_energies": state.eigenvalues}
    content |= {name: getattr(state, name) for name in (*names, *names_of_levels, *names_of_run)}
    return content | ({"localized_centers": state.localized_centers()} if localize else {})


def print_ground_state(state: GroundState, source: str, *, localize: bool) -> None:
    """What was solved; the energies, the levels and the forces; and how the run ended."""
    atoms, electrons = counted(len(state.symbols), "atom"), counted(state.electrons, "electron")
    model = state.model if state.spins is None else f"multiplicity {state.multiplicity}, unrestricted {state.model}"
    say(f"{source}: {atoms}, {electrons}, {model}; {counted(state.dofs, 'unknown')} for each orbital")
    say()
    terms = {**state.terms, "total": state.energy}
    print_table(["term", "hartree"], [(name, f"{value:z.7f}") for name, value in terms.items()], left=[0])
    say()
    print_table(["orbital", "hartree", "eV", "electrons"], _levels(state), left=[3])
    say()
    forces = zip(state.symbols, state.forces, strict=True)
    rows = [(f"{n} {symbol}", *(f"{x:z.5f}" for x in force)) for n, (symbol, force) in enumerate(forces, 1)]
    print_table(["force, hartree/bohr", *"xyz"], rows, left=[0])
    say()
    if localize:
        rows = [(str(n), *(f"{x:z.3f}" for x in center)) for n, center in enumerate(state.localized_centers(), 1)]
        print_table(["localised centre, bohr", *"xyz"], rows, left=[0])
        say()
    if state.gap is not None:
        say(f"gap: {state.gap:.5f} hartree, {state.gap * _HARTREE:.3f} eV")
    if state.dipole is not None:
        say(f"dipole: {np.linalg.norm(state.dipole):.3f} debye ({', '.join(f'{x:z.3f}' for x in state.dipole)})")
    if state.spins is not None:
        say(f"<S^2>: {state.s_squared:.4f}, against {(state.multiplicity**2 - 1) / 4:g} for a pure spin state")
    say(outcome(state))


def _levels(state: GroundState) -> list[tuple[str, ...]]:
    """The occupied orbitals, then the empty ones."""
    empty = [] if state.empty_energies is None else list(state.empty_energies)
    if state.spins is None:
        fillings = ["paired"] * len(state.eigenvalues) + ["empty"] * len(empty)
    else:
        fillings = [_SPINS[spin] for spin in state.spins]
        fillings += [] if state.empty_spins is None else [f"empty, {_SPINS[spin]}" for spin in state.empty_spins]
    levels = zip([*state.eigenvalues, *empty], fillings, strict=True)
    return [(str(n), f"{e:.5f}", f"{e * _HARTREE:.3f}", filling) for n, (e, filling) in enumerate(levels, 1)]

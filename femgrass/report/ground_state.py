"""A molecule's ground state as tables and as JSON."""

from typing import Any

from femgrass.molecules.ground_state import GroundState
from femgrass.report.solution import outcome
from femgrass.report.text import counted, print_table, say

_HARTREE = 27.211386245988  # electronvolt (CODATA 2018)


def ground_state_summary(state: GroundState, *, localize: bool) -> dict[str, Any]:
    """The content of the JSON."""
    names = ("terms", "forces", "symbols", "positions", "electrons", "model", "lowest_occupied")
    names_of_run = ("method", "converged", "status", "iterations", "residuals", "dofs")
    content = {"energy": state.energy, "orbital_energies": state.eigenvalues}
    content |= {name: getattr(state, name) for name in names + names_of_run}
    return content | ({"localized_centers": state.localized_centers()} if localize else {})


def print_ground_state(state: GroundState, source: str, *, localize: bool) -> None:
    """What was solved; the energies, the levels and the forces; and how the run ended."""
    atoms, electrons = counted(len(state.symbols), "atom"), counted(state.electrons, "electron")
    say(f"{source}: {atoms}, {electrons}, {state.model}; {counted(state.dofs, 'unknown')} for each orbital")
    say()
    terms = {**state.terms, "total": state.energy}
    print_table(["term", "hartree"], [(name, f"{value:z.7f}") for name, value in terms.items()], left=[0])
    say()
    levels = [(str(n), f"{e:.5f}", f"{e * _HARTREE:.3f}") for n, e in enumerate(state.eigenvalues, 1)]
    print_table(["orbital", "hartree", "eV"], levels)
    say()
    forces = zip(state.symbols, state.forces, strict=True)
    rows = [(f"{n} {symbol}", *(f"{x:z.5f}" for x in force)) for n, (symbol, force) in enumerate(forces, 1)]
    print_table(["force, hartree/bohr", *"xyz"], rows, left=[0])
    say()
    if localize:
        rows = [(str(n), *(f"{x:z.3f}" for x in center)) for n, center in enumerate(state.localized_centers(), 1)]
        print_table(["localised centre, bohr", *"xyz"], rows, left=[0])
        say()
    say(outcome(state))

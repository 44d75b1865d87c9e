"""`femgrass molecule`: the ground state of the molecule in an XYZ file."""

import re
from pathlib import Path
from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.output import check_outputs, finish, json_flag, print_json, shown_warnings
from femgrass.models.cube import cube_grid
from femgrass.models.ground_state import GroundState
from femgrass.models.molecule import UNITS
from femgrass.models.relax import default_tol
from femgrass.models.system import describe
from femgrass.models.terms import MODELS
from femgrass.models.xyz import load_molecule
from femgrass.report.progress import ProgressLine
from femgrass.report.text import counted, print_table, say
from femgrass.solvers.options import METHODS

_HARTREE = 27.211386245988  # electronvolt (CODATA 2018)


@click.command()
@click.argument("file")
@click.option("--model", type=click.Choice(list(MODELS), case_sensitive=False), default="lda", show_default=True)
@click.option("--accuracy", type=float, default=1e-4, show_default=True, help="Hartree per atom; chooses the mesh.")
@click.option("--charge", type=int, help="The net charge; by default the file's, or else 0.")
@click.option("--unit", type=click.Choice(list(UNITS), case_sensitive=False), help="Of the file; by default ångström.")
@click.option("--all-electron", is_flag=True, help="Bare nuclei (H to Ne) instead of pseudopotentials.")
@click.option("--pseudopotentials", metavar="FILE", help="GTH potentials in CP2K's format; H to Ar are built in.")
@click.option("--method", type=click.Choice([name for name in METHODS if name != "lobpcg"]), help="By default diis.")
@click.option("--tol", type=float, help="Bound on the residuals; by default it follows from the accuracy.")
@click.option("--maxiter", type=int, help="The most iterations; 300 by default.")
@click.option("--cube", metavar="FILE", help="Write the electron density as a cube file.")
@click.option("--orbitals", metavar="LIST", help="Write these beside the cube: all, or such as 1,3-5,homo,homo-1.")
@click.option("--localize", is_flag=True, help="Print the centres of localised orbitals, and write those orbitals.")
@click.option("--spacing", type=float, default=0.2, show_default=True, help="Of the cubes' grid, in bohr.")
@click.option("--checkpoint", metavar="FILE", help="Save the orbitals as the run goes, and resume from them.")
@json_flag
def molecule(
    file: str,
    charge: int | None,
    unit: str | None,
    cube: str | None,
    orbitals: str | None,
    localize: bool,
    spacing: float,
    as_json: bool,
    **options: Any,
) -> None:
    """Energy, orbital energies and forces of the closed-shell molecule in an XYZ file."""
    with shown_warnings() as seen:
        atoms = load_molecule(file, charge=charge, unit=unit)
        physics = (options[name] for name in ("model", "accuracy", "all_electron", "pseudopotentials"))
        system = describe(atoms.symbols, atoms.positions, atoms.charge, *physics)
        cubes = _cubes(cube, orbitals, system.orbitals)
        outputs = {"--cube" if index is None else f"orbital {index + 1}": path for index, path in cubes.items()}
        check_outputs({**outputs, "--checkpoint": options["checkpoint"]}, [file, options["pseudopotentials"]])
        if cubes:
            cube_grid(atoms.positions, spacing)
        with ProgressLine(Path(file).name, options["tol"] or default_tol(system)) as line:
            state = atoms.solve(callback=line, **options)
        if as_json:
            print_json(_content(state, localize) | {"warnings": seen})
        else:
            _print_tables(state, localize)
        for index, path in cubes.items():  # After the numbers, so that a full disk cannot cost them.
            state.write_cube(path, orbital=index, localized=localize, spacing=spacing)
    finish(state.converged)


def _cubes(cube: str | None, orbitals: str | None, count: int) -> dict[int | None, str]:
    """The path for the density (None) and for each orbital's index."""
    if cube is None:
        if orbitals is not None:
            raise InputError("--orbitals needs --cube, whose name the orbitals' files extend")
        return {}
    path, chosen = Path(cube), [] if orbitals is None else _orbital_numbers(orbitals, count)
    return {None: cube} | {n - 1: str(path.parent / f"{path.stem}-{n}{path.suffix}") for n in chosen}


def _orbital_numbers(text: str, count: int) -> list[int]:
    numbers: list[int] = []
    for item in text.lower().replace(" ", "").split(","):
        first, last = (1, count) if item == "all" else (0, 0)
        if match := re.fullmatch(r"homo(?:-([0-9]{1,6}))?", item):
            first = last = count - int(match[1] or 0)
        elif match := re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", item):
            first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= count:
            raise InputError(f"--orbitals: {item!r} is not among the occupied orbitals, 1 to {count} (the homo)")
        numbers += range(first, last + 1)
    return numbers


def _content(state: GroundState, localize: bool) -> dict[str, Any]:
    names = ("terms", "forces", "symbols", "positions", "electrons", "model", "lowest_occupied")
    names_of_run = ("method", "converged", "status", "iterations", "residuals", "dofs")
    content = {"energy": state.energy, "orbital_energies": state.eigenvalues}
    content |= {name: getattr(state, name) for name in names + names_of_run}
    return content | ({"localized_centers": state.localized_centers()} if localize else {})


def _print_tables(state: GroundState, localize: bool) -> None:
    atoms, electrons = counted(len(state.symbols), "atom"), counted(state.electrons, "electron")
    say(f"{atoms}, {electrons}, {state.model}; {counted(state.dofs, 'unknown')} for each orbital")
    say(f"{state.method}: {state.status} after {counted(state.iterations, 'iteration')}")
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
    if localize:
        say()
        rows = [(str(n), *(f"{x:z.3f}" for x in center)) for n, center in enumerate(state.localized_centers(), 1)]
        print_table(["localised centre, bohr", *"xyz"], rows, left=[0])

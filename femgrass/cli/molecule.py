"""`femgrass molecule`: the ground state of the molecule in an XYZ file."""

import re
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import click

from femgrass.base.errors import InputError
from femgrass.cli.flags import WholeNumber, once
from femgrass.cli.output import check_outputs, finish, json_flag, print_json, shown_warnings
from femgrass.grassmann.options import METHODS, require_choice
from femgrass.molecules.files.cube import cube_grid
from femgrass.molecules.files.xyz import load_molecule
from femgrass.molecules.molecule import UNITS
from femgrass.molecules.solve import default_tol
from femgrass.molecules.system import System, describe
from femgrass.molecules.xc.functionals import MODELS
from femgrass.report.ground_state import ground_state_summary, print_ground_state
from femgrass.report.progress import ProgressLine

_METHODS = tuple(method for method in METHODS if method != "lobpcg")


@click.command()
@click.argument("file")
@click.option("--model", type=str.lower, default="lda", metavar="NAME", help=f"{', '.join(MODELS)}.  [default: lda]")
@click.option("--accuracy", default=1e-4, metavar="E", help="Hartree per atom; chooses the mesh.  [default: 1e-4]")
@click.option("--charge", type=int, metavar="Q", help="The net charge.  [default: the file's, or 0]")
@click.option("--multiplicity", type=int, metavar="N", help="2S + 1.  [default: the file's, or the lowest]")
@click.option("--unrestricted", is_flag=True, default=None, help="Let the two spins of a singlet differ.")
@click.option("--unit", type=str.lower, metavar="NAME", help=f"{', '.join(UNITS)}.  [default: the file's, or angstrom]")
@click.option("--all-electron", is_flag=True, help="Bare nuclei (H to Ne) instead of pseudopotentials.")
@once("--pseudopotentials", "FILE", "GTH potentials in CP2K's format; H to Xe are built in.")
@click.option("--empty", type=WholeNumber(), default=1, metavar="N", help="Empty orbitals of each spin.  [default: 1]")
@click.option("--verify/--no-verify", default=None, help="Check for a saddle.  [default: unless the gap is wide]")
@click.option("--method", metavar="NAME", help=f"{', '.join(_METHODS)}.  [default: diis]")
@click.option("--tol", type=float, metavar="T", help="Bound on each orbital's residual.  [default: by --accuracy]")
@click.option("--maxiter", type=WholeNumber(), metavar="N", help="The most iterations.  [default: 300]")
@once("--cube", "FILE", "Write the electron density as a cube file, and any spin density beside it.")
@once("--orbitals", "LIST", "Write these beside the cube: all, or such as 1,3-5,homo-1,lumo.")
@click.option("--localize", is_flag=True, help="Print the centres of localised orbitals, and write those orbitals.")
@click.option("--spacing", type=float, metavar="H", help="Of the cubes' grid, in bohr.  [default: 0.2]")
@once("--checkpoint", "FILE", "Save to this file while running; resume from it if it exists.")
@json_flag
def molecule(
    file: str,
    charge: int | None,
    multiplicity: int | None,
    unit: str | None,
    cube: str | None,
    orbitals: str | None,
    localize: bool,
    spacing: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Energy, orbital energies, dipole and forces of the molecule in an XYZ file.

    \b
      femgrass molecule water.xyz
      femgrass molecule water.xyz --model b3lyp --cube water.cube --orbitals homo,lumo
      femgrass molecule oxygen.xyz --model pbe --multiplicity 3

    Ctrl-C stops the run and keeps the best result so far.
    """
    require_choice("method", options["method"], _METHODS)
    if spacing is not None and cube is None:
        raise InputError("--spacing needs --cube: it is that of the cube's grid. The mesh follows --accuracy")
    grid: dict[str, Any] = {} if spacing is None else {"spacing": spacing}
    with shown_warnings() as warnings:
        atoms = load_molecule(file, charge=charge, multiplicity=multiplicity, unit=unit)
        physics = ("model", "accuracy", "all_electron", "pseudopotentials", "unrestricted")
        with catch_warnings(action="ignore"):  # The run itself will give them.
            system = describe(atoms, **{name: options[name] for name in physics})
        cubes = _cubes(cube, orbitals, system, options["empty"])
        outputs = {label: path for label, (path, _) in cubes.items()}
        check_outputs({**outputs, "--checkpoint": options["checkpoint"]}, [file, options["pseudopotentials"]])
        if cubes:
            cube_grid(atoms.positions, **grid)
        with ProgressLine(Path(file).name, options["tol"] or default_tol(system)) as line:
            state = atoms.solve(callback=line, **options)
        try:
            if as_json:
                print_json(ground_state_summary(state, localize=localize) | {"warnings": warnings})
            else:
                print_ground_state(state, file, localize=localize)
        finally:  # The cubes are slow, so they come last; but a failure to print must not cost them.
            for path, content in cubes.values():
                if state.converged or content.get("orbital", 0) < system.orbitals:  # Empty ones need convergence.
                    state.write_cube(path, **content, localized=localize, **grid)
    finish(state.converged)


def _cubes(cube: str | None, orbitals: str | None, system: System, empty: int) -> dict[str, tuple[str, dict[str, Any]]]:
    """For each cube, by its name in messages: its path, and what `write_cube` is to put there."""
    if cube is None:
        if orbitals is not None:
            raise InputError("--orbitals needs --cube, whose name the orbitals' files extend")
        return {}

    def beside(label: object) -> str:
        return str(Path(cube).parent / f"{Path(cube).stem}-{label}{Path(cube).suffix}")

    cubes: dict[str, tuple[str, dict[str, Any]]] = {"--cube": (cube, {})}
    if system.unpaired is not None:
        cubes["the spin density"] = beside("spin"), {"spin": True}
    chosen = [] if orbitals is None else _orbital_numbers(orbitals, system.orbitals, empty * 2 // system.occupation)
    return cubes | {f"orbital {n}": (beside(n), {"orbital": n - 1}) for n in chosen}


def _orbital_numbers(text: str, occupied: int, empty: int) -> list[int]:
    numbers: list[int] = []
    for item in text.lower().replace(" ", "").split(","):
        first, last = (1, occupied) if item == "all" else (0, 0)
        if match := re.fullmatch(r"homo(?:-([0-9]{1,6}))?", item):
            first = last = occupied - int(match[1] or 0)
        elif match := re.fullmatch(r"lumo(?:\+([0-9]{1,6}))?", item):
            first = last = occupied + 1 + int(match[1] or 0)
        elif match := re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", item):
            first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= occupied + empty:
            raise InputError(
                f"--orbitals: {item!r} is not among the occupied orbitals, 1 to {occupied} (the homo), "
                f"or the {empty} empty ones that --empty asks for"
            )
        numbers += range(first, last + 1)
    return numbers

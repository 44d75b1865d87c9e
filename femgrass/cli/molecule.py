"""`femgrass molecule`: the ground state of the molecule in an XYZ file."""

import re
from pathlib import Path
from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.flags import WholeNumber, once
from femgrass.cli.output import check_outputs, finish, json_flag, print_json, shown_warnings
from femgrass.grassmann.options import METHODS, require_choice
from femgrass.molecules.energy.electrons import MODELS
from femgrass.molecules.files.cube import cube_grid
from femgrass.molecules.files.xyz import load_molecule
from femgrass.molecules.molecule import UNITS
from femgrass.molecules.relax import default_tol
from femgrass.molecules.system import describe
from femgrass.report.ground_state import ground_state_summary, print_ground_state
from femgrass.report.progress import ProgressLine

_METHODS = tuple(method for method in METHODS if method != "lobpcg")


@click.command()
@click.argument("file")
@click.option("--model", type=str.lower, default="lda", metavar="NAME", help=f"{', '.join(MODELS)}.  [default: lda]")
@click.option("--accuracy", default=1e-4, metavar="E", help="Hartree per atom; chooses the mesh.  [default: 1e-4]")
@click.option("--charge", type=int, metavar="Q", help="The net charge.  [default: the file's, or 0]")
@click.option("--unit", type=str.lower, metavar="NAME", help=f"{', '.join(UNITS)}.  [default: the file's, or angstrom]")
@click.option("--all-electron", is_flag=True, help="Bare nuclei (H to Ne) instead of pseudopotentials.")
@once("--pseudopotentials", "FILE", "GTH potentials in CP2K's format; H to Ar are built in.")
@click.option("--method", metavar="NAME", help=f"{', '.join(_METHODS)}.  [default: diis]")
@click.option("--tol", type=float, metavar="T", help="Bound on each orbital's residual.  [default: by --accuracy]")
@click.option("--maxiter", type=WholeNumber(), metavar="N", help="The most iterations.  [default: 300]")
@once("--cube", "FILE", "Write the electron density as a cube file.")
@once("--orbitals", "LIST", "Write these beside the cube: all, or such as 1,3-5,homo,homo-1.")
@click.option("--localize", is_flag=True, help="Print the centres of localised orbitals, and write those orbitals.")
@click.option("--spacing", default=0.2, metavar="H", help="Of the cubes' grid, in bohr.  [default: 0.2]")
@once("--checkpoint", "FILE", "Save to this file while running; resume from it if it exists.")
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
    """Energy, orbital energies and forces of the closed-shell molecule in an XYZ file.

    \b
      femgrass molecule water.xyz
      femgrass molecule water.xyz --model hf --cube water.cube --orbitals homo

    Ctrl-C stops the run and keeps the best result so far.
    """
    require_choice("method", options["method"], _METHODS)
    with shown_warnings() as warnings:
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
        try:
            if as_json:
                print_json(ground_state_summary(state, localize=localize) | {"warnings": warnings})
            else:
                print_ground_state(state, file, localize=localize)
        finally:  # The cubes are slow, so they come last; but a failure to print must not cost them.
            for index, path in cubes.items():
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

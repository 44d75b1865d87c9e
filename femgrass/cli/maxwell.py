"""`femgrass maxwell`: the resonances of a cavity, or the modes of a waveguide."""

from functools import partial
from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.base.expression import number
from femgrass.cli.build import coefficients, mesh_keywords, read_domain
from femgrass.cli.command import Report, run
from femgrass.cli.flags import (
    Flags,
    accuracy_flags,
    degree_flag,
    domain_flags,
    once,
    periodic_flags,
    repeatable,
    solving_flags,
)
from femgrass.equations.maxwell.fields import MaxwellModes, at_nodes
from femgrass.equations.maxwell.guided import GuidedModes
from femgrass.equations.maxwell.problem import Maxwell
from femgrass.report.electromagnetic import field_columns


@click.command()
@domain_flags
@degree_flag
@repeatable("--permittivity", "EXPR", "Relative ε: a formula, a diagonal, a matrix, or REGION=EXPR,...  [default: 1]")
@repeatable("--permeability", "EXPR", "Relative μ, likewise.  [default: 1]")
@repeatable("--conductor", "NAMES|none", "n × E = 0 here; the rest is a magnetic wall.  [default: all]")
@periodic_flags
@once("--wavelength", "L", "Find the modes that this cross-section guides at L, in the mesh's unit.")
@click.option("--field", type=click.Choice(["E", "H"]), default="E", help="What --plot draws.  [default: E]")
@accuracy_flags
@solving_flags
def maxwell(**flags: Any) -> None:
    """Find the resonances of a cavity, curl(curl E / μ) = k₀² ε E, or with --wavelength the modes of a waveguide.

    Frequencies take the mesh to be in metres; STEP and IGES files have their own unit.

    \b
    femgrass maxwell cavity.msh -k 6 --plot modes.png
    femgrass maxwell strip.msh --permittivity core=12.08,all=2.085 --wavelength 1.55 -k 2
    """
    try:
        wavelength = None if flags["wavelength"] is None else number(flags["wavelength"])
    except InputError as error:
        raise InputError(f"--wavelength: {error}") from None
    run(flags, _build, solve=partial(_solve, wavelength=wavelength, field=flags["field"]), report=_report)


def _build(flags: Flags) -> Maxwell:
    mesh = read_domain(flags)
    conductor = flags["conductor"] or "all"
    if conductor == ("none",) and "none" not in mesh.names:
        conductor = None
    materials = coefficients(flags, mesh, "permittivity", "permeability")
    return Maxwell(mesh, conductor=conductor, **materials, **mesh_keywords(flags))


def _solve(problem: Maxwell, k: int, wavelength: float | None, field: str, **options: Any) -> MaxwellModes:
    if wavelength is not None and "accuracy" in options:
        raise InputError("--accuracy is not available for guided modes; compare the results of --refine or --degree")
    result: Any = (
        problem.solve(k, **options) if wavelength is None else problem.guided(k, wavelength=wavelength, **options)
    )
    return result if field == "E" else at_nodes(result, field)


def _report(_: Maxwell, result: MaxwellModes) -> Report:
    guided = isinstance(result, GuidedModes)
    names = ["frequencies", *["wavelength", "effective_indices", "group_indices", "polarisations"] * guided]
    keys = {name: getattr(result, name) for name in names}
    header = [f"guided at a wavelength of {keys['wavelength']:g}"] if guided else []
    return Report(keys=keys, header=header, columns=field_columns(result))

"""`femgrass plate`: vibration and buckling of thin plates."""

from typing import Any

import click

from femgrass.cli.build import coefficients, read_domain
from femgrass.cli.command import run
from femgrass.cli.flags import Flags, domain_flags, given, repeatable, solving_flags
from femgrass.cli.structural import body_keywords, material_flags, report
from femgrass.equations.plate import Plate


@click.command()
@domain_flags
@click.option("--degree", type=int, metavar="P", help="Of the elements.  [default: 4]")
@material_flags
@repeatable("--thickness", "T", "In the mesh's unit: a number, a formula, or REGION=T,...")
@repeatable("--clamped", "NAMES|all", "w = ∂w/∂n = 0 here. What is not held is free.")
@repeatable("--supported", "NAMES|all", "w = 0 here, on lines or at points.")
@solving_flags
def plate(**flags: Any) -> None:
    """The natural frequencies, effective masses and mode shapes of the thin plate MESH, or its buckling loads.

    \b
      femgrass plate lid.msh --material aluminium --thickness 0.002 --supported all
    """
    run(flags, _build, report=report)


def _build(flags: Flags) -> Plate:
    mesh = read_domain(flags)
    own = coefficients(flags, mesh, "thickness") | given(flags, "clamped", "supported")
    return Plate(mesh, **body_keywords(flags, mesh), **own)

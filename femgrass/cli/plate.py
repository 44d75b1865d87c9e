"""`femgrass plate`: vibration and buckling of thin plates."""

from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.build import coefficients, read_domain
from femgrass.cli.command import run
from femgrass.cli.flags import Flags, domain_flags, given, once, repeatable, solving_flags
from femgrass.cli.structural import body_keywords, material_flags, report
from femgrass.equations.plate import Plate


@click.command()
@domain_flags
@click.option("--degree", type=int, metavar="P", help="Of the elements.  [default: 4]")
@material_flags
@repeatable("--thickness", "T", "In the mesh's unit: a number, a formula, or REGION=T,...")
@repeatable("--clamped", "NAMES|all", "w = ∂w/∂n = 0 here. What is not held is free.")
@repeatable("--supported", "NAMES|all", "w = 0 here, on lines or at points.")
@once("--stress", "XX,YY[,XY]", "Find buckling under this force per length, in N/m; compression is negative.")
@solving_flags
def plate(**flags: Any) -> None:
    """The natural frequencies, effective masses and mode shapes of the thin plate MESH, or its buckling loads.

    \b
      femgrass plate lid.msh --material aluminium --thickness 0.002 --supported all
      femgrass plate --box=0:2,0:1 --material steel --thickness 0.01 --clamped all --stress=-1e3,0
    """
    if flags["stress"] is None:
        run(flags, _build, report=report)
        return
    stress = _matrix(flags["stress"])
    run(
        flags,
        _build,
        solve=lambda plate, k, **options: plate.buckling(k, stress=stress, **options),
        report=report,
        hertz=False,
    )


def _matrix(text: str) -> str:
    """The formula of the stress. One that is written as a matrix stays as it is."""
    if text.lstrip().startswith("["):
        return text
    if len(parts := text.split(",")) not in (2, 3):
        raise InputError(f"--stress takes XX,YY[,XY] as in --stress=-1e3,0, or [[XX, XY], [XY, YY]]; not {text!r}")
    xx, yy, xy = [*parts, "0"][:3]
    return f"[[{xx}, {xy}], [{xy}, {yy}]]"


def _build(flags: Flags) -> Plate:
    mesh = read_domain(flags)
    own = coefficients(flags, mesh, "thickness") | given(flags, "clamped", "supported")
    return Plate(mesh, **body_keywords(flags, mesh), **own)

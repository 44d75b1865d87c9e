"""`femgrass elasticity`: vibration and buckling of solids."""

from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.build import read_domain
from femgrass.cli.command import run
from femgrass.cli.flags import (
    Flags,
    accuracy_flags,
    by_name,
    degree_flag,
    domain_flags,
    given,
    once,
    repeatable,
    solving_flags,
)
from femgrass.cli.structural import body_keywords, material_flags, report
from femgrass.equations.elasticity import Elasticity
from femgrass.fem.boundary import split_names
from femgrass.fem.structural.results import BucklingModes


@click.command()
@domain_flags
@degree_flag
@material_flags
@once("--plane", "strain|stress", "For a flat mesh: a long body, or a thin sheet.")
@repeatable("--fixed", "NAMES|all", "u = 0 here; NAME=z holds only that axis. What is not held is free.")
@repeatable("--sliding", "NAMES|all", "u·n = 0 on these planes, as on planes of symmetry.")
@repeatable("--load", "NAME=X,Y[,Z]", "Find buckling under this traction, in pascals, instead of vibration.")
@accuracy_flags
@solving_flags
def elasticity(**flags: Any) -> None:
    """The natural frequencies, effective masses and mode shapes of the elastic solid MESH, or its buckling loads.

    \b
      femgrass elasticity bracket.msh --material steel --fixed base -k 10 --plot modes.png
      femgrass elasticity column.msh --material steel --fixed foot --load head=0,0,-1e6
    """

    def buckling(solid: Elasticity, k: int, **options: Any) -> BucklingModes:
        return solid.buckling(k, loads=_loads(flags, solid.mesh.names), **options)

    if flags["load"]:
        if given(flags, "accuracy", "max_dofs"):
            raise InputError("--accuracy is for vibrations; to check a buckling load, use --refine")
        run(flags, _build, solve=buckling, report=report, hertz=False)
    else:
        run(flags, _build, report=report, distributed=True)


def _build(flags: Flags) -> Elasticity:
    mesh = read_domain(flags)
    keywords = body_keywords(flags, mesh) | given(flags, "plane", "fixed", "sliding")
    if partly := [text for text in flags["fixed"] if "=" in text and text not in mesh.names]:
        wholly = split_names([text for text in flags["fixed"] if text not in partly], mesh.names)
        keywords["fixed"] = dict.fromkeys(wholly, "xyz"[: mesh.dimension]) | by_name("fixed", partly, mesh.names)
    return Elasticity(mesh, **keywords)


def _loads(flags: Flags, names: list[str]) -> dict[str, str]:
    if not all("=" in text for text in flags["load"]):
        raise InputError("--load takes a boundary and a traction, as in --load top=0,0,-1e6")
    tractions = by_name("load", flags["load"], names)
    return {name: text if text.lstrip().startswith("[") else f"[{text}]" for name, text in tractions.items()}

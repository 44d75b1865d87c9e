"""`femgrass solve`: the scalar equation on a mesh, or a pair of matrices."""

from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.build import build_problem
from femgrass.cli.command import run
from femgrass.cli.flags import (
    COEFFICIENTS,
    CONDITION_FLAGS,
    MESH_FLAGS,
    Flags,
    accuracy_flags,
    degree_flag,
    domain_flags,
    given,
    once,
    scalar_flags,
    solving_flags,
    spelling,
)
from femgrass.drivers.eigensolve import eigensolve
from femgrass.linalg.files.read import read_matrix

_ACCURACY_FLAGS = ("accuracy", "max_dofs", "bounds")


@click.command()
@domain_flags
@degree_flag
@scalar_flags
@once("--matrices", "A [M]", "Solve A x = λ M x from Matrix Market or SciPy .npz files.")
@accuracy_flags
@click.option("--bounds", flag_value=True, default=None, help="Give guaranteed lower and upper bounds.")
@solving_flags
def solve(**flags: Any) -> None:
    """The lowest eigenpairs of −div(a ∇u) + V u = λ ρ u on MESH, by default with u = 0 on the boundary.

    \b
      femgrass solve drum.msh -k 6 --plot modes.png
      femgrass solve --box=-8:8,-8:8 --potential "x^2 + y^2"
      femgrass solve --matrices A.mtx M.mtx --json

    Ctrl-C stops the run and keeps the best result so far.
    """
    if flags["matrices"] is not None:
        for name in given(flags, *MESH_FLAGS, *COEFFICIENTS, *CONDITION_FLAGS, *_ACCURACY_FLAGS, "output", "plot"):
            hint = "; --save keeps the vectors" * (name in ("output", "plot"))
            raise InputError(f"{spelling(name)} needs a mesh, which --matrices does not give{hint}")
        run(flags, _read_pencil, solve=lambda pair, k, **options: eigensolve(pair[0], pair[1], k, **options))
        return
    own = given(flags, "bounds")
    run(flags, build_problem, solve=lambda problem, k, **options: problem.solve(k, **options, **own), distributed=True)


def _read_pencil(flags: Flags) -> tuple[Any, Any]:
    """After `--matrices A`, the positional argument is M."""
    return read_matrix(flags["matrices"]), None if flags["mesh"] is None else read_matrix(flags["mesh"])

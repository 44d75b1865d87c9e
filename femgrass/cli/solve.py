"""`femgrass solve`: check the request, build the problem, solve it, then write and show the result."""

import time
from pathlib import Path
from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.cli.build import build_problem, input_files
from femgrass.cli.flags import (
    COEFFICIENTS,
    CONDITION_FLAGS,
    LINEAR_METHODS,
    MESH_FLAGS,
    Flags,
    WholeNumber,
    given,
    once,
    problem_flags,
    solver_flags,
    solver_options,
    spelling,
)
from femgrass.cli.matrices import MatrixProblem, read_matrix
from femgrass.cli.output import check_outputs, finish, json_flag, print_json, shown_warnings
from femgrass.cli.ranks import build_shared, index_pieces, own_files, world_for
from femgrass.equations.scalar import Problem
from femgrass.fem.modes import Modes
from femgrass.grassmann.options import Callback, Options, require_choice, require_count
from femgrass.grassmann.result import Result
from femgrass.linalg.ranks import Ranks
from femgrass.mesh.write import check_output
from femgrass.report.pictures import check_picture, plot
from femgrass.report.progress import ProgressLine
from femgrass.report.solution import print_solution, solution_summary
from femgrass.report.text import counted

_ACCURACY_FLAGS = ("accuracy", "max_dofs", "bounds")


@click.command()
@click.argument("mesh", required=False)
@problem_flags
@once("--matrices", "A [M]", "Solve A x = λ M x from Matrix Market or SciPy .npz files.")
@click.option("--method", metavar="NAME", help=f"{', '.join(LINEAR_METHODS)}.  [default: lobpcg]")
@solver_flags
@click.option("--verify", flag_value=True, default=None, help="Confirm that no eigenvalue was missed.")
@click.option("--accuracy", type=float, metavar="E", help="Refine until each estimated relative error is below E.")
@click.option("--max-dofs", type=WholeNumber(), metavar="N", help="The most unknowns for --accuracy.  [default: 2e6]")
@click.option("--bounds", flag_value=True, default=None, help="Give guaranteed lower and upper bounds.")
@once("--output", "FILE", "Write the modes for ParaView (.vtu, .xdmf).")
@once("--plot", "FILE", "Draw the modes (.png, .pdf, .svg, .jpg).")
@once("--save", "FILE", "Save the whole result, for femgrass.Result.load.")
@once("--checkpoint", "FILE", "Save to this file while running; resume from it if it exists.")
@json_flag
def solve(as_json: bool, **flags: Any) -> None:
    """The lowest eigenpairs of −div(a ∇u) + V u = λ ρ u on MESH, by default with u = 0 on the boundary.

    \b
      femgrass solve drum.msh -k 6 --plot modes.png
      femgrass solve --box=-8:8,-8:8 --potential "x^2 + y^2"
      femgrass solve --matrices A.mtx M.mtx --json

    Ctrl-C stops the run and keeps the best result so far.
    """
    world = world_for(flags)
    ranks = world or Ranks()
    with ranks.together():
        _check_request(flags)
        own = flags if ranks.count == 1 else own_files(flags, ranks)
    resumed = not ranks.any(own["checkpoint"] is None or not Path(own["checkpoint"]).exists())
    with shown_warnings() as warnings:
        start = time.perf_counter()
        with ProgressLine("reading", flags["tol"]) as line:
            problem: Any = _build(flags) if world is None else build_shared(flags, world)
            line.stage("solving")
            result = _find_modes(problem, flags, line)
        facts = {"seconds": time.perf_counter() - start, "resumed": resumed}
        if world is not None:
            facts |= {"dofs": problem.dofs, "ranks": world.count}
        try:
            with ranks.together():
                _write_files(result, own)
                index_pieces(flags, ranks)
        finally:  # A full disk must not cost the eigenvalues too.
            _show(result, flags, facts | {"warnings": list(dict.fromkeys([*warnings, *result.warnings]))}, as_json)
    finish(result.converged and result.verified is not False)


def _check_request(flags: Flags) -> None:
    """Refuse, before anything is read, flags that do not fit together and files that could not be written."""
    require_count("k", flags["k"], 1)
    require_choice("method", flags["method"], LINEAR_METHODS)
    if flags["matrices"] is not None:
        for name in given(flags, *MESH_FLAGS, *COEFFICIENTS, *CONDITION_FLAGS, *_ACCURACY_FLAGS, "output", "plot"):
            hint = "; --save keeps the vectors" * (name in ("output", "plot"))
            raise InputError(f"{spelling(name)} needs a mesh, which --matrices does not give{hint}")
    if flags["max_dofs"] is not None and flags["accuracy"] is None:
        raise InputError("--max-dofs limits --accuracy, which is not given")

    outputs = {spelling(name): path for name, path in given(flags, "output", "plot", "save", "checkpoint").items()}
    if Path(outputs.get("--output", "")).suffix.lower() in (".xdmf", ".xmf"):
        outputs["the .h5 file of --output"] = Path(outputs["--output"]).with_suffix(".h5")
    check_outputs(outputs, input_files(flags))
    if flags["output"] is not None:
        check_output(flags["output"])
    if flags["plot"] is not None:
        check_picture(flags["plot"])
    Options(**solver_options(flags))


def _build(flags: Flags) -> Problem | MatrixProblem:
    """After `--matrices A`, the positional argument is M."""
    if flags["matrices"] is None:
        return build_problem(flags)
    return MatrixProblem(read_matrix(flags["matrices"]), None if flags["mesh"] is None else read_matrix(flags["mesh"]))


def _find_modes(problem: Problem | MatrixProblem, flags: Flags, callback: Callback) -> Result:
    return problem.solve(flags["k"], callback=callback, **solver_options(flags), **given(flags, *_ACCURACY_FLAGS))


def _write_files(result: Result, flags: Flags) -> None:
    """The most valuable file first."""
    if not given(flags, "save", "output", "plot"):
        return
    with ProgressLine("writing"):
        if flags["save"] is not None:
            result.save(flags["save"])
        if isinstance(result, Modes) and flags["output"] is not None:
            result.write(flags["output"])
        if isinstance(result, Modes) and flags["plot"] is not None:
            plot(result, flags["plot"])


def _show(result: Result, flags: Flags, facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(solution_summary(result) | facts)
    else:
        size = f"{counted(facts['dofs'], 'unknown')} on {counted(facts['ranks'], 'rank')}" if "ranks" in facts else None
        print_solution(result, _source(flags), facts["seconds"], resumed=facts["resumed"], size=size)


def _source(flags: Flags) -> str:
    if flags["matrices"] is not None:
        return f"A = {flags['matrices']}, M = {flags['mesh'] or 'I'}"
    return flags["mesh"] or f"box {flags['box']}"

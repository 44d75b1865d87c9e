"""`femgrass study`: a refinement study of any problem that `solve` takes on a mesh."""

from itertools import count
from typing import Any

import click

from femgrass.cli.build import build_problem, input_files
from femgrass.cli.flags import (
    LINEAR_METHODS,
    Flags,
    degree_flag,
    domain_flags,
    once,
    scalar_flags,
    solver_flags,
    solver_options,
)
from femgrass.cli.output import check_outputs, finish, json_flag, print_json, shown_warnings
from femgrass.grassmann.options import ALGORITHMS, require_choice
from femgrass.report.convergence import print_study
from femgrass.report.pictures import check_picture, plot
from femgrass.report.progress import ProgressLine
from femgrass.study.refinement import Study, check_table, refinement_study, summary


@click.command()
@click.option("--levels", default=4, metavar="L", help="How many meshes, the given one included.  [default: 4]")
@domain_flags
@degree_flag
@scalar_flags
@click.option(
    "--method",
    "methods",
    metavar="NAMES",
    multiple=True,
    help=f"Any of {', '.join(LINEAR_METHODS)}.  [default: the first three]",
)
@solver_flags
@once("--output", "FILE", "Write the table (.csv, .json).")
@once("--plot", "FILE", "Draw the study (.png, .pdf, .svg, .jpg, .html).")
@json_flag
def study(as_json: bool, **flags: Any) -> None:
    """Solve on MESH and its uniform refinements, and report how iterations, time and eigenvalues change.

    By default the paper's Algorithms 1, 2 and 3 run from the same smooth start on every level. Three levels or more
    give the observed order and the extrapolated limit of each eigenvalue. Ctrl-C keeps the runs so far.
    """
    methods = [name.strip() for names in flags["methods"] for name in names.split(",")] or list(ALGORITHMS)
    for method in methods:
        require_choice("method", method, LINEAR_METHODS)
    check_outputs({"--output": flags["output"], "--plot": flags["plot"]}, input_files(flags))
    if flags["output"] is not None:
        check_table(flags["output"])
    if flags["plot"] is not None:
        check_picture(flags["plot"])

    with shown_warnings() as warnings:
        result = _measure(flags, list(dict.fromkeys(methods)))
        try:
            if flags["output"] is not None:
                result.save(flags["output"])
            if flags["plot"] is not None:
                plot(result, flags["plot"])
        finally:
            if as_json:
                print_json(summary(result) | {"warnings": warnings})
            else:
                print_study(result)
    finish(result.converged)


def _measure(flags: Flags, methods: list[str]) -> Study:
    stages = (f"level {level}, {method}" for level in count() for method in methods)
    with ProgressLine("reading", flags["tol"]) as line:
        problem = build_problem(flags)
        line.stage(next(stages))
        return refinement_study(
            problem,
            levels=flags["levels"],
            k=flags["k"],
            methods=methods,
            after_run=lambda _: line.stage(next(stages)),
            callback=line,
            **solver_options(flags),
        )

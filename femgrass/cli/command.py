"""The path of every command that finds modes: check the request, build the problem, solve it, write and show."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from femgrass.base.errors import InputError, warn
from femgrass.cli.build import input_files
from femgrass.cli.flags import LINEAR_METHODS, Flags, given, question, solver_options, spelling
from femgrass.cli.output import check_outputs, finish, print_json, shown_warnings
from femgrass.cli.ranks import build_shared, index_pieces, own_files, world_for
from femgrass.equations.base import Equation, discretisation_of
from femgrass.fem.modes import Modes
from femgrass.grassmann.options import Options, require_choice, require_count
from femgrass.grassmann.result import Result
from femgrass.linalg.ranks import Ranks
from femgrass.mesh.write import check_output
from femgrass.parallel.launcher import launch
from femgrass.report.pictures import check_picture, plot
from femgrass.report.progress import ProgressLine
from femgrass.report.solution import print_solution, solution_summary
from femgrass.report.text import counted, say


@dataclass(frozen=True, kw_only=True)
class Report:
    """What a command adds to the JSON and the table of `solve`."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    header: Sequence[str] = ()
    """Lines above the table."""
    columns: Mapping[str, Sequence[str] | None] = field(default_factory=dict)
    """Entries by heading, after the mode's number. None drops the usual column of that heading."""
    footer: Sequence[str] = ()


def run(
    flags: Flags,
    build: Callable[[Flags], Any],
    *,
    solve: Callable[..., Result] = lambda problem, k, **options: problem.solve(k, **options),
    report: Callable[[Any, Any], Report] = lambda problem, result: Report(),
    distributed: bool = False,
    hertz: bool = True,
) -> None:
    """Run a command with `solving_flags`. `build` makes its problem; a `distributed` one may be shared among ranks.

    Without `hertz`, as for buckling, a target or an interval is in eigenvalues even if the equation has frequencies.
    """
    if not distributed and (place := launch()) and place.ranks > 1:
        raise InputError("this command is not available on several ranks; run it without mpiexec")
    world = world_for(flags) if distributed else None
    ranks = world or Ranks()
    with ranks.together():
        _check_request(flags)
        own = flags if ranks.count == 1 else own_files(flags, ranks)
    resumed = not ranks.any(own["checkpoint"] is None or not Path(own["checkpoint"]).exists())
    with shown_warnings() as warnings:
        start = time.perf_counter()
        with ProgressLine("reading", flags["tol"]) as line:
            problem = build(flags) if world is None else build_shared(flags, world, build)
            line.stage("solving")
            unit = discretisation_of(problem).eigenvalue_at if hertz and isinstance(problem, Equation) else float
            options = solver_options(flags) | question(flags, unit) | given(flags, "accuracy", "max_dofs")
            result = solve(problem, flags["k"], callback=line, **options)
        facts: dict[str, Any] = {"seconds": time.perf_counter() - start, "resumed": resumed}
        if world is not None:
            facts |= {"dofs": problem.dofs, "ranks": world.count}
        more = report(problem, result)
        try:
            with ranks.together():
                _write_files(result, own)
                index_pieces(result, flags, ranks)
        finally:  # A full disk must not cost the eigenvalues too.
            _show(result, flags, facts | {"warnings": list(dict.fromkeys([*warnings, *result.warnings]))}, more)
    finish(result.converged and result.verified is not False)


def _check_request(flags: Flags) -> None:
    """Refuse, before anything is read, options that do not fit together and files that could not be written."""
    require_count("k", flags["k"], 1)
    if flags.get("max_dofs") is not None and flags["accuracy"] is None:
        raise InputError("--max-dofs limits --accuracy, which is not given")
    require_choice("method", flags["method"], LINEAR_METHODS)
    outputs = {spelling(name): path for name, path in given(flags, "output", "plot", "save", "checkpoint").items()}
    if Path(outputs.get("--output", "")).suffix.lower() in (".xdmf", ".xmf"):
        outputs["the .h5 file of --output"] = Path(outputs["--output"]).with_suffix(".h5")
    check_outputs(outputs, input_files(flags))
    if flags["output"] is not None:
        check_output(flags["output"])
    if flags["plot"] is not None:
        check_picture(flags["plot"])
    Options(**solver_options(flags), **question(flags))


def _write_files(result: Result, flags: Flags) -> None:
    """The most valuable file first."""
    if not given(flags, "save", "output", "plot"):
        return
    with ProgressLine("writing"):
        if flags["save"] is not None:
            result.save(flags["save"])
        if not len(result.eigenvalues) and (names := given(flags, "output", "plot")):
            warn(f"there are no modes, so nothing was written for {' and '.join(map(spelling, names))}")
            return
        if isinstance(result, Modes) and flags["output"] is not None:
            result.write(flags["output"])
        if isinstance(result, Modes) and flags["plot"] is not None:
            plot(result, flags["plot"])


def _show(result: Result, flags: Flags, facts: dict[str, Any], more: Report) -> None:
    if flags["as_json"]:
        print_json(solution_summary(result) | dict(more.keys) | facts)
        return
    source = flags["mesh"] or f"box {flags['box']}"
    if flags.get("matrices") is not None:
        source = f"A = {flags['matrices']}, M = {flags['mesh'] or 'I'}"
    size = f"{counted(facts['dofs'], 'unknown')} on {counted(facts['ranks'], 'rank')}" if "ranks" in facts else None
    print_solution(
        result, source, facts["seconds"], resumed=facts["resumed"], size=size, header=more.header, more=more.columns
    )
    for line in more.footer:
        say(line)

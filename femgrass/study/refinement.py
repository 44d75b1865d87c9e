"""A refinement study: one problem, solved by several methods on a sequence of uniformly refined meshes."""

import csv
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.base.files import PathLike, replacing
from femgrass.base.notebook import Displayed
from femgrass.base.strict_json import to_json
from femgrass.equations.base import Equation, discretisation_of, solver_options
from femgrass.grassmann.options import ALGORITHMS, require_count
from femgrass.grassmann.result import Progress, Status
from femgrass.linalg.types import Array
from femgrass.study.start import turned_start

_PER_MODE = {"eigenvalues": "eigenvalue", "orders": "order", "limits": "limit"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One method on one level. Level 0 is the problem as it was given."""

    method: str
    level: int
    dofs: int
    iterations: int
    rate: float
    seconds: float
    """The whole solve, with assembly and the set-up of the preconditioner."""
    iteration_seconds: float
    """The median time of an iteration."""
    converged: bool
    status: Status
    eigenvalues: Array
    eigenvalue_errors: Array
    orders: Array
    """For each eigenvalue the p of λ(h) = λ + C hᵖ, from this level and the two before it; NaN where they show none."""
    limits: Array
    """The λ of that fit."""
    residual_history: Array = field(repr=False)
    """The largest residual at the start and after each iteration."""


@dataclass(frozen=True, eq=False)
class Study(Displayed):
    """What `refinement_study` measured."""

    runs: tuple[Run, ...]
    """Level by level, and on each level in the order of the methods."""
    converged: bool
    """Whether every run was made, and converged."""

    @property
    def orders(self) -> Array:
        """The observed orders on the finest level."""
        return finest(self).orders

    @property
    def limits(self) -> Array:
        """The eigenvalues extrapolated to h = 0 from the three finest levels."""
        return finest(self).limits

    def save(self, path: PathLike) -> None:
        """Write a .csv file with a row for each run, or a .json file."""
        check_table(path)
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            if Path(path).suffix.lower() == ".json":
                print(to_json(summary(self)), file=file)
            else:
                rows = [_row(run) for run in self.runs]
                csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])


def refinement_study(
    problem: Equation,
    *,
    levels: int = 4,
    k: int = 6,
    methods: str | Sequence[str] = ALGORITHMS,
    after_run: Callable[[Run], object] | None = None,
    **options: Any,
) -> Study:
    """Find k modes with each method on the problem's mesh and on `levels` − 1 refinements of it.

    The default methods are the paper's Algorithms 1, 2 and 3. They start from the same smooth waves on every level,
    never from a coarser level's result. `options` are those of `eigensolve`, and `after_run` is given each finished
    `Run`. Ctrl-C ends the study, which then holds the runs so far.
    """
    if not isinstance(problem, Equation):
        raise InputError(f"a refinement study needs a Problem or another equation, not a {type(problem).__name__}")
    names = _checked_methods(methods, options)
    if not (after_run is None or callable(after_run)):
        raise InputError("after_run must be a function of one argument")
    require_count("levels", levels, 1)
    require_count("k", k, 1)
    discretisation_of(problem).require_room(levels - 1, k)
    runs: list[Run] = []
    try:
        for run in _runs(problem, levels, k, names, options):
            runs.append(run)
            if after_run is not None:
                after_run(run)
            if run.status == Status.INTERRUPTED:
                break
    except KeyboardInterrupt:
        if not runs:
            raise
    if len(runs) < (planned := levels * len(names)):
        warn(f"the study was interrupted after {len(runs)} of {planned} runs", ConvergenceWarning)
    return Study(tuple(runs), len(runs) == planned and all(run.converged for run in runs))


def _checked_methods(methods: str | Sequence[str], options: dict[str, Any]) -> list[str]:
    if "method" in options:
        raise InputError("a study takes methods=[...], not method")
    if unfit := [name for name in ("x0", "checkpoint", "constraints", "deflate") if options.get(name) is not None]:
        raise InputError(f"{unfit[0]} belongs to one mesh, so a study cannot take it")
    if options.get("which", "lowest") != "lowest" or any(
        options.get(name) is not None for name in ("target", "interval")
    ):
        raise InputError("a study follows the k lowest modes, as only they are the same modes on every mesh")
    if hasattr(options.get("preconditioner"), "shape"):
        raise InputError("a matrix belongs to one mesh, so a study needs a name or a function as its preconditioner")
    names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    if not names:
        raise InputError("a study needs at least one method")
    for name in names:
        solver_options({"method": name, **options})
    return list(dict.fromkeys(names))


def _runs(problem: Equation, levels: int, k: int, methods: list[str], options: dict[str, Any]) -> Iterator[Run]:
    coarser: dict[str, list[Run]] = {method: [] for method in methods}
    for level in range(levels):
        problem = problem.refined() if level else problem
        start = time.perf_counter()
        discretisation_of(problem).matrices()
        assembly = time.perf_counter() - start  # The methods share the matrices, and each is charged for them.
        for method in methods:
            run = _run(problem, k, coarser[method], options | {"method": method})
            run = replace(run, seconds=run.seconds + assembly)
            coarser[method].append(run)
            yield run


def _run(problem: Equation, k: int, coarser: list[Run], options: dict[str, Any]) -> Run:
    ticks: list[float] = []

    def tick(progress: Progress) -> None:
        ticks.append(time.perf_counter())
        if options.get("callback") is not None:
            options["callback"](progress)

    ticking: dict[str, Any] = options | {"callback": tick, "x0": turned_start}
    start = time.perf_counter()
    result = problem.solve(k, **ticking)
    seconds = time.perf_counter() - start
    history = np.array([record.residual for record in result.history])

    errors = np.full(k, np.inf) if result.eigenvalue_errors is None else result.eigenvalue_errors
    orders = limits = np.full(k, np.nan)
    if len(before := coarser[-2:]) == 2 and result.status != Status.INTERRUPTED:
        noise = errors + before[1].eigenvalue_errors  # A zero has no scale, so all of it is noise.
        noise = np.where(abs(result.eigenvalues) <= errors, np.inf, noise)
        orders, limits = extrapolate(before[0].eigenvalues, before[1].eigenvalues, result.eigenvalues, noise)
    return Run(
        method=result.method,
        level=len(coarser),
        dofs=problem.dofs,
        iterations=result.iterations,
        rate=result.rate,
        seconds=seconds,
        iteration_seconds=float(np.median(np.diff(ticks))) if len(ticks) > 1 else np.nan,
        converged=result.converged,
        status=result.status,
        eigenvalues=result.eigenvalues,
        eigenvalue_errors=errors,
        orders=orders,
        limits=limits,
        residual_history=history,
    )


def extrapolate(coarse: Array, middle: Array, fine: Array, noise: Array | float) -> tuple[Array, Array]:
    """p and λ of λ(h) = λ + C hᵖ through the values at 4h, 2h and h: successive differences shrink by 2ᵖ.

    Where the last difference is within the `noise` there is no order, and the limit is the last value. Where the
    differences do not shrink there is neither.
    """
    first, second = coarse - middle, middle - fine
    settled = np.abs(second) <= noise
    ratio = first / np.where(settled, np.nan, second)
    ratio = np.where(ratio > 1, ratio, np.nan)
    return np.log2(ratio), np.where(settled, fine, fine - second / (ratio - 1))


def finest(study: Study) -> Run:
    """The first run on the finest level, among those that converged if any did."""
    return max(study.runs, key=lambda run: (run.converged, run.level))


def summary(study: Study) -> dict[str, Any]:
    """The content of the JSON."""
    runs = [{item.name: getattr(run, item.name) for item in fields(run)} for run in study.runs]
    return {"runs": runs, "orders": study.orders, "limits": study.limits, "converged": study.converged}


def check_table(path: PathLike) -> None:
    """Refuse a name that `Study.save` has no format for."""
    if Path(path).suffix.lower() not in (".csv", ".json"):
        raise InputError(f"cannot write {path}: the name must end in .csv or .json")


def _row(run: Run) -> dict[str, Any]:
    row = {item.name: getattr(run, item.name) for item in fields(run)}
    del row["residual_history"], row["eigenvalue_errors"]
    for name, singular in _PER_MODE.items():
        row |= {f"{singular}_{mode}": value for mode, value in enumerate(row.pop(name).tolist(), 1)}
    return {name: "" if isinstance(value, float) and np.isnan(value) else value for name, value in row.items()}

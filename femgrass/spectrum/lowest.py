"""The lowest eigenpairs of A x = λ M x: run the method, and judge what it found."""

from dataclasses import replace

import numpy as np

from femgrass.grassmann.checkpoint import kept_if_foreign, saved_result
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.definite import MassError
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.constraints.pencil import ConstrainedPencil
from femgrass.spectrum.coordinates import Coordinates
from femgrass.spectrum.prepare import prepare, require_request
from femgrass.spectrum.solver import Solver
from femgrass.spectrum.verdict import ENDED, Verdict
from femgrass.spectrum.verify import gap_notice, inertia_agrees

_MOST_RUNS = 5  # So that a solve ends even if each run finds another lower mode.
_TIGHTER = 0.2  # Errors go with the square of the residual, but in a cluster with the residual itself.
_SEARCH_TOL = 1e-4  # For the next mode. Its square is well below what the default tol promises.
_SEARCH_STEPS = {True: 2000, False: 100}  # After a run that converged; and after one that was cut short, to be brief.


def solve_quietly(
    A: Matrix, M: Matrix, k: int, options: Options, hints: Hints, *, x0_is_lowest: bool = False
) -> Result:
    """The k lowest modes, without issuing warnings, also for a solve that is one step of a longer job.

    `x0_is_lowest` says that x0 holds the lowest modes, as another run on these matrices found them.
    """
    require_request(n := A.shape[0], k, options)
    saved = saved_result(options, (n, k))
    with serial_blas():
        try:
            return lowest_modes(*prepare(A, M, k, options, hints), saved, x0_is_lowest)
        except MassError:  # The test of M lets some singular ones through, which a run then meets.
            if not hints.definite:
                raise
        return lowest_modes(*prepare(A, M, k, options, replace(hints, definite=False)), saved, x0_is_lowest)


def lowest_modes(solver: Solver, coordinates: Coordinates, saved: Result | None, x0_is_lowest: bool = False) -> Result:
    """Run the method until its answer passes the verdict: on from a saddle point, or on to a smaller residual."""

    def modes(iterate: Iterate) -> Array:
        copied = coordinates.order is not None and iterate.rotation is None  # By the change of order.
        return coordinates.restore(iterate.Phi if copied else iterate.modes())

    pencil, options = solver.rounding.pencil, solver.options
    x0, notes = _start(solver, coordinates, saved)
    # A start that holds the first guard too can end LOBPCG before its random guards have moved.
    search = x0 is not None and x0.shape[1] > solver.k and not x0_is_lowest
    tol, history = options.tol, tuple[Record, ...]()
    for _ in range(_MOST_RUNS):
        result = solver.solve(x0, modes, tol, history)
        if result.status == Status.ROUNDING_FLOOR and result.residuals.max() <= options.tol:
            result = replace(result, status=Status.CONVERGED)
        try:
            result, verdict = _examined(solver, coordinates, result, search)
        except KeyboardInterrupt:
            if pencil.metric.ranks.count > 1:  # The others are somewhere else in the check.
                raise
            notes += ("interrupted while checking that these modes are the lowest",)
            result, verdict = replace(result, status=Status.INTERRUPTED), _verdict(solver, result.eigenvalues)

        lower = result.eigenvalues - solver.last.estimate.values[: solver.k] - verdict.rounding
        if missed := result.status in ENDED and not verdict.hopeless and bool(lower.max() > verdict.promise):
            notes += ("the method first converged to modes that were not the lowest, and was run on from lower ones",)
        elif verdict.met or verdict.hopeless or not result.converged or result.residuals.max() > tol:
            break
        else:
            tol = result.residuals.max() * _TIGHTER * max(verdict.promise / verdict.errors.max(), 1e-6) ** 0.5
        if isinstance(pencil, ConstrainedPencil):
            pencil.constraints.tol = tol
        x0, history, search = pencil.feasible(solver.last.X), result.history, search or missed

    result = verdict.passed_on(result)
    if missed or (result.converged and result.verification == "inertia" and not result.verified):
        result = replace(result, status=Status.STALLED, eigenvalue_errors=np.full(solver.k, np.inf), warnings=())
        notes += ("there are lower modes, which this run cannot reach; try preconditioner='exact'",)
    elif result.verified is False:
        notes += ("could not verify that no eigenvalue was missed",)
    notes = (*dict.fromkeys(notes), *gap_notice(result, solver.last.estimate), *result.warnings)
    return replace(result, indices=np.arange(solver.k) if result.status in ENDED else None, warnings=notes)


def _start(solver: Solver, coordinates: Coordinates, saved: Result | None) -> tuple[Array | None, tuple[str, ...]]:
    """The solver's first block, from the checkpoint or else from x0, and what there is to say of it."""
    pencil, x0 = solver.rounding.pencil, solver.options.x0
    if saved is None and x0 is not None:
        x0 = x0(solver) if callable(x0) else coordinates.block(inputs.block("x0", x0, pencil.rows))
    if saved is None:
        return None if x0 is None else pencil.feasible(x0), ()
    X = coordinates.block(saved.vectors)

    def energy(_: Array) -> float:
        return float((pencil.metric.dots(X, pencil.A(X)) / pencil.metric.dots(X, pencil.M(X))).sum())

    return pencil.feasible(X), kept_if_foreign(saved, solver.options, energy, pencil.metric.ranks)


def _examined(solver: Solver, coordinates: Coordinates, result: Result, search: bool) -> tuple[Result, Verdict]:
    """The result with what `verify` found, and the verdict on it.

    To `search` is to run LOBPCG on from the modes, with random guards. That is also how any other method is judged.
    """
    options, values, ended = solver.options, result.eigenvalues, result.status in ENDED

    def searched() -> Verdict:
        solver.explore(coordinates.block(result.vectors), max(options.tol, _SEARCH_TOL), _SEARCH_STEPS[ended], extra=1)
        return _verdict(solver, values)

    if solver.method == "lobpcg":
        search = ended and (search or (result.converged and not solver.last.guarded))
    else:
        search = result.status != Status.INTERRUPTED
    verdict = searched() if search else _verdict(solver, values)
    if not (options.verify and ended and verdict.met):
        return replace(result, verified=False if options.verify else None), verdict
    counted = inertia_agrees(solver.rounding.pencil, values, verdict)
    if not (counted or search):
        verdict = searched()
        counted = (
            counted if counted is None or not verdict.met else inertia_agrees(solver.rounding.pencil, values, verdict)
        )
    verified, way = (solver.last.guarded, "deflated-search") if counted is None else (counted, "inertia")
    return replace(result, verified=bool(verified and verdict.met), verification=way), verdict


def _verdict(solver: Solver, values: Array) -> Verdict:
    """On these eigenvalues, from the last run of LOBPCG."""
    (X, found, _), pencil = solver.last, solver.rounding.pencil
    verdict = Verdict.of(X, found, solver.rounding, solver.hints, solver.options.tol)
    if solver.motions is not None:
        verdict = verdict.beside(values, solver.motions, solver.rounding, solver.hints)
    apart = abs(values - found.values[: solver.k])
    if isinstance(pencil, ConstrainedPencil):
        apart += pencil.infeasibility(X, found.values[: solver.k])
    return replace(verdict, iteration=verdict.iteration + apart)

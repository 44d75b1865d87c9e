"""The lowest eigenpairs of A x = λ M x: prepare the pencil, run the method, and judge what it found."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.grassmann.accelerated.lobpcg import block_width
from femgrass.grassmann.checkpoint import kept_if_foreign, saved_result
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.definite import MassError, is_definite
from femgrass.linalg.operator import is_large
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, has_entries
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.structure import Structure
from femgrass.spectrum.constraints.pencil import ConstrainedPencil, require_modes, restricted
from femgrass.spectrum.coordinates import Coordinates, equilibration, locality_order
from femgrass.spectrum.reciprocal import reciprocal_solver
from femgrass.spectrum.solver import Solver
from femgrass.spectrum.verdict import Verdict
from femgrass.spectrum.verify import gap_notice, inertia_agrees

_MOST_RUNS = 5
_SEARCH_TOL = 1e-4  # For the next mode. Its square is well below what the default tol promises.
_SEARCH_STEPS = {True: 2000, False: 100}  # After a run that converged; and after one that was cut short, to be brief.


def solve_quietly(
    A: Matrix, M: Matrix, k: int, options: Options, structure: Structure, *, x0_is_lowest: bool = False
) -> Result:
    """The k lowest modes, without issuing warnings, also for a solve that is one step of a longer job.

    `x0_is_lowest` says that x0 holds the lowest modes, as another run on these matrices found them.
    """
    require_request(n := A.shape[0], k, options)
    saved = saved_result(options, (n, k))
    with serial_blas():
        try:
            return lowest_modes(*prepare(A, M, k, options, structure), saved, x0_is_lowest)
        except MassError:  # The test of M lets some singular ones through, which a run then meets.
            if not structure.definite:
                raise
        return lowest_modes(*prepare(A, M, k, options, replace(structure, definite=False)), saved, x0_is_lowest)


def prepare(A: Matrix, M: Matrix, k: int, options: Options, structure: Structure) -> tuple[Solver, Coordinates]:
    """The solver with its preconditioner built, and the unknowns that it works in."""
    pencil, coordinates, options, structure = arranged(A, M, options, structure)
    require_modes(pencil := restricted(pencil, options, structure, coordinates), k)
    # Our own mass on a boundary serves as a metric while it has room for the three blocks of LOBPCG, and to spare.
    ample = not structure.assembled or (pencil.masses > 0).sum() >= min(pencil.size, 4 * block_width(k, pencil.size))
    return (Solver if structure.definite and ample else reciprocal_solver)(pencil, k, options, structure), coordinates


def arranged(
    A: Matrix, M: Matrix, options: Options, structure: Structure
) -> tuple[Pencil, Coordinates, Options, Structure]:
    """The pencil in the solver's unknowns, these, and the options and hints that go with them."""
    A, M = (csr(S) if sp.issparse(S) else S for S in (A, M))
    if structure.assembled:
        return Pencil(A, M), Coordinates(), options, structure
    if not has_entries(A, M):
        return Pencil(A, M), Coordinates(), options, replace(structure, definite=structure.definite and is_definite(M))

    def order() -> Array | None:
        ours = isinstance(options.preconditioner, str | None)  # A user's preconditioner expects the user's order.
        return locality_order(A, structure.block_size) if ours and is_large(A) else None

    tasks: list[Callable[[], Any]] = [
        partial(equilibration, A, M),
        order,
        lambda: structure.definite and is_definite(M),
    ]
    *steps, definite = concurrently(tasks, 20 * M.nnz)
    coordinates = Coordinates(*steps)
    options = replace(options, preconditioner=coordinates.preconditioner(options.preconditioner))
    structure = coordinates.structure(replace(structure, definite=definite))
    return Pencil(*coordinates.matrices(A, M)), coordinates, options, structure


def require_request(n: int, k: int, options: Options, share: float = 1) -> None:
    """Refuse a request that no matrices of size n could meet, with this share of their rows on this machine."""
    require_count("k", k, 1)
    k = k if options.interval is None else 1  # An interval decides the number itself.
    if k > n:
        raise InputError(f"k = {k} is too large: there are only {n} unknowns")
    if options.method == "scf":
        raise InputError("scf is for nonlinear energies; a linear problem takes lobpcg or a gradient method")
    require_memory(share * solver_memory(n, k), f"finding {k} modes of {n:,} unknowns")


def solver_memory(n: float, k: int) -> float:
    """Bytes for the seven blocks of the default method and for its Rayleigh-Ritz step, without the matrices."""
    width = block_width(k, int(n))
    return 8 * (7 * n * width + 8 * min(3 * width, n) ** 2)


def lowest_modes(solver: Solver, coordinates: Coordinates, saved: Result | None, x0_is_lowest: bool = False) -> Result:
    """Run the method until its answer passes the verdict: on from a saddle point, or on to a smaller residual."""

    def modes(iterate: Iterate) -> Array:
        return coordinates.restore(iterate.modes())

    x0, notes = _start(solver, coordinates, saved)
    # A start that holds the first guard too can end LOBPCG before its random guards have moved.
    search = solver.method != "lobpcg" or (x0 is not None and x0.shape[1] > solver.k and not x0_is_lowest)
    tol, history = solver.options.tol, tuple[Record, ...]()
    for _ in range(_MOST_RUNS):
        result = solver.solve(x0, modes, tol, history)
        if result.status == Status.ROUNDING_FLOOR and result.residuals.max() <= solver.options.tol:
            result = replace(result, status=Status.CONVERGED)
        try:
            result, verdict, missed = _examined(solver, coordinates, result, search)
        except KeyboardInterrupt:
            if solver.pencil.metric.ranks.count > 1:  # The others are somewhere else in the check.
                raise
            notes += ("interrupted while checking that these modes are the lowest",)
            result, verdict, missed = _examined(solver, coordinates, replace(result, status=Status.INTERRUPTED), False)
        if missed:
            notes += ("the method first converged to modes that were not the lowest, and was run on from lower ones",)
        elif verdict.met or verdict.hopeless or not result.converged or result.residuals.max() > tol:
            break
        else:
            tol = result.residuals.max() * min(0.1, (verdict.promise / verdict.errors.max()) ** 0.5 / 3)
        if isinstance(pencil := solver.rounding.pencil, ConstrainedPencil):
            pencil.constraints.tol = tol
        x0, history, search = pencil.feasible(solver.last.X), result.history, search or missed
    result = verdict.passed_on(replace(result, status=Status.STALLED) if missed else result)
    if result.verified is False:
        notes += ("could not verify that no eigenvalue was missed",)
    notes = (*dict.fromkeys(notes), *gap_notice(result, solver.last.estimate))
    placed = result.status in (Status.CONVERGED, Status.ROUNDING_FLOOR)
    return replace(result, indices=np.arange(solver.k) if placed else None, warnings=(*notes, *result.warnings))


def _start(solver: Solver, coordinates: Coordinates, saved: Result | None) -> tuple[Array | None, tuple[str, ...]]:
    """The solver's first block, from the checkpoint or else from x0, and what there is to say of it."""
    pencil, x0 = solver.rounding.pencil, solver.options.x0
    if saved is None:
        x0 = (
            x0(solver) if callable(x0) else x0 if x0 is None else coordinates.block(inputs.block("x0", x0, pencil.rows))
        )
        return x0 if x0 is None else pencil.feasible(x0), ()
    X = coordinates.block(saved.vectors)

    def energy(_: Array) -> float:
        return float((pencil.metric.dots(X, pencil.A(X)) / pencil.metric.dots(X, pencil.M(X))).sum())

    return pencil.feasible(X), kept_if_foreign(saved, solver.options, energy, pencil.metric.ranks)


def _examined(solver: Solver, coordinates: Coordinates, result: Result, search: bool) -> tuple[Result, Verdict, bool]:
    """The result with what `verify` found, the verdict on it, and whether there are lower modes than its own.

    To `search` is to run LOBPCG on from the modes, with random guards. That is how any other method is judged.
    """
    options, values = solver.options, result.eigenvalues

    def judged() -> Verdict:
        X, found, _ = solver.last
        verdict = Verdict.of(X, found, solver.rounding, solver.structure, options.tol)
        if solver.motions is not None:
            verdict = verdict.beside(values, solver.motions, solver.rounding, solver.structure)
        apart = abs(values - found.values[: solver.k])
        if isinstance(pencil := solver.rounding.pencil, ConstrainedPencil):
            apart += pencil.infeasibility(X, found.values[: solver.k])
        return replace(verdict, iteration=verdict.iteration + apart)

    def searched() -> Verdict:
        solver.explore(coordinates.block(result.vectors), max(options.tol, _SEARCH_TOL), _SEARCH_STEPS[ended], extra=1)
        return judged()

    ended = result.status in (Status.CONVERGED, Status.ROUNDING_FLOOR)
    search = search or (result.converged and not solver.last.guarded)
    search = search and (ended or (solver.method != "lobpcg" and result.status != Status.INTERRUPTED))
    verdict = searched() if search else judged()
    counted = None
    if verify := options.verify and ended and not verdict.hopeless:
        counted = inertia_agrees(solver.rounding.pencil, values, verdict)
        verdict = verdict if counted or search else searched()
    lower = values - solver.last.estimate.values[: solver.k] - verdict.rounding
    missed = ended and not verdict.hopeless and bool(lower.max() > verdict.promise)
    if options.verify:
        verified = verify and verdict.met and (solver.last.guarded if counted is None else counted)
        way = None if not verify else "deflated-search" if counted is None else "inertia"
        result = replace(result, verified=bool(verified), verification=way)
    return result, verdict, missed

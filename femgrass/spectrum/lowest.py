"""The lowest eigenpairs of A x = λ M x."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.grassmann.accelerated.lobpcg import block_width
from femgrass.grassmann.loop import conclude, resumed
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.operator import is_large
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.structure import Structure
from femgrass.spectrum.ordering import Ordering
from femgrass.spectrum.solver import Solver
from femgrass.spectrum.verify import check, gap_notice

_MOST_RESTARTS = 3


def solve_pencil(A: Matrix, M: Matrix, k: int, options: Options, structure: Structure) -> Result:
    """`eigensolve` for matrices that are known to be finite and Hermitian."""
    return conclude(solve_quietly(A, M, k, options, structure), options)


def solve_quietly(
    A: Matrix, M: Matrix, k: int, options: Options, structure: Structure, *, vouched: bool = False
) -> Result:
    """The same without issuing warnings, for a solve that is one step of a longer job.

    A `vouched` x0 holds the lowest modes that another run on these matrices found.
    """
    n = A.shape[0]
    require_request(n, k, options)
    x0 = resumed(options, (n, k))
    if x0 is None and options.x0 is not None:
        x0 = inputs.block("x0", options.x0, n)
    with serial_blas():
        search, ordering = prepare(A, M, k, options, structure)
        return lowest_modes(search, None if x0 is None else ordering.block(x0), ordering, vouched)


def prepare(A: Matrix, M: Matrix, k: int, options: Options, structure: Structure) -> tuple[Solver, Ordering]:
    """The search with its preconditioner built, and the order of the unknowns that it works in."""
    A, M = (csr(S) if sp.issparse(S) else S for S in (A, M))
    ours = isinstance(options.preconditioner, str | None)  # A user's preconditioner expects the user's order.

    def arrange() -> tuple[Pencil, Ordering, Structure]:
        reorder = ours and is_large(A) and sp.issparse(M) and not structure.assembled
        ordering = Ordering(A, structure.block_size) if reorder else Ordering()
        return Pencil(*ordering.matrices(A, M)), ordering, ordering.structure(structure)

    tasks: list[Callable[[], Any]] = [arrange] if structure.assembled else [arrange, partial(inputs.require_mass, M)]
    pencil, ordering, structure = concurrently(tasks, 20 * M.nnz if sp.issparse(M) else 0)[0]
    return Solver(pencil, k, options, structure), ordering


def require_request(n: int, k: int, options: Options, share: float = 1) -> None:
    """Refuse a request that no matrices of size n could meet, with this share of their rows on this machine."""
    require_count("k", k, 1)
    if k > n:
        raise InputError(f"k = {k} is too large: there are only {n} unknowns")
    if options.method == "scf":
        raise InputError("scf is for nonlinear energies; a linear problem takes lobpcg or a gradient method")
    require_memory(share * solver_memory(n, k), f"finding {k} modes of {n:,} unknowns")


def solver_memory(n: float, k: int) -> float:
    """Bytes for the blocks of the default method and for its Rayleigh-Ritz step, without the matrices."""
    width = block_width(k, int(n))
    return 8 * (7 * n * width + 8 * min(3 * width, n) ** 2)


def lowest_modes(search: Solver, x0: Array | None, ordering: Ordering, vouched: bool = False) -> Result:
    """Run the method, check that it has not ended at a saddle point, and run it on from a lower point if it has."""

    def modes(iterate: Iterate) -> Array:
        return ordering.restore(iterate.modes())

    notes: tuple[str, ...] = ()
    gradient = search.method != "lobpcg"
    # A start that holds the first guard too can end LOBPCG before its random guards have moved.
    wide = x0 is not None and x0.shape[1] > search.k and not vouched
    for _ in range(_MOST_RESTARTS + 1):
        result = replace(search.solve(x0, modes), verified=False if search.options.verify else None)
        doubtful = search.options.verify or wide or bool(notes) or not search.guarded
        if result.status not in (Status.CONVERGED, Status.ROUNDING_FLOOR) or not doubtful:
            break
        try:
            result, x0 = check(search, result, ordering.block(result.vectors))
        except KeyboardInterrupt:
            if search.pencil.metric.ranks.count > 1:  # The others are somewhere else in the check.
                raise
            return replace(result, warnings=(*notes, "interrupted while checking that these modes are the lowest"))
        if x0 is None:
            break
        notes = ("the method first converged to modes that were not the lowest, and was run on from lower ones",)
    else:
        result = replace(result, status=Status.STALLED)
    if result.verified is False:
        notes += ("could not verify that no eigenvalue was missed",)
    finished = result.status != Status.INTERRUPTED and (result.converged or gradient)
    return replace(result, warnings=notes + (gap_notice(search, result) if finished else ()))

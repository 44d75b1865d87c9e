"""`eigensolve`: the lowest eigenpairs of A x = λ M x."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.base.memory import require_memory
from femgrass.linalg.operator import is_large
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.structure import Structure
from femgrass.solvers import inputs
from femgrass.solvers.landscape import Iterate
from femgrass.solvers.lobpcg import block_width
from femgrass.solvers.loop import conclude, resumed
from femgrass.solvers.options import Callback, Options, Step, require_count
from femgrass.solvers.ordering import Ordering
from femgrass.solvers.result import Result, Status
from femgrass.solvers.search import Search
from femgrass.solvers.verify import check, gap_notice

_MOST_RESTARTS = 3


def eigensolve(
    A: Matrix,
    M: Matrix | None = None,
    k: int = 6,
    *,
    method: str | None = None,
    tol: float = 1e-6,
    x0: Array | None = None,
    preconditioner: Any = None,
    step: Step | None = None,
    projection: str | None = None,
    maxiter: int | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    verify: bool = False,
    checkpoint: PathLike | None = None,
) -> Result:
    """The k lowest eigenpairs of A x = λ M x, for Hermitian A and positive definite M.

    Args:
        A, M: Sparse or dense matrices, or LinearOperators. Without M the problem is A x = λ x. With PETSc matrices
            every rank makes this call, and x0 and the result's vectors hold its own rows.
        k: How many eigenpairs, from 1 to n.
        method: "lobpcg", "projected-gradient", "tangent-gradient", "geodesic" (the paper's Algorithms 1 to 3), "cg" or
            "diis". The default is LOBPCG with whichever of multigrid and a factorisation is faster.
        tol: Bound on each mode's relative residual in the B⁻¹ norm. Eigenvalue errors go with its square.
        x0: Starting vectors, n × any number.
        preconditioner: "multigrid", "exact", "jacobi-davidson", "jacobi", "none", "laplacian" (for a Problem); or your
            own B⁻¹ as a matrix, a LinearOperator or a function of an n × m block.
        step: For Algorithms 1 to 3: a number, one number per mode, "armijo", "exact" or "per-orbital". The default is a
            safe fixed step. A step without a method selects Algorithm 1.
        projection: "cholesky" (the default), "gram-schmidt" or "rayleigh-ritz".
        maxiter: The most iterations; 10,000 by default.
        seed: Of the random start. Equal seeds give equal results.
        callback: Called with a `Progress` at the start and after each iteration.
        verify: Confirm that no eigenvalue below the last was missed.
        checkpoint: A file that the run saves to as it goes, and resumes from if it exists.

    A run that stops short, by Ctrl-C too, warns and returns its best result with `converged` false.
    """
    keywords: dict[str, Any] = dict(  # noqa: C408
        method=method,
        tol=tol,
        x0=x0,
        preconditioner=preconditioner,
        step=step,
        projection=projection,
        maxiter=maxiter,
        seed=seed,
        callback=callback,
        verify=verify,
        checkpoint=checkpoint,
    )
    petsc = sys.modules.get("petsc4py.PETSc")  # Whoever has such a matrix has imported this.
    if petsc and (isinstance(A, petsc.Mat) or isinstance(M, petsc.Mat)):
        from femgrass.solvers.distributed import eigensolve_petsc

        return eigensolve_petsc(A, M, k, keywords)
    options = Options(**keywords)
    return solve_pencil(*inputs.pencil_matrices(A, M), k, options, Structure())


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


def prepare(A: Matrix, M: Matrix, k: int, options: Options, structure: Structure) -> tuple[Search, Ordering]:
    """The search with its preconditioner built, and the order of the unknowns that it works in."""
    A, M = (csr(S) if sp.issparse(S) else S for S in (A, M))
    ours = isinstance(options.preconditioner, str | None)  # A user's preconditioner expects the user's order.

    def arrange() -> tuple[Pencil, Ordering, Structure]:
        reorder = ours and is_large(A) and sp.issparse(M) and not structure.assembled
        ordering = Ordering(A, structure.block_size) if reorder else Ordering()
        return Pencil(*ordering.matrices(A, M)), ordering, ordering.structure(structure)

    tasks: list[Callable[[], Any]] = [arrange] if structure.assembled else [arrange, partial(inputs.require_mass, M)]
    pencil, ordering, structure = concurrently(tasks, 20 * M.nnz if sp.issparse(M) else 0)[0]
    return Search(pencil, k, options, structure), ordering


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


def lowest_modes(search: Search, x0: Array | None, ordering: Ordering, vouched: bool = False) -> Result:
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

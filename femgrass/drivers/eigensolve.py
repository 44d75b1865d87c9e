"""`eigensolve`: eigenpairs of A x = λ M x."""

import sys
from typing import Any

from femgrass.base.errors import InputError, keeps_notices
from femgrass.base.files import PathLike
from femgrass.grassmann.options import Callback, Options, Step, scipys_advice
from femgrass.grassmann.result import Result
from femgrass.linalg import inputs
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.near_kernel import users_hints
from femgrass.spectrum.questions import solve_pencil


@keeps_notices
def eigensolve(
    A: Matrix,
    M: Matrix | None = None,
    k: int = 6,
    *,
    which: str = "lowest",
    target: float | None = None,
    interval: tuple[float, float] | None = None,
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
    constraints: Any = None,
    deflate: Any = None,
    near_kernel: Array | None = None,
    coordinates: Array | None = None,
    **unknown: Any,
) -> Result:
    """The k lowest eigenpairs of A x = λ M x, or others, for Hermitian A and M. M may be singular or indefinite.

    Args:
        A, M: Sparse or dense matrices, or LinearOperators. Without M the problem is A x = λ x. With PETSc matrices
            every rank makes this call, and x0 and the result's vectors hold its own rows.
        k: How many eigenpairs, from 1 to n.
        which: "lowest" or "highest". The result ascends either way.
        target: The k nearest this value instead.
        interval: All from a to b instead, ends included. There may be none; k is not used.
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
        constraints: A matrix C, m × n and of any rank. The modes are those among the x with Cx = 0.
        deflate: Columns Y, a few dense ones or many sparse ones. The modes are those among the x with YᴴMx = 0.
        near_kernel: For multigrid, the modes of least energy as columns, such as rigid-body motions.
        coordinates: Instead, for elasticity: a row for each node, whose displacements are consecutive unknowns.

    A run that stops short, by Ctrl-C too, warns and returns its best result with `converged` false.
    """
    _refuse(unknown)
    keywords: dict[str, Any] = dict(  # noqa: C408
        which=which,
        target=target,
        interval=interval,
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
        constraints=constraints,
        deflate=deflate,
    )
    petsc = sys.modules.get("petsc4py.PETSc")  # Whoever has such a matrix has imported this.
    if petsc and (isinstance(A, petsc.Mat) or isinstance(M, petsc.Mat)):
        from femgrass.parallel.eigensolve import eigensolve_petsc

        if near_kernel is not None or coordinates is not None:
            raise InputError("a PETSc matrix carries its own near-kernel: call A.setNearNullSpace")
        return eigensolve_petsc(A, M, k, keywords)
    options = Options(**keywords)
    A, M = inputs.pencil_matrices(A, M)
    return solve_pencil(A, M, k, options, users_hints(A, near_kernel, coordinates))


def _refuse(unknown: dict[str, Any]) -> None:
    for name in unknown:
        if advice := scipys_advice(name):
            raise ForeignOptionError(advice)
        raise TypeError(f"eigensolve() got an unexpected keyword argument {name!r}")


class ForeignOptionError(InputError, TypeError):
    """A keyword of SciPy's. Python's own error for an unknown one is a TypeError."""

"""`eigsh`: SciPy's function, answered by femgrass where femgrass has the better method.

The modes nearest σ, the smallest and the lowest of matrices with entries are our own questions. Everything else is
extreme for some operator, which single-vector Lanczos finds with the fewest products. That goes to ARPACK, with our
factorisation if it needs one. So does every call that is in error, so that the exception is SciPy's own.
"""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import eigsh as arpack

from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.ldl.factor import Analysis
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.questions import answer

_TOL = (1e-13, 1e-2)  # Residuals come no lower than the first in double precision.
_CHEAP = 3e4  # Operations for each entry, up to which a factorisation beats ARPACK on the matrix itself.
_HEAVY = 2e5  # The same, from which multigrid beats a factorisation for the lowest modes.
_TRIAL = 100  # Iterations in which multigrid must show that it suits the matrix.
_SHARP = 1e-15  # The backward error of a solver with partial pivoting, which ARPACK's accuracy at tol=0 rests on.


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Array | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
) -> Any:
    """k eigenvalues, and their vectors, of A x = λ M x. Arguments, results and exceptions are those of SciPy's.

    For error estimates, intervals and the other options, use `eigensolve`.
    """
    inverses = {"Minv": Minv, "OPinv": OPinv}
    ours = (sigma is None and which in ("SA", "SM")) or (sigma is not None and which == "LM" and mode == "normal")
    useful = ours or sigma is not None or M is not None
    if useful and Minv is None and OPinv is None and _is_plain(A, k, M, sigma, v0, ncv, maxiter, tol):
        dtype = np.dtype(A.dtype if A.dtype.char in "fFD" else float)
        accuracy = float(np.clip(tol if tol > 0 else np.finfo(dtype).eps, *_TOL))
        if (pencil := _hermitian(A, M)) is not None:
            seed = 0 if rng is None else int(np.random.default_rng(rng).integers(2**31))
            if ours and (found := _modes(*pencil, k, sigma, which, tol=accuracy, maxiter=maxiter, seed=seed)):
                order = _order(found.eigenvalues, sigma, which, return_eigenvectors, dtype.kind == "c")
                values = found.eigenvalues[order].astype(np.finfo(dtype).dtype)
                return (values, found.vectors[:, order].astype(dtype, order="C")) if return_eigenvectors else values
            if sigma is not None:
                inverses["OPinv"] = _inverse(*pencil, sigma, accuracy, dtype)
            elif M is not None:
                inverses["Minv"] = _inverse(pencil[1], None, 0, accuracy, dtype)
    more = {} if rng is None else {"rng": rng}  # Older versions have no such argument.
    return arpack(A, k, M, sigma, which, v0, ncv, maxiter, tol, return_eigenvectors, mode=mode, **inverses, **more)


def _is_plain(A: Any, k: Any, M: Any, sigma: Any, v0: Any, ncv: Any, maxiter: Any, tol: Any) -> bool:
    """Whether the matrices have entries, and SciPy would neither refuse the call nor turn to a dense solver."""
    matrices = [A] if M is None else [A, M]
    if not all((sp.issparse(S) or isinstance(S, np.ndarray)) and S.ndim == 2 for S in matrices):
        return False
    n, spare = A.shape[0], int(A.dtype.kind == "c")
    counts = [number for number in (k, ncv, maxiter) if number is not None]
    return bool(
        all(S.shape == (n, n) and S.dtype.char not in "egG" and S.dtype.kind in "biuf" + A.dtype.kind for S in matrices)
        and all(isinstance(number, Integral) and int(number) > 0 for number in counts)
        and k is not None
        and k + spare < (n if ncv is None else min(ncv, n))
        and (v0 is None or (np.shape(v0) == (n,) and np.any(v0)))
        and all(isinstance(number, Real) and np.isfinite(float(number)) for number in (tol, sigma or 0))
    )


def _hermitian(A: Any, M: Any) -> tuple[Matrix, Matrix] | None:
    try:
        return inputs.pencil_matrices(A, M)
    except InputError as error:
        warn(f"ARPACK is given this problem as it is, and its answer may be wrong: {error}")
        return None


def _modes(A: Matrix, M: Matrix, k: int, sigma: float | None, which: str, **settings: Any) -> Result | None:
    """Our own answer, if we have a good way to it."""

    def ask(**question: Any) -> Result | None:
        with suppress(InputError):  # A pencil that we refuse is still ARPACK's to try.
            found = answer(A, M, k, Options(**settings | question), Hints())
            if found.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if len(found.eigenvalues) == k and found.status not in (Status.MAX_ITERATIONS, Status.STALLED):
                return found
        return None

    found, target = None, sigma or 0.0
    work = Analysis(A, M).estimate.operations / max(A.nnz, 1) if sigma is None or sigma <= 0 else 0
    if which == "SA" and work <= _CHEAP:
        found = ask(target=0.0) if (A.diagonal().real > 0).all() else None
        if not (found and found.indices is not None and found.indices[0] == 0):
            found = ask(target=-np.finfo(float).max, verify=True)
    elif work > (_CHEAP if sigma is None else _HEAVY) and (A.diagonal().real > 0).all():
        found = ask(maxiter=min(settings["maxiter"] or _TRIAL, _TRIAL))
        if found and which != "SA" and found.eigenvalues[0] < target - _error(found):
            found = None  # They are the lowest, but others may be nearer.
    if not found and (sigma is not None or (which == "SM" and work <= _HEAVY)):
        found = ask(target=target)
    for note in found.warnings if found and found.status == Status.ILL_CONDITIONED else ():
        warn(note, ConvergenceWarning)
    return found


def _order(values: Array, sigma: float | None, which: str, with_vectors: bool, is_complex: bool) -> Array:
    """ARPACK's order of ascending values. Where it does not sort them by value, it ranks them by `which`."""
    if not is_complex and (with_vectors or sigma is not None):
        return np.arange(len(values))
    best_first = np.argsort(values if which == "SA" else abs(values - (sigma or 0)), kind="stable")
    return best_first if with_vectors else best_first[::-1]


def _inverse(A: Matrix, M: Matrix | None, sigma: float, tol: float, dtype: np.dtype) -> LinearOperator | None:
    """(A − σM)⁻¹, or None to leave it to SciPy."""
    try:
        F = Analysis(A, M).factorise(sigma)
    except InputError:
        return None
    F.refinements += F.error > _SHARP * tol / _TOL[0]
    return LinearOperator(A.shape, lambda x: F(x.reshape(-1, 1)), dtype=dtype)


def _error(found: Result) -> float:
    return 0 if found.eigenvalue_errors is None else float(found.eigenvalue_errors[0])

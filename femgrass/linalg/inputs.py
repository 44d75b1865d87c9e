"""Checks on the matrices and vectors that users pass. None of them changes its argument."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from femgrass.base.errors import InputError
from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.sparse import absolute_row_sums, csr
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array, BlockMap, Matrix


def pencil_matrices(A: Any, M: Any) -> tuple[Matrix, Matrix]:
    """Hermitian A and M, which is the identity if none is given. `require_mass` is left for a thread with time."""
    with serial_blas():
        if M is None:
            A = hermitian_matrix("A", A)
            return A, csr(sp.eye_array(A.shape[0]))
        if isinstance(M, Integral):
            raise InputError(f"the second argument is the mass matrix M; for the number of modes write k={M}")
        size = A.shape[0] if sp.issparse(A) else hermitian_matrix("A", A).shape[0]
        checks = [partial(hermitian_matrix, "A", A), partial(hermitian_matrix, "M", M, size)]
        A, M = concurrently(checks, 20 * A.nnz if sp.issparse(A) and sp.issparse(M) else 0)
        return A, M


def hermitian_matrix(name: str, given: Any, size: int | None = None) -> Matrix:
    """A square, finite, Hermitian matrix as CSR or as a LinearOperator."""
    if not (sp.issparse(given) or isinstance(given, LinearOperator)):
        given = _numbers(name, given, "a sparse matrix, a dense one or a LinearOperator")
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{name} must be a square matrix; its shape is {given.shape}")
    if size is not None and given.shape[0] != size:
        raise InputError(f"the shapes do not match: {name} is {given.shape}, but there are {size} unknowns")
    slack = 1e-4 if given.dtype in (np.float32, np.complex64) else 1e-9
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, given.shape[0]))
    if isinstance(given, LinearOperator):
        given = for_blocks(given)
        Ax, Ay = (given @ np.stack([x, y], axis=1)).T
        require_finite(name, Ax)
        symmetric = abs(y @ Ax - Ay.conj() @ x) <= slack * np.linalg.norm(Ax) * 10
    else:
        _require_indices_in_range(name, given)
        given = csr(given)
        require_finite(name, sums := absolute_row_sums(given))
        symmetric = (abs(given @ x - (x @ given).conj()) <= slack * sums).all()
    require_symmetric(name, symmetric)
    return given


def _require_indices_in_range(name: str, S: Any) -> None:
    """SciPy takes compressed rows or columns on trust, and neither its loops nor the kernels check bounds."""
    used = S.indices[: S.nnz] if sp.issparse(S) and S.format in ("csr", "csc") else np.empty(0)
    if len(used) and not 0 <= used.min() <= used.max() < S.shape[0]:
        raise InputError(f"{name} has indices from {used.min()} to {used.max()}, not within 0 to {S.shape[0] - 1}")


def for_blocks(operator: LinearOperator) -> LinearOperator:
    """The operator with the type that it really returns, and with a `matvec` that is given plain vectors only.

    SciPy would hand it columns as n × 1 arrays, on which one written for eigsh can act as another operator.
    """
    zero = np.zeros(operator.shape[1], np.result_type(operator.dtype, float))
    try:  # SciPy's own loop over the columns fails if there are none.
        has_matmat = not operator.matmat(zero[:, None][:, :0]).size
    except Exception:
        has_matmat = False

    def apply(X: Array) -> Array:
        X = X.reshape(len(X), -1)
        Y = operator.matmat(X) if has_matmat else np.array([operator.matvec(x.copy()).copy() for x in X.T]).T
        return np.ascontiguousarray(Y)  # The kernels read rows.

    return LinearOperator(operator.shape, apply, matmat=apply, dtype=np.result_type(zero, apply(zero)))


def require_symmetric(name: str, symmetric: bool) -> None:
    """Refuse a matrix that has been found not to be."""
    if not symmetric:
        raise InputError(
            f"{name} is not symmetric (Hermitian); if it imposes Dirichlet conditions by rows, remove those unknowns"
        )


def mass_matrix(given: Any, size: int) -> Matrix:
    """A Hermitian matrix that is also positive definite."""
    require_mass(M := hermitian_matrix("M", given, size))
    return M


def require_mass(M: Matrix) -> None:
    """Refuse a Hermitian M that is not positive definite."""
    diagonal = np.ones(M.shape[0])
    if sp.issparse(M):
        require_positive_mass(diagonal := M.diagonal().real)
        # Both tests below would pass a stiffness matrix without Dirichlet conditions, given as M by mistake.
        if M.data.sum().real <= 1e-15 * diagonal.sum():
            raise InputError("M is not positive definite: it gives a constant vector no mass")
        if (absolute_row_sums(M) <= 2 * (1 + 1e-12) * diagonal).all():  # Gershgorin
            return
    require_definite_mass(M, diagonal, M.shape[0], Ranks())


def require_positive_mass(diagonal: Array, first: int = 0) -> None:
    """Check the diagonal of M from row `first` on."""
    if not (diagonal > 0).all():
        row = first + diagonal.argmin()
        raise InputError(f"M is not positive definite: diagonal entry {row} is {diagonal.min():.3g}")


def require_definite_mass(M: Matrix, diagonal: Array, size: int, ranks: Ranks) -> None:
    """Conjugate gradients cannot remove a random vector's share of a negative direction without meeting one."""
    d, rng, metric = diagonal[:, None], np.random.default_rng(1 + ranks.index), Metric(ranks=ranks)
    b = (rng.uniform(-1, 1, d.shape) * np.sqrt(d)).astype(np.result_type(M.dtype, float))
    for step in islice(conjugate_gradients(Operator(M, compiled=False), lambda R: R / d, b, metric), 1000):
        if step.indefinite.any():
            raise InputError("M is not positive definite")
        if step.error.max() < 1e-4 / size:
            break


def block(name: str, given: Any, rows: int | None = None) -> Array:
    """Finite vectors as the columns of a block in double precision. It may share memory with the argument."""
    X = _numbers(name, given, "an array of numbers")
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or not X.shape[1] or (not len(X) if rows is None else len(X) != rows):
        raise InputError(f"{name} has shape {X.shape}; it needs {rows or 'n'} rows and a column for each vector")
    require_finite(name, X)
    return X.astype(np.result_type(X, float), copy=False)


def users_preconditioner(given: Any, rows: int) -> BlockMap:
    """R ↦ B⁻¹R from a matrix, a LinearOperator or a function of a block, checked on every call."""
    apply: Callable[[Array], Any]
    if hasattr(given, "shape") and hasattr(given, "__matmul__"):
        if tuple(given.shape) != (rows, rows):
            raise InputError(f"the preconditioner has shape {tuple(given.shape)}; it must be {(rows, rows)}")
        apply = (for_blocks(given) if isinstance(given, LinearOperator) else given).__matmul__
    elif callable(given):
        apply = given
    else:
        raise InputError("preconditioner must be a name, a matrix, a LinearOperator or a function of a block")

    def precondition(R: Array) -> Array:
        view = R.view()
        view.flags.writeable = hasattr(given, "shape")  # A function that works in place would spoil the residual.
        W = np.asarray(apply(view))
        if W.shape != R.shape or not np.can_cast(W.dtype, R.dtype, "same_kind"):
            raise InputError(f"the preconditioner turned a {R.dtype} block {R.shape} into a {W.dtype} one {W.shape}")
        if not np.isfinite(W.sum()):
            raise InputError("the preconditioner gave values that are not finite")
        return np.array(W, R.dtype, copy=np.may_share_memory(W, R) or not W.flags.writeable or None)

    return precondition


def _numbers(name: str, given: Any, expected: str) -> Array:
    try:
        array = np.asarray(given.toarray() if sp.issparse(given) else given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be {expected}, not {type(given).__name__}")
    return array.astype(complex if array.dtype.kind == "c" else float) if array.dtype.char in "gGe" else array


def require_finite(name: str, values: Array) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(values).all():
        raise InputError(f"{name} has entries that are NaN or infinite")

"""Checks on the matrices and vectors that users pass. None of them changes its argument."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from femgrass.base.errors import InputError, notify
from femgrass.linalg.adapters import for_blocks
from femgrass.linalg.adapters import users_preconditioner as users_preconditioner
from femgrass.linalg.definite import require_mass
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.sparse import csr, diagonal_matrix
from femgrass.linalg.symmetry import hermitian_part, require_finite, require_hermitian_operator
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array, Matrix


def pencil_matrices(A: Any, M: Any) -> tuple[Matrix, Matrix]:
    """Hermitian A and M, which is the identity if none is given. `require_mass` is left for a thread with time."""
    with serial_blas():
        if M is None:
            A = hermitian_matrix("A", A)
            return A, diagonal_matrix(np.ones(A.shape[0]))
        if isinstance(M, Integral):
            raise InputError(f"the second argument is the mass matrix M; for the number of modes write k={M}")
        size = (A if sp.issparse(A) else _hermitian("A", A, None)[0]).shape[0]
        checks = [partial(_hermitian, "A", A, None), partial(_hermitian, "M", M, size)]
        (A, first), (M, second) = concurrently(checks, 20 * A.nnz if sp.issparse(A) and sp.issparse(M) else 0)
        notify(*first, *second)
        return A, M


def hermitian_matrix(name: str, given: Any, size: int | None = None) -> Matrix:
    """A square, finite, Hermitian matrix as CSR or as a LinearOperator."""
    matrix, notices = _hermitian(name, given, size)
    notify(*notices)
    return matrix


def _hermitian(name: str, given: Any, size: int | None) -> tuple[Matrix, list[str]]:
    if not (sp.issparse(given) or isinstance(given, LinearOperator)):
        given = numbers(name, given, "a sparse matrix, a dense one or a LinearOperator")
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{name} must be a square matrix; its shape is {given.shape}")
    if size is not None and given.shape[0] != size:
        raise InputError(f"the shapes do not match: {name} is {given.shape}, but there are {size} unknowns")
    single = given.dtype in (np.float32, np.complex64)
    if isinstance(given, LinearOperator):
        require_hermitian_operator(name, operator := for_blocks(given), Ranks(), single)
        return operator, []
    _require_indices_in_range(name, given)
    return hermitian_part(name, csr(given), single)


def _require_indices_in_range(name: str, S: Any) -> None:
    """SciPy takes compressed rows or columns on trust, and neither its loops nor the kernels check bounds."""
    used = S.indices[: S.nnz] if sp.issparse(S) and S.format in ("csr", "csc") else np.empty(0)
    if len(used) and not 0 <= used.min() <= used.max() < S.shape[0]:
        raise InputError(f"{name} has indices from {used.min()} to {used.max()}, not within 0 to {S.shape[0] - 1}")


def mass_matrix(given: Any, size: int) -> Matrix:
    """A Hermitian matrix that is also positive definite."""
    require_mass(M := hermitian_matrix("M", given, size))
    return M


def block(name: str, given: Any, rows: int | None = None) -> Array:
    """Finite vectors as the columns of a block in double precision. It may share memory with the argument."""
    X = numbers(name, given, "an array of numbers")
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or not X.shape[1] or (not len(X) if rows is None else len(X) != rows):
        raise InputError(f"{name} has shape {X.shape}; it needs {rows or 'n'} rows and a column for each vector")
    require_finite(name, X)
    return X.astype(np.result_type(X, float), copy=False)


def numbers(name: str, given: Any, expected: str) -> Array:
    try:
        array = np.asarray(given.toarray() if sp.issparse(given) else given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be {expected}, not {type(given).__name__}")
    return array.astype(complex if array.dtype.kind == "c" else float) if array.dtype.char in "gGe" else array

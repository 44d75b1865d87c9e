"""Operations on whole CSR matrices."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from femgrass.linalg.ranks import Split
from femgrass.linalg.threads import over_rows
from femgrass.linalg.types import Array, Matrix


def csr(matrix: Matrix) -> Matrix:
    """The matrix in double precision, with 32-bit indices if they fit. It may share memory with the argument."""
    if isinstance(matrix, Split):
        return matrix
    S = sp.csr_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
    if S.indices.dtype != np.int32 and max(S.nnz, *S.shape) < 2**31:
        S.indices, S.indptr = S.indices.astype(np.int32), S.indptr.astype(np.int32)
    return S


def with_data(S: Matrix, data: Array) -> Matrix:
    """Other values on the pattern of S."""
    return sp.csr_array((data, S.indices, S.indptr), shape=S.shape)


def scaled(S: Matrix, left: Array, right: Array | None = None, dtype: np.dtype | None = None) -> Matrix:
    """diag(left) S diag(right), on the pattern of S."""
    if isinstance(S, Split):
        return S.scaled(left, right, dtype)
    factor = np.repeat(left, np.diff(S.indptr))
    if right is not None:
        factor *= right.take(S.indices)
    return with_data(S, np.multiply(S.data, factor, out=np.empty(S.nnz, dtype or S.dtype), casting="same_kind"))


def diagonal_like(S: Matrix, values: Array) -> Matrix:
    """diag(values), on the processes that hold S."""
    return S.diagonal_like(values) if isinstance(S, Split) else csr(sp.diags_array(values))


def same_pattern(S: Matrix, T: Matrix) -> bool:
    """Whether two matrices store the same entries in the same order."""
    return np.array_equal(S.indptr, T.indptr) and np.array_equal(S.indices, T.indices)


def shifted(A: Matrix, M: Matrix, shift: float) -> Matrix:
    """A + σM."""
    if not shift:
        return A
    if isinstance(A, Split):
        return A.shifted(M, shift)
    return with_data(A, A.data + shift * M.data) if same_pattern(A, M) else csr(A + shift * M)


def absolute_row_sums(S: Matrix) -> Array:
    """Σⱼ |sᵢⱼ| for each row i."""
    return with_data(S, abs(S.data)) @ np.ones(S.shape[1])


def product(first: Matrix, *rest: Matrix) -> Matrix:
    """The product of sparse matrices, from the left, with its rows shared among threads."""

    def task(rows: slice) -> Matrix:
        start, stop = first.indptr[rows.start], first.indptr[rows.stop]
        pattern = first.indices[start:stop], first.indptr[rows.start : rows.stop + 1] - start
        part = sp.csr_array((first.data[start:stop], *pattern), shape=(rows.stop - rows.start, first.shape[1]))
        for factor in rest:
            part = part @ factor
        return part

    parts = over_rows(task, first.shape[0], 50 * first.nnz)
    return csr(parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr"))


def local_order(S: Matrix) -> Array:
    """An order of the unknowns in which neighbours lie close in memory: breadth first, through every body."""
    order = breadth_first_order(with_data(S, S.data.real), 0, return_predecessors=False)
    return order if len(order) == S.shape[0] else reverse_cuthill_mckee(S, symmetric_mode=True)


def inverse_order(order: Array) -> Array:
    """The permutation that undoes `order`."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order), dtype=order.dtype)
    return inverse


def permuted(S: Matrix, rows: Array, columns: Array) -> Matrix:
    """S[rows][:, columns] for two permutations. Its column indices are not sorted."""
    T = S[rows]
    return sp.csr_array((T.data, inverse_order(columns).astype(T.indices.dtype).take(T.indices), T.indptr), S.shape)

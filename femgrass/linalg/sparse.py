"""Operations on whole CSR matrices."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from femgrass.linalg.kernels import compiler
from femgrass.linalg.operator import is_compact, is_large
from femgrass.linalg.ranks import Split
from femgrass.linalg.threads import Share, over_rows
from femgrass.linalg.types import Array, Matrix

_MOST_IN_32_BITS = 2**31 - 1
_PASS, _PRODUCT = 16, 50  # Multiply-adds that take as long as an entry does in a pass over a matrix, and in a product.
_FILL = 8  # Entries of a product that are first given room, for each of its first factor.


def csr(matrix: Matrix) -> Matrix:
    """The matrix in contiguous arrays of doubles, and of 32-bit indices if they fit. They may be the argument's."""
    if isinstance(matrix, Split):
        return matrix
    ready = type(matrix) is sp.csr_array and matrix.dtype in (float, complex) and len(matrix.data) == matrix.nnz
    # On a small matrix SciPy's constructor takes as long as a product with a block.
    S = copy(matrix) if ready else sp.csr_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
    kind = np.int32 if max(S.nnz, *S.shape) <= _MOST_IN_32_BITS else np.int64
    S.indices, S.indptr = np.ascontiguousarray(S.indices, kind), np.ascontiguousarray(S.indptr, kind)
    S.data = np.ascontiguousarray(S.data)
    return S


def has_entries(*matrices: Matrix) -> bool:
    """Whether these are matrices, not mere operators."""
    return all(sp.issparse(S) or isinstance(S, Split) for S in matrices)


def with_data(S: Matrix, data: Array) -> Matrix:
    """Other values on the pattern of S."""
    if type(S) is not sp.csr_array:
        return sp.csr_array((data, S.indices, S.indptr), shape=S.shape)
    T = copy(S)
    T.data = data
    return T


def scaled(S: Matrix, left: Array, right: Array | None = None, dtype: np.dtype | None = None) -> Matrix:
    """diag(left) S diag(right), on the pattern of S."""
    if isinstance(S, Split):
        return S.scaled(left, right, dtype)
    data, right = np.empty(S.nnz, dtype or S.dtype), np.ones(S.shape[1]) if right is None else right
    if _compilable(S):
        from femgrass.linalg.kernels.sparse import scale

        factors = (np.ascontiguousarray(x, float) for x in (left, right))
        scale(Share(S.shape[0], _PASS * S.nnz), data, _arrays(S), *factors)
    else:
        np.multiply(S.data, np.repeat(left, np.diff(S.indptr)) * right.take(S.indices), out=data, casting="same_kind")
    return with_data(S, data)


def diagonal_matrix(values: Array) -> Matrix:
    """diag(values)."""
    return selection(np.arange(len(values), dtype=np.int32), values)


def selection(columns: Array, values: Array | None = None) -> Matrix:
    """The square matrix with one entry in each row, in these columns. The entries are one by default."""
    n = len(columns)
    return csr(
        sp.csr_array((np.ones(n) if values is None else values, columns, np.arange(n + 1, dtype=np.int32)), (n, n))
    )


def diagonal_like(S: Matrix, values: Array) -> Matrix:
    """diag(values), on the processes that hold S."""
    return S.diagonal_like(values) if isinstance(S, Split) else diagonal_matrix(values)


def same_pattern(S: Matrix, T: Matrix) -> bool:
    """Whether two matrices store the same entries in the same order."""
    pairs = (S.indptr, T.indptr), (S.indices, T.indices)
    return all(x.__array_interface__ == y.__array_interface__ or np.array_equal(x, y) for x, y in pairs)


def shifted(A: Matrix, M: Matrix, shift: float) -> Matrix:
    """A + σM."""
    if not shift:
        return A
    if isinstance(A, Split):
        return A.shifted(M, shift)
    return with_data(A, A.data + shift * M.data) if same_pattern(A, M) else csr(A + shift * M)


def absolute_row_sums(S: Matrix) -> Array:
    """Σⱼ |sᵢⱼ| for each row i."""
    if isinstance(S, Split):
        return S.absolute_row_sums()
    if not _compilable(S):
        return with_data(S, abs(S.data)) @ np.ones(S.shape[1])
    from femgrass.linalg.kernels.sparse import absolute_sums

    absolute_sums(Share(S.shape[0], _PASS * S.nnz), sums := np.empty(S.shape[0]), _arrays(S))
    return sums


def diagonal_of(S: Matrix) -> Array:
    """The real part of the diagonal."""
    if not _compilable(S):
        return S.diagonal().real
    from femgrass.linalg.kernels.sparse import diagonal

    diagonal(Share(S.shape[0], _PASS * S.nnz), entries := np.empty(S.shape[0]), _arrays(S))
    return entries


def skew_product(S: Matrix, x: Array) -> Array:
    """Sx − Sᴴx."""
    if not _compilable(S):
        return S @ x - (S.adjoint() if isinstance(S, Split) else S.T.conj(copy=False)) @ x
    from femgrass.linalg.kernels.sparse import skew

    pair = np.zeros((len(x), 2))
    pair[:, 0] = x
    skew(Share(len(x), 0), pair, _arrays(S))
    return pair[:, 1]


def row_maxima(S: Matrix) -> Array:
    """maxⱼ |sᵢⱼ| for each row i."""
    if isinstance(S, Split):
        return S.row_maxima()
    maxima, filled = np.zeros(S.shape[0]), np.diff(S.indptr) > 0
    maxima[filled] = np.maximum.reduceat(abs(S.data[: S.nnz]), S.indptr[:-1][filled])
    return maxima


def product(first: Matrix, *rest: Matrix) -> Matrix:
    """The product of sparse matrices, from the left, with its rows shared among threads."""
    if any(map(is_large, (first, *rest))) and all(map(_readable, (first, *rest))):
        return _compiled_product(first, rest)

    def task(rows: slice) -> Matrix:
        start, stop = first.indptr[rows.start], first.indptr[rows.stop]
        pattern = first.indices[start:stop], first.indptr[rows.start : rows.stop + 1] - start
        part = sp.csr_array((first.data[start:stop], *pattern), shape=(rows.stop - rows.start, first.shape[1]))
        for factor in rest:
            part = part @ factor
        return part

    parts = over_rows(task, first.shape[0], _PRODUCT * first.nnz)
    return csr(parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr"))


def local_order(S: Matrix) -> Array:
    """An order of the unknowns in which neighbours lie close in memory: breadth first, through every body."""
    if not is_compact(S):  # SciPy's graph searches have 32 bits.
        return np.arange(S.shape[0])
    if is_large(S) and compiler.available():
        from femgrass.linalg.kernels.sparse import breadth_first

        order, seen = np.zeros((2, S.shape[0] + 1), np.int32)
        seen[0] = 1
        breadth_first(Share(1, 0), order, (S.indptr, S.indices), seen)
        order = order[: np.count_nonzero(seen)]
    else:
        order = breadth_first_order(with_data(S, S.data.real), 0, return_predecessors=False)
    return order if len(order) == S.shape[0] else reverse_cuthill_mckee(S, symmetric_mode=True)


def band_order(S: Matrix) -> tuple[Array, int]:
    """An order of the unknowns that keeps the entries near the diagonal, and how near."""
    place = inverse_order(order := reverse_cuthill_mckee(S, symmetric_mode=True))
    return order, int(abs(place[S.indices] - np.repeat(place, np.diff(S.indptr))).max(initial=0))


def inverse_order(order: Array) -> Array:
    """The permutation that undoes `order`."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order), dtype=order.dtype)
    return inverse


def permuted(matrices: Sequence[Matrix], rows: Array, columns: Array) -> list[Matrix]:
    """S[rows][:, columns] for each S and two permutations, with unsorted indices. Equal patterns are stored once."""
    S, places = matrices[0], inverse_order(columns).astype(matrices[0].indices.dtype)
    if len(matrices) > 1 and not all(_compilable(T) and same_pattern(S, T) for T in matrices):
        return [permuted([T], rows, columns)[0] for T in matrices]
    if not _compilable(S):
        T = S[rows]
        return [sp.csr_array((T.data, places.take(T.indices), T.indptr), S.shape)]
    from femgrass.linalg.kernels.sparse import permute

    indptr, indices = np.zeros_like(S.indptr), np.empty(S.nnz, np.int32)
    np.cumsum(np.diff(S.indptr).take(rows), out=indptr[1:])
    values = [np.empty(S.nnz) for _ in matrices]
    target, source = (indptr, indices, *values), (S.indptr, S.indices, *(T.data for T in matrices))
    permute(Share(len(rows), _PASS * S.nnz), target, source, rows.astype(np.int32), places)
    return [sp.csr_array((data, indices, indptr), S.shape) for data in values]


def _compiled_product(first: Matrix, rest: Sequence[Matrix], room: int = 0) -> Matrix:
    """The product, if no thread's share of it has more than `room` entries; else it is formed again."""
    from femgrass.linalg.kernels.sparse import multiply

    rows = first.shape[0]
    share = Share(rows, _PRODUCT * first.nnz, rows)
    room = room or _FILL * first.nnz // max(share.parts, 2)
    indptr, indices, data = np.zeros(rows + 1, np.int64), *(np.empty((share.parts, 1, room + 1), kind) for kind in "id")
    factors = ((_arrays(S), *(np.zeros((share.parts, 1, S.shape[1] + 1), kind) for kind in "dii")) for S in rest)
    multiply(share, (indptr[1:], indices, data), _arrays(first), *factors)
    ends = [indptr[1:][part] for part in share.slices()]
    counts = [int(part.max(initial=0)) for part in ends]
    if max(counts) > room:
        return _compiled_product(first, rest, max(counts))
    for part, before in zip(ends, np.cumsum([0, *counts[:-1]]), strict=True):
        part += before
    entries = (np.concatenate([x[i, 0, :count] for i, count in enumerate(counts)]) for x in (data, indices))
    kind = np.int32 if indptr[-1] <= _MOST_IN_32_BITS else np.int64
    return sp.csr_array((*entries, indptr.astype(kind)), shape=(rows, rest[-1].shape[1]))


def _arrays(S: Matrix) -> tuple[Array, Array, Array]:
    return S.indptr, S.indices, S.data


def _readable(S: Matrix) -> bool:
    return is_compact(S) and S.dtype.char == "d" and S.data.flags.contiguous and compiler.available()


def _compilable(S: Matrix) -> bool:
    return is_large(S) and _readable(S)

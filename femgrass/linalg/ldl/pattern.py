"""A pencil as the libraries need it: real, on one pattern, with room for the pivots of a saddle point."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from femgrass.linalg.sparse import csr, same_pattern, with_data
from femgrass.linalg.types import Array, Matrix

_WEAK = 1e-4  # A pivot aᵢᵢ is avoided if it is below this share of aᵢⱼ² / aⱼⱼ, by which it would swamp aⱼⱼ.


def real_form(S: Matrix) -> Matrix:
    """Each entry a + ib as the block [[a, −b], [b, a]]. A Hermitian S becomes symmetric, with each eigenvalue twice."""
    blocks = np.stack([S.data.real, -S.data.imag, S.data.imag, S.data.real], axis=1).reshape(-1, 2, 2)
    return csr(sp.bsr_array((blocks, S.indices, S.indptr), shape=(2 * S.shape[0],) * 2).tocsr())


def canonical(S: Matrix) -> Matrix:
    """CSR with sorted indices and no duplicates. The argument is left as it is."""
    if not (S := csr(S)).has_canonical_format:
        (S := S.copy()).sum_duplicates()
    return S


def on_one_pattern(A: Matrix, M: Matrix, weak: Array) -> tuple[Matrix, Matrix]:
    """Canonical A and M with stored zeros, on a symmetric pattern that holds the diagonal.

    An unknown with no pivot of its own, such as a multiplier, gets the same pattern as a partner. Orderings then keep
    the two together, and a library that pivots only within supernodes finds their 2 × 2 pivot.
    """
    pairs = _pairs(A, np.flatnonzero(weak))
    if not pairs.size and same_pattern(A, M) and A.diagonal().all() and same_pattern(A, A.T.tocsr()):
        return A, M
    n = A.shape[0]
    pattern = _ones(A) + _ones(M) + sp.eye_array(n, format="csr")
    pattern = pattern + pattern.T
    if pairs.size:
        group = np.arange(n)
        group[pairs[0]] = pairs[1]
        G = sp.csr_array((np.ones(n), group, np.arange(n + 1)), shape=(n, n))
        pattern = G @ (G.T @ pattern @ G) @ G.T
    pattern = canonical(pattern)

    def spread(S: Matrix) -> Matrix:
        marked = canonical(pattern + 1j * _ones(S))
        data = np.zeros(pattern.nnz, S.dtype)
        data[marked.data.imag != 0] = S.data
        return with_data(pattern, data)

    return spread(A), spread(M)


def weak_pivots(A: Matrix, M: Matrix) -> Array:
    """Which unknowns have no pivot at any shift: no mass, and a diagonal entry that is zero or barely negative."""
    d, massless = A.diagonal().real, M.diagonal() == 0
    weak = massless & (d == 0)
    if len(rows := np.flatnonzero(massless & (d < 0))):
        weak[rows] = -d[rows] < _WEAK * _largest(_scaled_columns(A[rows], d)) ** 2
    return weak


def pivot_scales(K: Matrix, diagonal: Array, weak: Array) -> Array:
    """s for which diag(s) K diag(s) has entries of order 1, in whatever units its rows are.

    `diagonal` is the size of K's diagonal before any cancellation. The weak rows take their scale from the others.
    """
    sizes = np.sqrt(diagonal := np.where(weak, 0, diagonal))
    if len(rows := np.flatnonzero(diagonal == 0)):
        sizes[rows] = _largest(_scaled_columns(K[rows], diagonal))
    if len(rows := np.flatnonzero(sizes == 0)):  # Their neighbours have no diagonal either.
        sizes[rows] = np.sqrt(_largest(abs(K[rows])))
    return 1 / np.where(sizes > 0, sizes, 1)


def _pairs(A: Matrix, weak: Array) -> Array:
    """The weak unknowns that find a partner among the others, and these partners: a matching of large entries."""
    if not len(weak):
        return np.empty((2, 0), int)
    n, d = A.shape[0], abs(A.diagonal())
    d[weak] = 0
    sizes = _scaled_columns(A[weak], d)
    sizes.eliminate_zeros()
    largest = np.repeat(_largest(sizes), np.diff(sizes.indptr))
    # Whole numbers, on which the matching cannot cycle. Each row may also stay single, at a price above any other.
    prices = with_data(sizes, 1 + np.round(np.log2(largest / sizes.data)))
    single = (prices.data.max(initial=0) + 1) * sp.eye_array(len(weak))
    rows, partners = min_weight_full_bipartite_matching(csr(sp.hstack([prices, single])))
    return np.stack([weak[rows], partners])[:, partners < n]


def _ones(S: Matrix) -> Matrix:
    return with_data(S, np.ones(S.nnz))


def _scaled_columns(S: Matrix, diagonal: Array) -> Matrix:
    """|sᵢⱼ| / √dⱼ where dⱼ is positive, and 0 elsewhere."""
    roots = np.divide(1, np.sqrt(abs(diagonal)), out=np.zeros(len(diagonal)), where=diagonal > 0)
    return sp.csr_array((abs(S.data) * roots[S.indices], S.indices.copy(), S.indptr.copy()), shape=S.shape)


def _largest(S: Matrix) -> Array:
    return S.max(axis=1).toarray().ravel()

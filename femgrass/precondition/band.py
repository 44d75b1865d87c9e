"""Cholesky's factorisation of a small band matrix, as a block tridiagonal one.

A sparse solver treats the columns of a block one by one. Here a solve is three dense products per block row, which
is three times as fast on a small mesh, although the band holds more entries.
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.linalg.lapack import dpttrf, dpttrs

from femgrass.linalg.blocks import adjoint
from femgrass.linalg.kernels import compiler
from femgrass.linalg.operator import is_large
from femgrass.linalg.sparse import inverse_order
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.hierarchy import NotDefiniteError

LEAST_PIVOT = 1e-14  # Of the diagonal entry. A smaller one is rounding error.


def is_tridiagonal(K: Matrix) -> bool:
    """Whether K is so as it is numbered."""
    n = K.shape[0]
    return bool(K.nnz <= 3 * n and (abs(K.indices - np.arange(n, dtype=np.int32).repeat(np.diff(K.indptr))) <= 1).all())


def tridiagonal_inverse(K: Matrix) -> BlockMap | None:
    """R ↦ K⁻¹R for a positive definite K; None unless it is real and tridiagonal."""
    if K.dtype.kind == "c" or K.shape[0] < 3 or not is_tridiagonal(K):
        return None
    d, e, failed = dpttrf(diagonal := K.diagonal(), K.diagonal(1))
    if failed or not (d > LEAST_PIVOT * diagonal).all():
        raise NotDefiniteError
    reciprocals = 1 / d

    def solve(R: Array) -> Array:
        if R.dtype.kind == "c":
            return solve(R.real) + 1j * solve(R.imag)
        if not (is_large(K) and compiler.available()):
            return np.ascontiguousarray(dpttrs(d, e, R)[0])  # The kernels read rows.
        from femgrass.linalg.kernels.rows import substitute

        X, R = np.empty(R.shape), np.ascontiguousarray(R, float)
        substitute(Share(len(R), 0), X, R, reciprocals, e, columns=R.shape[1])
        return X

    return solve


def band_inverse(K: Matrix, order: Array, width: int) -> BlockMap:
    """R ↦ K⁻¹R for a positive definite K whose entries, in this order, are at most `width` from the diagonal."""
    place = inverse_order(order)
    G, inverses = _factorise(_block_rows(K, place, width))
    count, below = len(G), list(G.swapaxes(1, 2))

    def solve(R: Array) -> Array:
        Y = np.zeros((count * width, R.shape[1]), np.result_type(G, R))
        Y[place] = R
        # gemm(α, a, b, β, c, trans_a, trans_b, overwrite_c) works in place on the transposes, which are column-major.
        gemm = get_blas_funcs("gemm", (Y,))
        rows = list((Y := Y.reshape(count, width, -1)).swapaxes(1, 2))
        for i in range(1, count):
            gemm(-1, rows[i - 1], below[i], 1, rows[i], 0, 0, True)
        rows = list((X := inverses @ Y).swapaxes(1, 2))
        for i in range(count - 1, 0, -1):
            gemm(-1, rows[i], below[i], 1, rows[i - 1], 0, 2, True)
        return X.reshape(count * width, -1).take(place, axis=0)

    return solve


def _block_rows(K: Matrix, place: Array, width: int) -> Array:
    """The blocks (Kᵢ,ᵢ₋₁, Kᵢᵢ) for each i. The last is filled up with the identity."""
    count, entries = -(-len(place) // width), K.tocoo()
    rows, columns = place[entries.row], place[entries.col]
    lower = columns // width <= rows // width
    (i, row), (j, column) = np.divmod(rows[lower], width), np.divmod(columns[lower], width)
    blocks = np.zeros((count, 2, width, width), K.dtype)
    np.add.at(blocks.reshape(-1), np.ravel_multi_index((i, j - i + 1, row, column), blocks.shape), entries.data[lower])
    padding = np.arange(len(place), count * width) % width
    blocks[-1, 1, padding, padding] = 1
    return blocks


def _factorise(blocks: Array) -> tuple[Array, Array]:
    """In place: Gᵢ and Sᵢ⁻¹ for K = (I + G) S (I + G)ᴴ, where G lies just below the block diagonal S."""
    cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (blocks,))
    root = np.zeros_like(blocks[0, 0])  # L⁻¹ for the last Sᵢ = LLᴴ.
    for coupling, diagonal in blocks:
        F = coupling @ adjoint(root)
        coupling[...] = F @ root
        L, failed = cholesky(diagonal - F @ adjoint(F), lower=True)
        if failed or not (L.diagonal().real ** 2 > LEAST_PIVOT * diagonal.diagonal().real).all():
            raise NotDefiniteError
        root = invert(L, lower=True)[0]
        diagonal[...] = adjoint(root) @ root
    return blocks[:, 0], blocks[:, 1]

"""A sparse LDLᴴ factorisation: the exact inverse as a preconditioner, and Sylvester's count of negative eigenvalues."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from femgrass.linalg.sparse import absolute_row_sums, inverse_order, local_order
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.hierarchy import NotDefiniteError


def affordable(K: Matrix) -> bool:
    """Whether K factorises in seconds. Its bandwidth is about the size of a separator, whose cube is the cost."""
    if K.shape[0] > 1_000_000:
        return False
    position = inverse_order(local_order(K))
    return bool(abs(position[K.indices] - np.repeat(position, np.diff(K.indptr))).max(initial=0) <= 2000)


def exact_inverse(K: Matrix) -> BlockMap:
    """R ↦ K⁻¹R for a positive definite K."""
    factors = _factorise(K)
    if factors is None or not (_pivots(factors) > 1e-14 * abs(K.diagonal())).all():
        raise NotDefiniteError

    def solve(R: Array) -> Array:
        if R.dtype.kind == "c" and K.dtype.kind != "c":
            return solve(R.real) + 1j * solve(R.imag)
        return factors.solve(R)

    return solve


def negative_eigenvalues(K: Matrix) -> int | None:
    """How many eigenvalues of the Hermitian K are negative, or None if elimination without pivoting was unstable."""
    if (factors := _factorise(K)) is None:
        return None
    b = K @ np.random.default_rng(0).standard_normal(K.shape[0])
    x = factors.solve(b)
    if not (abs(K @ x - b) <= 1e-9 * absolute_row_sums(K) * abs(x).max()).all():
        return None
    return int((_pivots(factors) < 0).sum())


def _factorise(K: Matrix) -> Any:
    """SuperLU with diagonal pivots only, so that U = DLᴴ; None at a zero pivot."""
    try:
        factors = splu(K.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _pivots(factors: Any) -> Array:
    """D, in the order of the unknowns."""
    return factors.U.diagonal().real[factors.perm_c]

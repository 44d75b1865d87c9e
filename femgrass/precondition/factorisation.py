"""A sparse LDLᴴ factorisation: the exact inverse as a preconditioner, and Sylvester's count of negative eigenvalues."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from femgrass.linalg.operator import is_large
from femgrass.linalg.sparse import absolute_row_sums, inverse_order
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.band import LEAST_PIVOT, band_inverse
from femgrass.precondition.hierarchy import NotDefiniteError

_NARROW = 16  # A bandwidth below which a sparse factorisation has next to no fill.


def affordable(K: Matrix) -> bool:
    """Whether K factorises in seconds. Its bandwidth is about the size of a separator, whose cube is the cost."""
    return K.shape[0] <= 1_000_000 and _band(K)[1] <= 2000


def beats_multigrid(K: Matrix) -> bool:
    """Whether K is small, dense, or of moderate size and as narrow as the matrix of an interval."""
    n = K.shape[0]
    if not is_large(K) or K.nnz > n**2 / 20:
        return True
    return n <= 100_000 and K.nnz <= 6 * n and _band(K)[1] < _NARROW


def exact_inverse(K: Matrix) -> BlockMap:
    """R ↦ K⁻¹R for a positive definite K."""
    if not is_large(K):
        order, width = _band(K)
        if _NARROW <= width <= 128:
            return band_inverse(K, order, width)
    factors = _factorise(K)
    if factors is None or not (_pivots(factors) > LEAST_PIVOT * abs(K.diagonal())).all():
        raise NotDefiniteError
    return _solver(K, factors)


def inertia(K: Matrix) -> tuple[int, BlockMap] | None:
    """The number of negative eigenvalues of a Hermitian K, and R ↦ K⁻¹R; None if the elimination was unstable."""
    if (factors := _factorise(K)) is None:
        return None
    b = K @ np.random.default_rng(0).standard_normal(K.shape[0])
    x = factors.solve(b)
    if not (abs(K @ x - b) <= 1e-9 * absolute_row_sums(K) * abs(x).max()).all():
        return None
    return int((_pivots(factors) < 0).sum()), _solver(K, factors)


def _band(K: Matrix) -> tuple[Array, int]:
    """An order of the unknowns that keeps the entries near the diagonal, and how near."""
    place = inverse_order(order := reverse_cuthill_mckee(K, symmetric_mode=True))
    return order, int(abs(place[K.indices] - np.repeat(place, np.diff(K.indptr))).max(initial=0))


def _solver(K: Matrix, factors: Any) -> BlockMap:
    if K.dtype.kind == "c":
        return factors.solve
    solve = factors.solve
    return lambda R: solve(R.real) + 1j * solve(R.imag) if R.dtype.kind == "c" else solve(R)


def _factorise(K: Matrix) -> Any:
    """SuperLU with diagonal pivots only, so that U = DLᴴ; None at a zero pivot."""
    try:
        factors = splu(K.tocsc(), "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _pivots(factors: Any) -> Array:
    """D, in the order of the unknowns."""
    return factors.U.diagonal().real[factors.perm_c]

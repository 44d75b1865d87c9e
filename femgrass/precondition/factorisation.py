"""When to factorise, and the factors as an exact preconditioner and as Sylvester's count of negative eigenvalues."""

import numpy as np

from femgrass.linalg.ldl.factor import Analysis, SingularError, factorise
from femgrass.linalg.operator import is_large
from femgrass.linalg.sparse import band_order
from femgrass.linalg.types import BlockMap, Matrix
from femgrass.precondition.band import band_inverse, is_tridiagonal, tridiagonal_inverse
from femgrass.precondition.hierarchy import NotDefiniteError

_NARROW = 16  # A bandwidth below which a sparse factorisation has next to no fill.
_AFFORDABLE = 1e12  # Operations in the quick order: about half a minute of one core in the better one.


def affordable(K: Matrix) -> bool:
    """Whether K factorises in well under a minute, and in the memory that there is."""
    return not is_large(K) or ((analysis := Analysis(K)).estimate.operations <= _AFFORDABLE and analysis.fits())


def beats_multigrid(K: Matrix) -> bool:
    """Whether K is small, dense, or of moderate size and as narrow as the matrix of an interval."""
    n = K.shape[0]
    if not is_large(K) or K.nnz > n**2 / 20:
        return True
    return n <= 100_000 and K.nnz <= 6 * n and (is_tridiagonal(K) or band_order(K)[1] < _NARROW)


def exact_inverse(K: Matrix) -> BlockMap:
    """R ↦ K⁻¹R for a positive definite K."""
    if solve := tridiagonal_inverse(K):
        return solve
    if not is_large(K):
        order, width = band_order(K)
        if _NARROW <= width <= 128:
            return band_inverse(K, order, width)
    if not (K.diagonal().real > 0).all():
        raise NotDefiniteError
    try:
        factors = factorise(K)
    except SingularError:
        raise NotDefiniteError from None
    if factors.negative or factors.least < np.finfo(float).eps:
        raise NotDefiniteError
    return factors


def inertia(K: Matrix) -> tuple[int, BlockMap] | None:
    """The number of negative eigenvalues of a Hermitian K, and R ↦ K⁻¹R; None if rounding leaves it in doubt."""
    try:
        factors = factorise(K)
    except SingularError:
        return None
    return (factors.negative, factors) if factors.certain else None

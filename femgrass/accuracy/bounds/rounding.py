"""The most that rounding can do to Ritz values."""

import numpy as np
from scipy.sparse import csr_array

from femgrass.linalg.blocks import adjoint
from femgrass.linalg.types import Array

_ROUNDINGS = 4 * np.finfo(float).eps  # Eight roundings of each entry, all the same way: in assembly, and in products.


def ritz_defects(A: csr_array, M: csr_array, values: Array, X: Array, shift: float = 0) -> Array:
    """Entries that are at least those of |XᴴAX − Λ| + (|λ| + shift) |XᴴMX − I|, for the matrices before rounding.

    The first part is measured, and covers an iteration that stopped short. The second is the worst that rounding of the
    entries can add. It is large where the terms of xᴴAx cancel, as in a stiff part that moves as a whole.
    """
    size, sizes = abs(values).max() + shift, abs(X)
    measured = abs(adjoint(X) @ (A @ X) - np.diag(values)) + size * abs(adjoint(X) @ (M @ X) - np.eye(len(values)))
    return measured + _ROUNDINGS * sizes.T @ (abs(A) @ sizes + size * (abs(M) @ sizes))


def upper_bounds(values: Array, defects: Array) -> Array:
    """The j-th eigenvalue is at most the largest Ritz value of the first j vectors, which Gershgorin's discs bound."""
    return np.where(np.tri(len(values), dtype=bool).T, values[:, None] + defects.cumsum(axis=1), -np.inf).max(axis=0)

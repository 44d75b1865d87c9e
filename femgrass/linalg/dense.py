"""The small dense eigenproblem of a Rayleigh-Ritz step."""

import numpy as np

from femgrass.linalg.blocks import adjoint, hermitian
from femgrass.linalg.types import Array

_SMALL, _TINY = 1e-5, 1e-9  # Of the largest eigenvalue: LAPACK leaves such ones 11 digits, and 7.
_PASSES = 2  # Each gains up to 16 digits of the angle, and the largest eigenvalue weighs its square.


def graded_eigh(H: Array) -> tuple[Array, Array]:
    """The eigenpairs of a Hermitian H, the small ones accurate even if some rows are larger by many orders.

    LAPACK's errors are relative to the largest eigenvalue, which may be a penalty. So the small ones are cut off at a
    gap, their space is cleared of the large ones' by perturbation theory, and they are found again by themselves.
    """
    values, Z = np.linalg.eigh(H)
    sizes = np.sort(abs(values))
    cuts = np.flatnonzero((sizes[:-1] < _SMALL * sizes[-1:]) & (sizes[1:] > _TINY * sizes[-1:]))
    if not len(cuts):
        return values, Z
    cut = cuts[np.argmin(sizes[cuts] / sizes[cuts + 1])]
    if sizes[cut] > 0.99 * sizes[cut + 1]:  # One cluster lies on the border, and nothing is far below it.
        return values, Z
    small = abs(values) <= sizes[cut]
    U, V = Z[:, small], Z[:, ~small]
    for _ in range(_PASSES):
        angles = adjoint(V) @ (H @ U) / (values[~small, None] - values[small])
        U, V = U - V @ angles, V + U @ adjoint(angles)
    for _ in range(_PASSES if U.shape[1] > 1 else 1):  # LAPACK has mixed the small ones, which may be graded too.
        values[small], rotation = graded_eigh(hermitian(adjoint(U) @ H @ U))
        U = U @ rotation
    Z[:, small], Z[:, ~small] = U, V
    return values, Z

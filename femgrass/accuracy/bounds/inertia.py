"""Lower bounds for the eigenvalues of a matrix pencil, from vectors that may be inexact or miss a mode.

Sylvester's law counts the N eigenvalues μ below a point τ. Their 1/(μ − τ) are the negative eigenvalues of (A − τM)⁻¹M,
so any negative Ritz values ν₁ ≤ ν₂ ≤ … of that operator give μ(N + 1 − i) ≥ τ + 1/νᵢ (Lehmann). One factorisation
serves both, and the loss goes with the square of the vectors' error.
"""

import numpy as np
from scipy.sparse import csr_array

from femgrass.accuracy.bounds.rounding import ritz_defects
from femgrass.linalg.blocks import adjoint, hermitian
from femgrass.linalg.sparse import shifted
from femgrass.linalg.types import Array
from femgrass.precondition.factorisation import inertia

_MARGINS = (1e-8, 1e-6, 1e-4, 1e-2)  # Between τ and the values, relative. It grows if the factorisation is unstable.


def certified(A: csr_array, M: csr_array, values: Array, X: Array) -> Array:
    """Lower bounds on the lowest eigenvalues of a semidefinite pencil, from as many M-orthonormal Ritz pairs."""
    rounding = ritz_defects(A, M, values, X).max()
    for relative in _MARGINS:
        margin = relative * values[-1] + rounding
        tau = values[np.diff(values, prepend=-np.inf) > 2 * margin][-1] - margin  # Just below the last cluster.
        if tau <= margin:
            break
        if (factorised := inertia(shifted(A, M, -tau))) is not None:
            count, solve = factorised
            nu = np.linalg.eigvalsh(hermitian(adjoint(M @ X) @ solve(M @ X)))
            below = (tau + 1 / nu[nu < 0][:count])[::-1]
            bounds = np.concatenate([np.zeros(count - len(below)), below, np.full(len(values), tau)])
            return np.maximum(bounds[: len(values)] - margin, 0)
    return np.zeros(len(values))

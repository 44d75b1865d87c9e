"""The start for an exact B: block Lanczos on B⁻¹M (Grimes, Lewis and Simon, 1994), to a few digits.

A step gains more than an iteration of LOBPCG, at a third of its cost on a small problem. Nothing here is trusted:
LOBPCG measures the residuals afresh and goes on from there.
"""

import numpy as np
from scipy.linalg import get_blas_funcs

from femgrass.grassmann.accelerated.lobpcg import residual_targets
from femgrass.linalg.blocks import adjoint, combine
from femgrass.linalg.types import Array, BlockMap

_RESIDUAL = 5e-4  # The further digits are left to LOBPCG, which reports its progress and can be stopped.
_WITHIN_REACH = 1e-4  # A tol that at most one more step meets. That spares LOBPCG an iteration, and most guards.
_LAST_GAIN = 2  # By at least about this factor the last multiplication by B⁻¹M lowers the residuals.
_MOST_STEPS = 10
_MOST_ENTRIES = 20_000_000  # Of the basis.


def lanczos_vectors(inverse: BlockMap, M: BlockMap, start: Array, k: int, width: int, tol: float) -> Array | None:
    """Up to `width` approximations of the lowest modes, or only as many as `start` has if they meet `tol` already.

    None if the basis loses rank or has no room. A random `start` of k columns or more has a share of every mode,
    however multiple its eigenvalue.
    """
    (n, b), finishes = start.shape, tol >= _WITHIN_REACH
    targets = _LAST_GAIN * residual_targets(k, tol) if finishes else np.full(k, _RESIDUAL)
    steps = min(_MOST_STEPS, n // b - 1, _MOST_ENTRIES // start.size)
    basis: list[tuple[Array, Array]] = []  # The blocks V, and MV.
    T = np.zeros((steps + 1, b, steps + 1, b), start.dtype)  # B⁻¹MV = VT
    next_check, gemm = 3, get_blas_funcs("gemm", (start,))
    for step in range(steps + 1):
        X = np.ascontiguousarray(inverse(basis[-1][1] if basis else start))
        for j, (V, MV) in reversed(list(enumerate(basis))):
            T[j, :, step - 1] = overlap = adjoint(MV) @ X
            X = gemm(-1, overlap.T, V.T, 1, X.T, overwrite_c=True).T  # X − V · overlap, with no temporary.
        squares, U = np.linalg.eigh(adjoint(X) @ (MX := M(X)))
        if not squares[0] > 1e-13 * max(squares[-1], abs(T[:, :, step - 1]).max() ** 2):
            return None
        norms = np.sqrt(squares)
        basis.append((X @ (U / norms), MX @ (U / norms)))
        if step:
            T[step, :, step - 1] = norms[:, None] * adjoint(U)
        if step == next_check or 0 < step == steps:
            H = T[: step + 1, :, :step].reshape((step + 1) * b, -1)
            values, Z = (x[..., ::-1][..., :width] for x in np.linalg.eigh(H[:-b]))
            excess = ((np.linalg.norm(H[-b:] @ Z, axis=0) / abs(values))[: len(targets)] / targets).max()
            if excess <= 1 or step == steps:  # The Ritz vectors times B⁻¹M, which costs nothing.
                factors = np.split(H @ Z[:, : b if finishes and excess <= 1 else width], step + 1)
                return combine(*((V, C) for (V, _), C in zip(basis, factors, strict=True)))
            next_check += max(round(np.log10(excess)), 1)  # A step gains about a digit.
    return None

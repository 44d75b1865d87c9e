"""The paper's projections P onto the manifold. Each overwrites Φ̂ with an M-orthonormal basis of its span.

The third, Rayleigh-Ritz, is Cholesky followed by the rotation that diagonalises Λ. It needs the gradient, so
`grassmann.objective` does that rotation.
"""

import numpy as np
from scipy.linalg import solve_triangular

from femgrass.linalg.blocks import adjoint, combine
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array


def gram_schmidt(metric: Metric, Phi: Array) -> Array:
    """Column by column, twice, which keeps orthogonality to rounding."""
    for inner, block in metric.factors(Phi):
        for j in range(block.shape[1]):
            done, phi = block[:, :j], block[:, j : j + 1]
            for _ in range(2 if j else 0):
                phi -= done @ inner.pairing(done, inner.dual(phi))
            phi /= np.sqrt(inner.gram(phi).real)
    return Phi


def cholesky(metric: Metric, Phi: Array) -> Array:
    """Φ̂L⁻ᴴ with Φ̂ᴴMΦ̂ = LLᴴ. The error grows with the square of Φ̂'s condition, so a poor Φ̂ goes to Gram-Schmidt."""
    G = metric.gram(Phi)
    scale = np.sqrt(G.diagonal().real)
    if not (scale.min() > 0 and np.isfinite(G).all()) or np.linalg.eigvalsh(G / scale / scale[:, None])[0] < 1e-3:
        return gram_schmidt(metric, Phi)
    inverse = solve_triangular(np.linalg.cholesky(G), np.eye(len(G)), lower=True)
    return combine((Phi, adjoint(inverse)), out=Phi)

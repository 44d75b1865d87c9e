"""Tangent vectors, geodesics and distances at a point Φ with ΦᴴMΦ = I."""

from collections.abc import Callable

import numpy as np

from femgrass.linalg.blocks import adjoint, combine
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, BlockMap


def tangent(metric: Metric, Phi: Array, W: Array, out: Array | None = None) -> Array:
    """(I − D)W, with the projector D = ΦΦᴴM."""
    return combine((W, 1), (Phi, -metric.pairing(Phi, metric.dual(W))), out=out)


def restricted(metric: Metric, Phi: Array, precondition: BlockMap) -> BlockMap:
    """(I − D)B⁻¹(I − Dᴴ), the preconditioner on the complement of Φ."""
    MPhi = metric.dual(Phi)

    def apply(R: Array) -> Array:
        W = precondition(combine((R, 1), (MPhi, -metric.pairing(Phi, R))))
        return combine((W, 1), (Phi, -metric.pairing(MPhi, W)))

    return apply


def geodesic_from(metric: Metric, Phi: Array, W: Array) -> Callable[[float], Array]:
    """t ↦ ΦV cos(tΣ)Vᴴ + U sin(tΣ)Vᴴ, the geodesic with the tangent velocity W = UΣVᴴ.

    U sin(tΣ) = WV sin(tΣ)/Σ, so U is never formed and a singular value of zero does no harm.
    """
    sigma, V = singular_values(metric, W)

    def point(t: float) -> Array:
        cos, sinc = np.cos(t * sigma), t * np.sinc(t * sigma / np.pi)
        return combine((Phi, V * cos @ adjoint(V)), (W, V * sinc @ adjoint(V)))

    return point


def singular_values(metric: Metric, W: Array) -> tuple[Array, Array]:
    """Σ (ascending) and V of the thin SVD W = UΣVᴴ with UᴴMU = I."""
    squares, V = np.linalg.eigh(metric.gram(W))
    return np.sqrt(np.maximum(squares, 0)), V

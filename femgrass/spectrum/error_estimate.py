"""How far Ritz values are from the pencil's eigenvalues, judged without the shift and at any scale of B.

A residual r that is orthogonal to the block leaves an error of rᴴ(A − θM)⁻¹r, with the inverse taken beyond the block.
The iteration knows rᴴB⁻¹r. Their ratio is worst on the lowest modes beyond the block, and the guards show what B⁻¹ does
to such modes: g = (Mx)ᴴB⁻¹Mx. So the error is at most about rᴴB⁻¹r / (g · gap), which is Temple's inequality; and
without a gap sqrt(rᴴB⁻¹r / g), which is Weinstein's. A poor B, or a σ that is too large, makes g small.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.geometry import restricted
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.rounding import CONTRAST
from femgrass.linalg.types import Array
from femgrass.precondition.shift import ShiftedPreconditioner

_SAFETY = 10  # B⁻¹ may do worse on the residual than on the guards. The property tests hold it to this.
_MOST_STEPS = 300  # Of Lanczos, which finds frozen unknowns once it has resolved the others.
_SOLVED = 1e-14  # The squared residual at which it ends: far below any unknown's share, and far above rounding.
_DRIFT = 1e-12  # Of the deepest mode: what drift from orthogonality to it leaves in all, as with negative penalties.
_GUARDS = 8  # So many cost a cycle no more than one does.
_RESOLVED = 0.1  # Of the block's spread. With larger errors it may still lack a lower mode.


@dataclass(frozen=True, eq=False)
class RitzErrors:
    """The Ritz values of a block, wanted modes and guards, with the errors that the iteration has left."""

    values: Array
    errors: Array


def estimate(space: Subspace, B: ShiftedPreconditioner, k: int) -> RitzErrors:
    """From the last iterate of LOBPCG for k modes, at the cost of one application of B⁻¹."""
    theta, squares = space.theta[: k + _GUARDS], space.squared_residuals[: k + _GUARDS]
    first = 0 if space.width == space.pencil.size else k  # Nothing lies beyond a block that fills the space.
    MX = space.pencil.M(space.X[:, first : len(theta)])
    gains = np.minimum.accumulate(B.search(MX[:, :0], MX)[1])
    gains = np.pad(np.maximum(gains, np.finfo(float).tiny), (first, 0), "edge")
    top: float | None = 1.0
    if not B.factory.inverts:
        shift = max(abs(theta[:k]).max(), 2 * B.least_margin(space)) - min(theta[0], 0)
        if (top := _efficiency(B, space.X, shift)) is not None:
            gains = np.minimum(gains, top / abs(theta + shift).clip(np.finfo(float).tiny))
    radii = np.sqrt(squares / gains)  # Each θ is within its radius of an eigenvalue.

    gaps = (theta - 2 * radii)[k:, None] - theta  # (guard, mode)
    if top is None and not B.factory.inverts_metric:  # B is taken to be no worse than A itself.
        gaps = np.minimum(gaps, abs(theta[k:]).max(initial=0))
    # Far below the guards the ratio is worst at the top of the spectrum instead.
    curvatures = np.minimum((gains[k:, None] * gaps).max(axis=0, initial=0), np.inf if top is None else top)
    temple = np.divide(_SAFETY * squares, curvatures, out=np.full(len(theta), np.inf), where=curvatures > 0)
    errors = np.minimum(temple, np.sqrt(_SAFETY) * radii)
    errors += 2 * space.mixing()[: len(theta)] + _DRIFT * max(-theta[0], 0)

    widths = np.maximum(theta - theta[0], max(B.spread(space, k), B.rounding.scale))
    if (np.minimum(errors, radii) <= _RESOLVED * widths)[: k + 1].all():
        return RitzErrors(theta, errors)
    known = B.factory.inverts and theta[0] + B.shift > 0  # Only a definite A + σM bounds them from below.
    return RitzErrors(theta, theta + B.shift if known else np.full(len(theta), np.inf))


def _efficiency(B: ShiftedPreconditioner, X: Array, shift: float) -> float | None:
    """The least eigenvalue of B⁻¹(A + σM) beyond X, if the rows differ so much that B may freeze some unknowns."""
    pencil, ranks, sizes = B.pencil, B.pencil.metric.ranks, B.rounding.rows[0]
    largest, least = ranks.max(np.array([sizes.max(initial=0), -sizes.min(initial=np.inf)]))
    projected = pencil.size < pencil.rows  # Then B vanishes on some directions by design.
    if B.factory.inverts_metric or projected or not (largest > -CONTRAST * least or ranks.any(B.rounding.stiff.any())):
        return None
    b = np.random.default_rng(ranks.index).uniform(-1, 1, (pencil.rows, 2)) * sizes[:, None] ** [0, 0.5]
    K = partial(pencil.residual, theta=np.full(2, -shift))
    least = extreme_eigenvalues(
        K, restricted(pencil.metric, X, B), b.astype(pencil.dtype), pencil.metric, _MOST_STEPS, _SOLVED
    )[0]
    return max(float(least.min()), np.finfo(float).tiny ** 0.5)

"""How far Ritz values are from the pencil's eigenvalues, judged without the shift and at any scale of B.

A residual r that is orthogonal to the block leaves an error of rᴴ(A − θM)⁻¹r, with the inverse taken beyond the block.
The iteration knows rᴴB⁻¹r. Their ratio is worst on the lowest modes beyond the block, and the guards show what B⁻¹ does
to such modes: g = (Mx)ᴴB⁻¹Mx. So the error is at most about rᴴB⁻¹r / (g · gap), which is Temple's inequality; and
without a gap sqrt(rᴴB⁻¹r / g), which is Weinstein's. A poor B, or a σ that is too large, makes g small.
"""

from dataclasses import dataclass

import numpy as np

from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.linalg.types import Array
from femgrass.precondition.shift import ShiftedPreconditioner

_SAFETY = 10  # B⁻¹ may do worse on the residual than on the guards. Random pencils need a factor of up to 3.
_GUARDS = 8  # So many cost a cycle no more than one does.
_RESOLVED = 0.1  # Of the block's spread. With larger errors it may still lack a lower mode.


@dataclass(frozen=True, eq=False)
class Estimate:
    """The Ritz values of a block, wanted modes and guards, with the errors that the iteration has left."""

    values: Array
    errors: Array


def estimate(space: Subspace, B: ShiftedPreconditioner, k: int) -> Estimate:
    """From the last iterate of LOBPCG for k modes, at the cost of one application of B⁻¹."""
    theta, squares = space.theta[: k + _GUARDS], space.squared_residuals[: k + _GUARDS]
    first = 0 if space.width == space.pencil.size else k  # Nothing lies beyond a block that fills the space.
    MX = space.pencil.M(space.X[:, first : len(theta)])
    gains = np.minimum.accumulate(abs(space.pencil.metric.dots(MX, B(MX))))
    gains = np.pad(np.maximum(gains, np.finfo(float).tiny), (first, 0), "edge")
    radii = np.sqrt(squares / gains)  # Each θ is within its radius of an eigenvalue.

    # Far below the guards the ratio is worst at the top of the spectrum instead, where B ≈ A + σM makes it 1. Any other
    # B is taken to be no worse than that with σ = 0, unless some rows are far stiffer than others.
    gaps = (theta - 2 * radii)[k:, None] - theta  # (guard, mode)
    if B.factory.inverts:
        curvatures = np.minimum((gains[k:, None] * gaps).max(axis=0, initial=0), 1)
    else:
        level = 0 if space.pencil.metric.ranks.any(B.rounding.stiff.any()) else abs(theta[k:]).max(initial=0)
        level = np.inf if B.factory.inverts_metric else level
        curvatures = (gains[k:, None] * np.minimum(gaps, level)).max(axis=0, initial=0)
    temple = np.divide(_SAFETY * squares, curvatures, out=np.full(len(theta), np.inf), where=curvatures > 0)
    errors = np.minimum(temple, np.sqrt(_SAFETY) * radii)

    widths = np.maximum(theta - theta[0], max(B.spread(space, k), B.rounding.scale))
    if (np.minimum(errors, radii) <= _RESOLVED * widths)[: k + 1].all():
        return Estimate(theta, errors)
    known = B.factory.inverts and theta[0] + B.shift > 0  # Only a definite A + σM bounds them from below.
    return Estimate(theta, theta + B.shift if known else np.full(len(theta), np.inf))

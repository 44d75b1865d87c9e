"""From the estimator η² to the size of the error.

The error of an eigenvalue is c η², with a constant that depends on the degree, the shapes of the cells and the kind of
singularity. No table of constants holds for every problem, so each run measures its own: between two meshes

    λ_coarse − λ_fine = c (η²_coarse − η²_fine).
"""

from typing import NamedTuple

import numpy as np

from femgrass.linalg.types import Array

_SAFETY = 2  # c changes from mesh to mesh, but seldom by this factor.
_SPREAD = 3  # A mode's own c is not believed further than this below that of all together.
_FALL = 3  # η² must have fallen by this factor between two meshes, or noise would decide c.


class Estimate(NamedTuple):
    """Absolute errors of the eigenvalues on the last mesh."""

    errors: Array
    measurements: int
    """Of c, up to 2. Without any it is taken to be 1."""


def calibrated(eigenvalues: Array, squares: Array, weights: Array, *, least: float, erratic: bool) -> Estimate:
    """The errors from λ and η² (mesh, mode) on all meshes so far, with c no smaller than `least`.

    Modes may change places from one mesh to the next, which a weighted sum of them does not feel. So the sum's constant
    decides whether c counts as measured, and keeps each mode's own from being far too small. Where quadrature
    makes λ `erratic`, a small change may be luck: c is then at least 1, and the error at least the last changes.
    """
    common = _constants(eigenvalues @ weights, squares @ weights)
    typical = max(common, default=1.0)
    own = [_constants(*series) for series in zip(eigenvalues.T, squares.T, strict=True)]
    constants = np.array([max(*each, typical / _SPREAD) if each else min(typical, 1.0) for each in own])
    errors = _SAFETY * np.maximum(constants, least) * squares[-1]
    if erratic:
        errors = np.max([errors, _SAFETY * squares[-1], np.ptp(eigenvalues[-3:], axis=0)], axis=0)
    return Estimate(errors, len(common))


def _constants(values: Array, squares: Array) -> list[float]:
    """c between the last mesh and each of the latest two on which η² was `_FALL` times larger."""
    earlier = np.flatnonzero(squares > _FALL * squares[-1])[-2:]
    return list(abs(values[earlier] - values[-1]) / (squares[earlier] - squares[-1]))

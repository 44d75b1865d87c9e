"""Preconditioned conjugate gradients on the manifold (Edelman, Arias and Smith), with Polak-Ribière's β.

The old direction is carried to the new point by projection, not by parallel transport: the two agree to second order.
The line search is a secant step on the slope, which stays accurate when rounding drowns the energy's changes.
"""

from collections.abc import Iterator

from femgrass.grassmann.algorithms import Path, projected_gradient
from femgrass.grassmann.geometry import tangent
from femgrass.grassmann.objective import Iterate, Objective, Point
from femgrass.grassmann.steps import backtrack, slope_along
from femgrass.linalg.blocks import combine
from femgrass.linalg.types import Array

_FLAT_ENOUGH = 0.1  # The share of the slope that may remain: Wolfe's usual constant for conjugate gradients.
_MOST_GROWTH = 4  # Of the step. Where the energy is not convex, the secant would go anywhere.


def conjugate_gradient(J: Objective, Phi: Array, alpha: float) -> Iterator[Iterate]:
    """The iterates, with α as the first trial step."""
    point = J.at(Phi)
    direction = tangent(J.metric, Phi, point.W)
    while True:
        yield point.iterate
        W, norm = point.W, slope_along(J, point, point.W)
        if (slope := slope_along(J, point, direction)) <= 0:
            direction, slope = tangent(J.metric, point.iterate.Phi, W), norm
        start = point.iterate
        del point
        point, alpha = _line_search(J, projected_gradient(J, start.Phi, direction), start, direction, slope, alpha)
        beta = max(0, (slope_along(J, point, point.W) - slope_along(J, point, W)) / norm) if norm > 0 else 0
        direction = tangent(J.metric, point.iterate.Phi, combine((point.W, 1), (direction, beta)), out=direction)


def _line_search(
    J: Objective, path: Path, start: Iterate, direction: Array, slope: float, alpha: float
) -> tuple[Point, float]:
    """Try α; unless the slope has nearly vanished there, go to where its secant does."""
    Phi = path(alpha)
    value, gradient = J.energy(Phi)
    remaining = float(J.metric.dots(gradient, tangent(J.metric, Phi, direction)).sum())
    if abs(remaining) <= _FLAT_ENOUGH * slope and value <= start.energy:
        return J.at(Phi, (value, gradient)), alpha
    del Phi, gradient
    growth = slope / max(slope - remaining, slope / _MOST_GROWTH) if slope > 0 else 1
    return backtrack(J, path, start, slope, alpha * growth)

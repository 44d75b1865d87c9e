"""Algorithms 1, 2 and 3 of Schneider, Rohwedder, Neelov and Blauert, in the M inner product.

Each is given Φ and W = B⁻¹(AΦ − MΦΛ) and returns the next iterate as a function of the step α.
The bracketed line in the paper's Algorithm 2 leaves out the projector; this follows the line above it.
"""

from collections.abc import Callable, Iterator

from femgrass.grassmann.geometry import geodesic_from, tangent
from femgrass.grassmann.objective import Iterate, Objective, Point
from femgrass.linalg.blocks import combine
from femgrass.linalg.types import Array

Path = Callable[[float], Array]
Algorithm = Callable[[Objective, Array, Array], Path]
StepRule = Callable[[Objective, Algorithm, Point], Point]


def projected_gradient(J: Objective, Phi: Array, W: Array) -> Path:
    """Algorithm 1: Φ ← P(Φ − αB⁻¹R)."""
    return lambda alpha: J.project(combine((Phi, 1), (W, -alpha)))


def tangent_gradient(J: Objective, Phi: Array, W: Array) -> Path:
    """Algorithm 2: Φ ← P(Φ − α(I − D)B⁻¹R)."""
    return projected_gradient(J, Phi, tangent(J.metric, Phi, W))


def geodesic(J: Objective, Phi: Array, W: Array) -> Path:
    """Algorithm 3: Φ ← exp(−αX̂)Φ, the geodesic against (I − D)B⁻¹R. It needs no projection."""
    curve = geodesic_from(J.metric, Phi, tangent(J.metric, Phi, W))
    return lambda alpha: curve(-alpha)


def descend(J: Objective, Phi: Array, algorithm: Algorithm, step: StepRule) -> Iterator[Iterate]:
    """The iterates of an algorithm under a step rule."""
    point = J.at(Phi)
    del Phi
    while True:
        yield point.iterate
        point = step(J, algorithm, point)

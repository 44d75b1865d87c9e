"""Step rules: how far an algorithm goes along its path."""

from dataclasses import dataclass, replace

import numpy as np

from femgrass.grassmann.algorithms import Algorithm, Path
from femgrass.grassmann.geometry import tangent
from femgrass.grassmann.objective import Iterate, Objective, Point, energy_noise
from femgrass.linalg.blocks import adjoint, hermitian
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array

_SUFFICIENT = 0.1  # Armijo's fraction of the decrease that the slope promises.
_MOST_HALVINGS = 50


def backtrack(J: Objective, path: Path, start: Iterate, slope: float, alpha: float) -> tuple[Point, float]:
    """Armijo's rule: halve α until the energy falls by a fraction of α · slope. Also returns that α."""
    for _ in range(_MOST_HALVINGS):
        Phi = path(alpha)
        value, gradient = J.energy(Phi)
        if value <= start.energy - _SUFFICIENT * alpha * slope + energy_noise(start):
            break
        alpha /= 2
    return J.at(Phi, (value, gradient)), alpha


def slope_along(J: Objective, point: Point, W: Array) -> float:
    """Re tr RᴴW: how fast the energy falls against W, up to the gradient's constant factor."""
    return float(J.metric.dots(point.R, W).sum())


@dataclass
class Fixed:
    """The paper's rule: the same α throughout, or the same αⱼ for orbital j."""

    alpha: float | Array

    def __call__(self, J: Objective, algorithm: Algorithm, point: Point) -> Point:
        if isinstance(self.alpha, np.ndarray):
            return J.at(algorithm(J, point.iterate.Phi, point.W * self.alpha)(1))
        return J.at(algorithm(J, point.iterate.Phi, point.W)(self.alpha))


@dataclass
class Estimated:
    """A fixed α that is safe near the minimum. The theorem is local: far from there, a step that fails is halved."""

    alpha: float

    def __call__(self, J: Objective, algorithm: Algorithm, point: Point) -> Point:
        start, path = point.iterate, algorithm(J, point.iterate.Phi, point.W)
        if start.residuals.max() < 1e-3:
            return J.at(path(self.alpha))
        return backtrack(J, path, start, slope_along(J, point, point.W), self.alpha)[0]


@dataclass
class Armijo:
    """Backtracking from the last step, which first grows by `growth` for as long as the energy can judge it."""

    alpha: float
    growth: float = 1.25

    def __call__(self, J: Objective, algorithm: Algorithm, point: Point) -> Point:
        start, slope = point.iterate, slope_along(J, point, point.W)
        judged = _SUFFICIENT * self.alpha * slope > energy_noise(start)
        path = algorithm(J, start.Phi, point.W)
        following, self.alpha = backtrack(J, path, start, slope, self.alpha * (self.growth if judged else 1))
        if not judged and slope_along(J, following, point.W) < -0.8 * slope:
            self.alpha /= 2  # The same rule, with the decrease taken from the slopes at both ends.
        return following


@dataclass
class PerOrbital:
    """For each canonical orbital of a linear problem, Newton's step along its own wⱼ: rⱼᴴwⱼ / wⱼᴴ(A − λⱼM)wⱼ."""

    safe: float

    def __call__(self, J: Objective, algorithm: Algorithm, point: Point) -> Point:
        assert J.pencil is not None and J.canonical
        start = point.iterate
        W = tangent(J.metric, start.Phi, point.W)
        slopes, curvatures = J.metric.dots(point.R, W), J.metric.dots(W, J.pencil.residual(W, start.eigenvalues))
        alpha = np.divide(slopes, curvatures, out=np.full(len(slopes), self.safe), where=curvatures > 0)
        alpha = alpha.clip(0, 20 * self.safe)
        return backtrack(J, algorithm(J, start.Phi, point.W * alpha), start, float(alpha @ slopes), 1)[0]


@dataclass
class Exact:
    """The least energy on the path, for a linear problem.

    Every path stays in span[Φ, W], so the algorithm itself is run on the problem projected there, of size 2N.
    """

    safe: float

    def __call__(self, J: Objective, algorithm: Algorithm, point: Point) -> Point:
        assert J.pencil is not None
        Phi, W, N = point.iterate.Phi, point.W, point.W.shape[1]
        AW, MW = J.pencil.project([Phi, W], W)
        A, M = _bordered(point.Lambda, AW), _bordered(np.eye(N), MW)
        coordinates = np.eye(2 * N, dtype=W.dtype)
        path = algorithm(replace(J, metric=Metric(M)), coordinates[:, :N], coordinates[:, N:])

        def energy(logarithm: float) -> float:
            C = path(self.safe * np.exp(logarithm))
            return float(np.trace(adjoint(C) @ A @ C).real)

        # Close to the minimum, rounding hides the energy's change; but there the energy is a parabola in α.
        slope = slope_along(J, point, W)
        G = MW[:N]
        curvature = np.trace(
            AW[N:] - 2 * adjoint(G) @ AW[:N] + adjoint(G) @ point.Lambda @ G - (MW[N:] - adjoint(G) @ G) @ point.Lambda
        ).real
        if point.iterate.residuals.max() < 1e-3 and curvature > 0:
            alpha = slope / curvature
        else:
            from scipy.optimize import minimize_scalar  # Slow to import, and needed only here.

            grid = np.arange(-12, 6, 0.5)
            best = min(grid, key=energy)
            alpha = self.safe * np.exp(minimize_scalar(energy, bounds=(best - 0.5, best + 0.5), method="bounded").x)
        return J.at(algorithm(J, Phi, W)(float(alpha)))


def _bordered(corner: Array, border: Array) -> Array:
    """The Hermitian matrix with the given upper left block and right columns."""
    N = len(corner)
    return hermitian(np.block([[corner, border[:N]], [adjoint(border[:N]), border[N:]]]))

"""Pulay's DIIS on Algorithm 2: the combination of the last iterates whose residual is least in the B⁻¹ norm.

DIIS seeks any stationary point, so a step that raises the energy is replaced by one of plain descent.
The history holds steps rather than iterates. Their rounding shrinks with them, so single precision suffices.
"""

from collections.abc import Iterator

import numpy as np

from femgrass.grassmann.geometry import tangent
from femgrass.linalg.blocks import combine
from femgrass.linalg.types import Array
from femgrass.solvers.algorithms import tangent_gradient
from femgrass.solvers.landscape import Iterate, Landscape, Point, energy_noise
from femgrass.solvers.steps import backtrack

DEPTH = 6


class _History:
    """Wᵢ = (I − D)B⁻¹Rᵢ at the last iterates, the steps Φᵢ₊₁ − Φᵢ between them, and the products ⟨Wᵢ, Rⱼ⟩."""

    def __init__(self) -> None:
        self.W: list[tuple[Array, float]] = []
        self.steps: list[tuple[Array, float]] = []
        self.products = np.empty((0, 0))

    def add(self, J: Landscape, point: Point) -> None:
        self.W.append(_compact(J, tangent(J.metric, point.iterate.Phi, point.W, out=point.W)))
        pairings = J.metric.pairings(*((W, point.R) for W, _ in self.W))
        self.products = np.pad(self.products, (0, 1))
        row = [scale * G.trace().real for (_, scale), G in zip(self.W, pairings, strict=True)]
        self.products[-1] = self.products[:, -1] = row

    def extrapolate(self, Phi: Array, alpha: float) -> Array:
        """Σ cᵢ(Φᵢ − αWᵢ), with the c that sum to one and minimise ‖Σ cᵢRᵢ‖."""
        scale = 1 / np.sqrt(abs(self.products.diagonal()) + np.finfo(float).tiny)
        c = scale * np.linalg.solve(self.products * scale * scale[:, None] + 1e-7 * np.eye(len(scale)), scale)
        c /= c.sum()
        weights = [*(-alpha * c), *-np.cumsum(c)[:-1]]  # Φᵢ is Φ less the steps since.
        terms = [(X, weight * size) for (X, size), weight in zip(self.W + self.steps, weights, strict=True)]
        if len(self.W) == DEPTH:
            self.W, self.steps, self.products = self.W[1:], self.steps[1:], self.products[1:, 1:]
        return combine((Phi, 1), *terms)


def diis(J: Landscape, Phi: Array, alpha: float) -> Iterator[Iterate]:
    """The iterates, with α as the step of the underlying descent."""
    point, history = J.at(Phi), _History()
    while True:
        yield (start := point.iterate)
        history.add(J, point)
        del point, Phi
        Phi = J.project(history.extrapolate(start.Phi, alpha))
        evaluated = J.energy(Phi)
        if evaluated[0] <= start.energy + energy_noise(start):
            history.steps.append(_compact(J, combine((Phi, 1), (start.Phi, -1))))
            del start
            point = J.at(Phi, evaluated)
        else:
            point, alpha = _fall_back(J, start, history, alpha)
            history = _History()
        del evaluated


def _fall_back(J: Landscape, start: Iterate, history: _History, alpha: float) -> tuple[Point, float]:
    W = combine(history.W[-1])
    return backtrack(J, tangent_gradient(J, start.Phi, W), start, float(history.products[-1, -1]), alpha)


def _compact(J: Landscape, X: Array) -> tuple[Array, float]:
    """X as a single-precision block and a factor that keeps that in range."""
    size = float(J.metric.ranks.max(abs(X[:: 1 + len(X) // 1000]).max(axis=0, initial=0)).max()) or 1.0
    single = np.empty_like(X, np.complex64 if X.dtype.kind == "c" else np.float32)
    return np.divide(X, size, out=single, casting="same_kind"), size

"""Pulay's DIIS on Algorithm 2: the combination of the last iterates whose residual is least in the B⁻¹ norm.

DIIS seeks any stationary point, so a step that raises the energy is replaced by one of plain descent.
The history holds steps rather than iterates. Their rounding shrinks with them, so single precision suffices.
"""

from collections.abc import Iterator

import numpy as np

from femgrass.grassmann.accelerated.diis_history import RingBuffer
from femgrass.grassmann.algorithms import tangent_gradient
from femgrass.grassmann.geometry import tangent
from femgrass.grassmann.objective import Iterate, Objective, Point, energy_noise
from femgrass.grassmann.steps import backtrack
from femgrass.linalg.types import Array

DEPTH = 6  # Iterates in the history. Each costs a block of memory.
_SINGLE = 1e-7  # The rounding of the history, which the least-squares problem must not fit.


class _History:
    """Wᵢ = (I − D)B⁻¹Rᵢ at the last iterates, the steps Φᵢ₊₁ − Φᵢ between them, and the products ⟨Wᵢ, Rⱼ⟩."""

    def __init__(self, J: Objective, Phi: Array) -> None:
        self.W, self.steps = (RingBuffer(Phi, capacity, J.metric.ranks) for capacity in (DEPTH, DEPTH - 1))
        self.products = np.empty((0, 0))

    def add(self, W: Array, R: Array) -> None:
        self.W.push(W)
        self.products = np.pad(self.products, (0, 1))[-DEPTH:, -DEPTH:]
        self.products[-1] = self.products[:, -1] = self.W.dots(R)

    def extrapolate(self, Phi: Array, alpha: float, out: Array) -> Array:
        """Σ cᵢ(Φᵢ − αWᵢ), with the c that sum to one and minimise ‖Σ cᵢRᵢ‖."""
        scale = 1 / np.sqrt(abs(self.products.diagonal()) + np.finfo(float).tiny)
        c = scale * np.linalg.solve(self.products * scale * scale[:, None] + _SINGLE * np.eye(len(scale)), scale)
        c /= c.sum()
        out = self.W.add_to(Phi, -alpha * c, out)
        return self.steps.add_to(out, -np.cumsum(c)[:-1], out)  # Φᵢ is Φ less the steps since.


def diis(J: Objective, Phi: Array, alpha: float) -> Iterator[Iterate]:
    """The iterates, with α as the step of the underlying descent."""
    point, history = J.at(Phi), _History(J, Phi)
    while True:
        yield (start := point.iterate)
        history.add(tangent(J.metric, start.Phi, point.W, out=point.W), point.R)
        Phi = J.project(history.extrapolate(start.Phi, alpha, out=point.R))
        del point
        evaluated = J.energy(Phi)
        if evaluated[0] <= start.energy + energy_noise(start):
            history.steps.push(Phi, start.Phi)
            del start
            point = J.at(Phi, evaluated)
        else:
            point, shorter = _fall_back(J, start, history, alpha)
            alpha = alpha if J.pencil else shorter  # A linear problem's α is safe near the minimum.
            history = _History(J, Phi)
        del evaluated


def _fall_back(J: Objective, start: Iterate, history: _History, alpha: float) -> tuple[Point, float]:
    W = np.zeros_like(start.Phi)
    W = history.W.add_to(W, np.eye(len(history.products))[-1], out=W)
    return backtrack(J, tangent_gradient(J, start.Phi, W), start, float(history.products[-1, -1]), alpha)

"""Pulay's DIIS on Algorithm 2: the combination of the last iterates whose residual is least in the B⁻¹ norm.

DIIS seeks any stationary point, so a step that raises the energy is replaced by one of plain descent.
The history holds steps rather than iterates. Their rounding shrinks with them, so single precision suffices.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from femgrass.grassmann.geometry import tangent
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.threads import concurrently, tiles
from femgrass.linalg.types import Array
from femgrass.solvers.algorithms import tangent_gradient
from femgrass.solvers.landscape import Iterate, Landscape, Point, energy_noise
from femgrass.solvers.steps import backtrack

DEPTH = 6


class _Ring:
    """The last few blocks, as the rows of one single-precision array, so that one product reaches them all."""

    def __init__(self, like: Array, capacity: int, ranks: Ranks) -> None:
        self.ranks, self.shape, self.count = ranks, like.shape, 0
        self.order: Literal["C", "F"] = "F" if like.flags.f_contiguous else "C"
        self.rows = np.empty((capacity, like.size), np.complex64 if like.dtype.kind == "c" else np.float32)
        self.sizes = np.ones(capacity)  # Each row's factor, which keeps it in range.

    def _slots(self) -> Array:
        """The rows in use, oldest first."""
        return np.arange(self.count)[-len(self.rows) :] % len(self.rows)

    def _over_tiles(self, task: Callable[[slice], Array | None]) -> list[Any]:
        return concurrently([partial(task, tile) for tile in tiles(slice(0, self.rows.shape[1]), 1)], self.rows.size)

    def push(self, X: Array, minus: Array | None = None) -> None:
        """Keep X − minus in place of the oldest block."""
        x, y = X.ravel(self.order), np.broadcast_to(0.0, X.size) if minus is None else minus.ravel(self.order)
        slot, sample = self.count % len(self.rows), slice(None, None, 1 + X.size // 10_007)
        size = float(self.ranks.max(np.array([abs(x[sample] - y[sample]).max(initial=0)]))[0]) or 1.0
        row = self.rows[slot]
        self._over_tiles(lambda tile: np.multiply(x[tile] - y[tile], 1 / size, out=row[tile], casting="same_kind"))
        self.sizes[slot], self.count = size, self.count + 1

    def dots(self, Y: Array) -> Array:
        """Re tr XᵢᴴY for each block."""
        y, rows = Y.ravel(self.order), self.rows[: self.count]
        local = sum(self._over_tiles(lambda tile: (rows[:, tile] @ y[tile].conj()).real), np.zeros(len(rows)))
        return (self.ranks.sum(local) * self.sizes[: len(rows)])[self._slots()]

    def add_to(self, Y: Array, weights: Array, out: Array) -> Array:
        """Y + Σ weightᵢ Xᵢ, in the memory of `out` if its order allows."""
        y, total, rows = Y.ravel(self.order), out.ravel(self.order), self.rows[: self.count]
        c = weights[np.argsort(self._slots())] * self.sizes[: len(rows)]
        size = np.float64(abs(c).max(initial=0) or 1)
        c = (c / size).astype(rows.dtype)
        self._over_tiles(lambda tile: np.add(y[tile], size * (c @ rows[:, tile]), out=total[tile]))
        return total.reshape(self.shape, order=self.order)


class _History:
    """Wᵢ = (I − D)B⁻¹Rᵢ at the last iterates, the steps Φᵢ₊₁ − Φᵢ between them, and the products ⟨Wᵢ, Rⱼ⟩."""

    def __init__(self, J: Landscape, Phi: Array) -> None:
        self.W, self.steps = (_Ring(Phi, capacity, J.metric.ranks) for capacity in (DEPTH, DEPTH - 1))
        self.products = np.empty((0, 0))

    def add(self, W: Array, R: Array) -> None:
        self.W.push(W)
        self.products = np.pad(self.products, (0, 1))[-DEPTH:, -DEPTH:]
        self.products[-1] = self.products[:, -1] = self.W.dots(R)

    def extrapolate(self, Phi: Array, alpha: float, out: Array) -> Array:
        """Σ cᵢ(Φᵢ − αWᵢ), with the c that sum to one and minimise ‖Σ cᵢRᵢ‖."""
        scale = 1 / np.sqrt(abs(self.products.diagonal()) + np.finfo(float).tiny)
        c = scale * np.linalg.solve(self.products * scale * scale[:, None] + 1e-7 * np.eye(len(scale)), scale)
        c /= c.sum()
        out = self.W.add_to(Phi, -alpha * c, out)
        return self.steps.add_to(out, -np.cumsum(c)[:-1], out)  # Φᵢ is Φ less the steps since.


def diis(J: Landscape, Phi: Array, alpha: float) -> Iterator[Iterate]:
    """The iterates, with α as the step of the underlying descent."""
    point, history = J.at(Phi), _History(J, Phi)
    while True:
        yield (start := point.iterate)
        history.add(tangent(J.metric, start.Phi, point.W, out=point.W), point.R)
        Phi = J.project(history.extrapolate(start.Phi, alpha, out=point.R))
        del point
        evaluated = J.energy(Phi)
        if evaluated[0] <= start.energy + energy_noise(start):
            history.steps.push(Phi, minus=start.Phi)
            del start
            point = J.at(Phi, evaluated)
        else:
            point, shorter = _fall_back(J, start, history, alpha)
            alpha = alpha if J.pencil else shorter  # A linear problem's α is safe near the minimum.
            history = _History(J, Phi)
        del evaluated


def _fall_back(J: Landscape, start: Iterate, history: _History, alpha: float) -> tuple[Point, float]:
    W = np.zeros_like(start.Phi)
    W = history.W.add_to(W, np.eye(len(history.products))[-1], out=W)
    return backtrack(J, tangent_gradient(J, start.Phi, W), start, float(history.products[-1, -1]), alpha)

"""The shift σ that makes B ≈ A + σM positive definite, taken from the problem's own scale.

σ is zero where that serves. Too small a σ leaves B indefinite; too large a one closes the relative gap that sets the rate,
and loosens the meaning of the tolerance. Ritz values show either, so LOBPCG reviews σ as it goes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap
from femgrass.precondition.hierarchy import NotDefiniteError
from femgrass.precondition.multigrid import Multigrid
from femgrass.solvers.landscape import Yardstick
from femgrass.solvers.subspace import Subspace

_MOST_CHANGES = 12
_SLOW = 0.6  # A rate at which a better B is worth its set-up.


@dataclass(frozen=True)
class Family:
    """A preconditioner for each shift."""

    build: Callable[[float], BlockMap]
    natural: bool = False  # Whether B ≈ A + σM in scale too.
    rescue: Callable[[], "Family | None"] = lambda: None  # What to turn to if convergence stays slow.


class ShiftedPreconditioner:
    """R ↦ B⁻¹R for the member of a family that suits the pencil."""

    def __init__(self, pencil: Pencil, family: Family, shift: float | None = None) -> None:
        self.pencil, self.family = pencil, family
        self._changes = 0
        ones = np.ones((pencil.rows, 1))
        stiffness, mean = self._stiffness(ones), self._quotient(ones)
        # For the Laplacian in two dimensions the mean diagonal is n times the lowest eigenvalues.
        self._scale = max(stiffness, abs(mean)) / pencil.size or 1.0
        if shift is not None:
            self._rebuild(shift, 0)
        elif mean > 1e-13 * stiffness:
            self._rebuild(0, 0)
        else:
            self._rebuild(-mean, max(self._scale, -mean))

    def __call__(self, R: Array, out: Array | None = None) -> Array:
        return self.apply(R, out) if isinstance(self.apply, Multigrid) else self.apply(R)

    def sizes(self, X: Array, theta: Array) -> Array:
        """What the squared residuals of these Ritz pairs are measured against."""
        metric = self.pencil.metric
        return self.yardstick(theta, lambda: metric.dots(MX := metric.dual(X), self(MX)))

    def review(self, space: Subspace, k: int, rate: float, done: bool) -> bool:
        """Rebuild B if the Ritz values show a poor shift, and say so. It looks when done, and at iterations 2, 4, 8, …"""
        self._rates.append(min(max(rate, 1e-3), 1e3))
        count, theta = len(self._rates), space.theta
        if self._changes >= _MOST_CHANGES or not (done or (count > 2 and (count - 1).bit_count() == 1)):
            return False
        slow = not done and count > 8 and np.log(self._rates[count // 2 :]).mean() > np.log(_SLOW)
        lowest, spread = theta[0] + self.shift, theta[-1] - theta[0]
        floor = self.floor(space.X)
        if lowest < max(floor / 2, min(-theta[0], spread) / 50):
            self._rebuild(-theta[0], max(-lowest, min(spread, max(self._scale, -theta[0])) / 4, 2 * floor))
        elif (done and self.shift > 30 * max(abs(theta).max(), floor)) or (
            slow and self.family.natural and lowest > 4 * max(spread, floor)
        ):
            self._rebuild(-theta[0], max(spread, 2 * floor, 1e-3 * lowest * slow))
        elif slow and count > 16 and (rescue := self.family.rescue()):
            self.family = rescue
            self._rebuild(self.shift, 0)
        else:
            return False
        self._changes += 1
        return True

    def settle(self, space: Subspace, k: int) -> None:
        """Replace a shift that depends on the course of a run by one that depends on the spectrum alone."""
        if self.shift:
            theta = space.theta[: k + 1]
            self._rebuild(
                -theta[0], max((theta[-1] - theta[0]) / 2, (space.theta[-1] - theta[0]) / 20, self.floor(space.X))
            )

    def floor(self, X: Array) -> float:
        """The least λ₁ + σ at which rounding in AX stays far below the usual tolerances."""
        averaging = np.sqrt(self.pencil.size) if self.family.natural else 1  # B⁻¹ averages out errors of either sign.
        return float(1e7 * np.finfo(float).eps * self._stiffness(X[:, :1]) / averaging)

    def _rebuild(self, base: float, margin: float) -> None:
        """Take σ = base + margin, or more until B is definite."""
        self.apply: BlockMap = np.copy  # Frees the old one first.
        while True:
            try:
                self.apply = self.family.build(shift := float(base + margin))
                break
            except NotDefiniteError as error:
                if error.witness is not None:
                    base = max(base, -self._quotient(error.witness))
                margin = max(4 * margin, 2 * (base - shift), 0 if margin else self._scale)
                if not np.isfinite(margin):
                    raise
        self.shift, self._rates = shift, list[float]()
        self.yardstick = Yardstick(
            lambda theta: np.maximum(abs(theta + shift), 1e-13 * abs(shift)), self.family.natural
        )

    def _quotient(self, x: Array) -> float:
        """The Rayleigh quotient."""
        A, M = self.pencil.metric.pairings((x, self.pencil.A.matrix @ x), (x, self.pencil.M.matrix @ x))
        return float(A.real.item() / M.real.item())

    def _stiffness(self, x: Array) -> float:
        """About Σ aᵢᵢ|xᵢ|² / Σ mᵢᵢ|xᵢ|², the size of the terms that cancel in the Rayleigh quotient."""
        return abs(self._quotient(x * np.random.default_rng(0).uniform(-1, 1, x.shape)))

"""The shift σ that makes B ≈ A + σM positive definite, taken from the problem's own scale.

σ is zero where that serves. Too small a σ leaves B indefinite. Too large a one closes the relative gap that sets the
rate, and loosens the meaning of the tolerance. Ritz values show either, so LOBPCG reviews σ as it goes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.objective import ResidualScale
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap
from femgrass.precondition.hierarchy import NotDefiniteError
from femgrass.precondition.multigrid import Multigrid

_MOST_CHANGES = 12
_SLOW = 0.6  # A rate at which a better B is worth its set-up.
_TIGHT, _LOOSE = 4, 100  # How far λ₁ + σ may exceed the spread of the Ritz values: when speed is at stake, and at all.


@dataclass(frozen=True)
class Family:
    """A preconditioner for each shift."""

    build: Callable[[float], BlockMap]
    natural: bool = False
    """Whether B ≈ A + σM in scale too."""
    rescue: Callable[[], "Family | None"] = lambda: None
    """What to turn to if convergence stays slow."""
    filled: Callable[[Array], "Family"] | None = None
    """The family for A without its negative potential on the given unknowns."""


class ShiftedPreconditioner:
    """R ↦ B⁻¹R for the member of a family that suits the pencil. In a `pilot` run it prepares a B for later use."""

    def __init__(self, pencil: Pencil, family: Family, shift: float | None = None, pilot: bool = False) -> None:
        self.pencil, self.family, self._pilot = pencil, family, pilot
        self._changes = 0
        self.deep = 0  # The lowest modes, in a well, that B has stopped serving after they converged.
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
        return self.residual_scale(theta, lambda: metric.dots(MX := metric.dual(X), self(MX)))

    def review(self, space: Subspace, k: int, converged: int, rate: float, done: bool) -> bool:
        """Rebuild B if the Ritz values show a poor shift, and say so. It looks at steps 2, 4, 8, … and when done."""
        self._rates.append(min(max(rate, 1e-3), 1e3))
        count, theta = len(self._rates), space.theta[self.deep :]
        if self._changes >= _MOST_CHANGES or not (done or (count > 2 and (count - 1).bit_count() == 1)):
            return False
        slow = not done and count > 8 and np.log(self._rates[count // 2 :]).mean() > np.log(_SLOW)
        slack = (_TIGHT if self._pilot else _LOOSE) if done else _TIGHT if slow and self.family.natural else np.inf
        lowest, spread, floor = theta[0] + self.shift, theta[-1] - theta[0], self._floor(space)
        if lowest < max(floor / 2, min(-theta[0], spread) / 50):
            self._rebuild(-theta[0], max(-lowest, min(spread, max(self._scale, -theta[0])) / 4, 2 * floor))
        elif lowest / slack > max(spread, floor):
            self._rebuild(-theta[0], max(spread, 2 * floor, 1e-3 * lowest))
        elif self._fill_wells(space, min(converged, k - 1), 3 * slack):
            pass
        elif slow and count > 16 and (rescue := self.family.rescue()):
            self.family = rescue
            self._rebuild(self.shift, 0)
        else:
            return False
        self._changes += 1
        return True

    def settle(self, space: Subspace, k: int) -> None:
        """End a pilot run: replace a shift that depends on its course by one that depends on the spectrum alone."""
        self._pilot = False
        if self.shift:
            above = space.theta - space.theta[0]
            self._rebuild(-space.theta[0], max(above[: k + 1][-1] / 2, above[-1] / 20, 2 * self._floor(space)))

    def noise(self, x: Array) -> float:
        """About how far rounding in Ax can move the Rayleigh quotient of x."""
        return float(np.finfo(float).eps * self._stiffness(x))

    def _floor(self, space: Subspace) -> float:
        """The least λ₁ + σ at which rounding stays far below the usual tolerances."""
        j = self.deep
        averaging = np.sqrt(self.pencil.size) if self.family.natural else 1  # B⁻¹ averages errors of either sign.
        return max(1e7 * self.noise(space.X[:, j : j + 1]) / averaging, 1e-5 * abs(space.theta[j]))

    def _fill_wells(self, space: Subspace, most: int, slack: float) -> bool:
        """A deep well forces a σ that is far too large for the modes above it. So B leaves the well out."""
        if self._pilot or self.family.filled is None:
            return False
        theta = space.theta
        margins = np.maximum(theta[-1] - theta, abs(theta))
        above = np.flatnonzero((self.shift / slack > margins[1:]) & (theta[:-1] < -margins[1:])) + 1
        if not len(above := above[(above > self.deep) & (above <= most)]):
            return False
        self.deep = j = int(above[-1])
        density = abs(space.X[:, :j]) ** 2
        peaks = self.pencil.metric.ranks.max(density.max(axis=0, initial=0))
        self.family = self.family.filled((density > 1e-6 * peaks).sum(axis=1) > 0)
        self._rebuild(-theta[j], max(margins[j], 2 * self._floor(space)))
        return True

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
        # Even where σ all but cancels an eigenvalue, a thousandth of it is scale enough.
        self.residual_scale = ResidualScale(
            lambda theta: np.maximum(abs(theta + shift), 1e-3 * abs(theta)), self.family.natural
        )

    def _quotient(self, x: Array) -> float:
        """The Rayleigh quotient."""
        A, M = self.pencil.project([x], x)
        return float(A.real.item() / M.real.item())

    def _stiffness(self, x: Array) -> float:
        """About Σ aᵢᵢ|xᵢ|² / Σ mᵢᵢ|xᵢ|², the size of the terms that cancel in the Rayleigh quotient."""
        return abs(self._quotient(x * np.random.default_rng(0).uniform(-1, 1, x.shape)))

"""The shift σ that makes B ≈ A + σM positive definite.

One rule: the margin λ₁ + σ should be about the spread of the Ritz values. A smaller one leaves B indefinite or lost in
rounding, and a far larger one closes the relative gap that sets the rate. σ starts at zero, or from the softest rows if
A is not definite, and is corrected from the Ritz values. It decides the speed alone: the verdict does not rest on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femgrass.grassmann.accelerated.lobpcg import Directions, Search, plain_search
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.objective import ResidualScale
from femgrass.linalg.definite import MassError
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.types import Array, BlockMap
from femgrass.precondition.coarse_shift import CoarseShift
from femgrass.precondition.hierarchy import NotDefiniteError
from femgrass.precondition.multigrid import Multigrid

_ABOVE_ROUNDING = 1e7  # The least margin, in rounding errors of λ₁: residuals can then fall to the default tol.
_NEAR_POLE = 25  # A Ritz value is only an upper bound, so a margin this many times too small may hide a negative one.
_OUTLIER = 100  # Guards this many times above the wanted modes lie in penalties or stiff bodies, and do not count.
_NOISE = 0.5  # Of its distance from λ₁. A guard whose Ritz value is so uncertain is still a random vector.
_LEAST_LEVEL = 1e-3  # Where σ all but cancels an eigenvalue, its residual is measured against this share of it.


@dataclass(frozen=True)
class Factory:
    """Builds a preconditioner for each shift."""

    build: Callable[[float], BlockMap]
    inverts: bool = False
    """Whether B ≈ A + σM, in scale too."""
    exact: bool = False
    """Whether B is that matrix itself."""
    inverts_metric: bool = False
    """Whether B ≈ M instead, as for a reciprocal pencil. Then σ stays zero."""
    fallback: Callable[[], "Factory | None"] = lambda: None
    """What to turn to if convergence stays slow."""
    without_wells: Callable[[Array], "Factory"] | None = None
    """The factory for A without its negative potential on the given unknowns."""
    without_levels: Callable[[], "Factory | None"] = lambda: None
    """What to turn to if multigrid finds no coarse level."""
    directions: Directions | None = None
    """For LOBPCG, where B only measures the residuals."""
    projects: bool = False
    """Whether B is built for all modes, and then projected. The Ritz values say nothing of those that it leaves out,
    such as a kernel, so σ is never lowered."""


class ShiftedPreconditioner:
    """R ↦ B⁻¹R, with the given shift or a first guess at it."""

    def __init__(self, pencil: Pencil, factory: Factory, shift: float | None = None) -> None:
        self.pencil, self.factory, self.rounding = pencil, factory, Rounding(pencil)
        stiffness, mass = pencil.metric.ranks.sum(self.rounding.rows.sum(axis=1))
        if shift is not None or factory.inverts_metric:
            self.rebuild(shift or 0, 0)
        elif pencil.size < pencil.rows:  # Constraints often remove a null space of A.
            self.rebuild(0, self.rounding.scale)
        elif (bound := self._quotient(np.ones((pencil.rows, 1)))) > 1e-13 * stiffness / mass:  # Beyond rounding.
            self.rebuild(0, 0)
        else:
            self.rebuild(-bound, max(self.rounding.scale, -bound))

    def __call__(self, R: Array, out: Array | None = None) -> Array:
        return self.apply(R, out=out) if isinstance(self.apply, Multigrid | Operator) else self.apply(R)

    def search(self, X: Array, R: Array, out: Array | None = None) -> Search:
        """For LOBPCG, whose directions need not come from a fixed B."""
        return self.coarse(X, R, out) if self.coarse else plain_search(self.pencil.metric, X, R, self(R, out))

    def sizes(self, X: Array, theta: Array) -> Array:
        """What the squared residuals of these Ritz pairs are measured against."""
        metric = self.pencil.metric
        return self.residual_scale(theta, lambda: metric.dots(MX := metric.dual(X), self(MX)))

    def correct(self, space: Subspace, k: int, slack: float, first: int = 0) -> bool:
        """Rebuild B if the margin below mode `first` is too small, or over `slack` times too large; and say so."""
        if self.factory.inverts_metric:
            return False
        lowest, spread, least = space.theta[first], self.spread(space, k, first), self.least_margin(space, first)
        slack = np.inf if self.factory.projects else slack
        margin, wanted = lowest + self.shift, max(spread, 2 * least)
        if max(least / 2, min(-lowest, spread) / _NEAR_POLE) <= margin <= slack * max(wanted, 1e-300):
            return False
        self.rebuild(-lowest, max(wanted, -margin))
        return True

    def settle(self, space: Subspace, k: int) -> None:
        """Replace a shift that depends on the course of a run by one that depends on the spectrum alone."""
        if self.shift and not self.factory.projects:
            spread = self.spread(space, k)  # It stands in for the wanted modes' own if they are one cluster.
            own = min(space.theta[: k + 1][-1] - space.theta[0], spread)
            self.rebuild(-space.theta[0], max(own / 2, spread / 20, 2 * self.least_margin(space)))

    def spread(self, space: Subspace, k: int, first: int = 0) -> float:
        """From mode `first` to the last guard that is more than noise."""
        above = space.theta - space.theta[first]
        most = _OUTLIER * max(abs(space.theta[first:k]).max(), self.rounding.scale)
        counted = (space.residuals * self._levels(space.theta) < _NOISE * above) & (above <= most)
        return float(min(max(above[: k + 1][-1], above[counted].max(initial=0)), most))

    def least_margin(self, space: Subspace, mode: int = 0) -> float:
        """The margin below which rounding would keep the residual from falling."""
        averaging = np.sqrt(self.pencil.size) if self.factory.inverts else 1  # B⁻¹ averages errors of either sign.
        error = self.rounding.errors(space.X[:, mode : mode + 1], space.theta[mode : mode + 1])[0]
        return float(_ABOVE_ROUNDING * error / averaging)

    def rebuild(self, base: float, margin: float) -> None:
        """Take σ = base + margin, or more until B is definite."""
        self.apply: BlockMap = np.copy  # Frees the old one first.
        self.coarse: CoarseShift | None = None
        while True:
            try:
                self.apply = self.factory.build(shift := float(base + margin))
                break
            except NotDefiniteError as error:
                if error.witness is not None:
                    base = max(base, -self._quotient(error.witness))
                margin = max(4 * margin, 2 * (base - shift), 0 if margin else self.rounding.scale)
                if not np.isfinite(margin):
                    raise
        self.shift = shift
        if type(self.apply) is Multigrid and len(self.apply.levels) > 1 and self.factory.inverts:
            self.coarse = CoarseShift(self.pencil, self.apply, shift)
        self.residual_scale = ResidualScale(self._levels, self.factory.inverts)

    def _levels(self, theta: Array) -> Array:
        least = _LEAST_LEVEL * (abs(theta).max() if self.factory.inverts_metric else abs(theta))
        return np.maximum(abs(theta + self.shift), least)

    def _quotient(self, x: Array) -> float:
        """The Rayleigh quotient, an upper bound of λ₁."""
        A, M = self.pencil.metric.pairings((x, self.pencil.A(x)), (x, self.pencil.M(x)))
        if not M.real.item() > 0:
            raise MassError
        return float(A.real.item() / M.real.item())

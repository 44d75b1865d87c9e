"""LOBPCG's preconditioner, which is rebuilt as the Ritz values and the rate show a better one."""

import numpy as np

from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array
from femgrass.precondition.multigrid import Multigrid
from femgrass.precondition.shift import Factory, ShiftedPreconditioner

_MOST_CHANGES = 12  # So that a run ends even if two rules undo each other.
_SLOW = 0.6  # A rate at which a better B is worth its set-up.
_RATE_KNOWN = 8  # Iterations after which the rate tells of B rather than of the start.
_TIGHT, _LOOSE = 4, 100  # The slack of the margin: when speed is at stake, and when only the meaning of tol is.
_IN_WELL = 1e-6  # Of a mode's peak density.


class AdaptivePreconditioner(ShiftedPreconditioner):
    """In a `pilot` run it prepares one B for all modes, which a method with a fixed B then uses."""

    def __init__(self, pencil: Pencil, factory: Factory, shift: float | None = None) -> None:
        super().__init__(pencil, factory, shift)
        self.pilot = False
        self.hard_locked = 0  # The lowest modes, in a well, that B has stopped serving after they converged.
        self._changes, self._rates = 0, list[float]()

    def review(self, space: Subspace, k: int, converged: int, rate: float, done: bool) -> bool:
        """Rebuild B if that promises much, and say so. It looks at steps 2, 4, 8, … and when the run is done."""
        self._rates.append(np.clip(rate, 1e-3, 1e3))
        count = len(self._rates)
        if self._changes >= _MOST_CHANGES or not (done or (count > 2 and (count - 1).bit_count() == 1)):
            return False
        slow = not done and count > _RATE_KNOWN and np.log(self._rates[count // 2 :]).mean() > np.log(_SLOW)
        slack = (_TIGHT if self.pilot else _LOOSE) if done else _TIGHT if slow and self.factory.inverts else np.inf
        changed = (
            self.correct(space, k, slack, self.hard_locked)
            or self._leave_out_wells(space, min(converged, k - 1), 3 * slack)
            or (slow and (count > 2 * _RATE_KNOWN or self.factory.directions is not None) and self._fall_back())
        )
        if changed:
            self._changes, self._rates = self._changes + 1, []
        return bool(changed)

    def rebuild(self, base: float, margin: float) -> None:
        super().rebuild(base, margin)
        smoother = isinstance(self.apply, Multigrid) and len(self.apply.levels) == 1
        if smoother and (factory := self.factory.without_levels()):
            self.factory = factory
            super().rebuild(self.shift, 0)

    def directions(self, R: Array, W: Array, theta: Array, k: int, excess: float) -> Array:
        """Those of the present factory."""
        return W if self.factory.directions is None else self.factory.directions(R, W, theta, k, excess)

    def _leave_out_wells(self, space: Subspace, most: int, slack: float) -> bool:
        """A deep well forces a σ that is far too large for the modes above it. Once its modes stand, B forgets it."""
        if self.pilot or self.factory.without_wells is None:
            return False
        theta = space.theta
        margins = np.maximum(theta[-1] - theta, abs(theta))
        above = np.flatnonzero((self.shift / slack > margins[1:]) & (theta[:-1] < -margins[1:])) + 1
        if not len(above := above[(above > self.hard_locked) & (above <= most)]):
            return False
        self.hard_locked = first = int(above[-1])
        density = abs(space.X[:, :first]) ** 2
        peaks = self.pencil.metric.ranks.max(density.max(axis=0, initial=0))
        self.factory = self.factory.without_wells((density > _IN_WELL * peaks).sum(axis=1) > 0)
        self.rebuild(-theta[first], max(margins[first], 2 * self.least_margin(space, first)))
        return True

    def _fall_back(self) -> bool:
        if (factory := self.factory.fallback()) is None:
            return False
        self.factory = factory
        self.rebuild(self.shift, 0)
        return True

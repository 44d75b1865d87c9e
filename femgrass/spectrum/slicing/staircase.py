"""The search for a given count on a step function: by the secant where it is smooth, and by bisection where not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femgrass.base.errors import InputError

FAR = 1e140  # Beyond this σM may overflow, and an eigenvalue counts as infinite.
RESOLUTION = 1e-11  # Of their size. Points that are closer are not told apart.
_DECADES = 1e6  # A range whose ends differ by more than this factor is cut at their geometric mean.


class Mark(NamedTuple):
    """A point, and the count there."""

    at: float
    below: int


class Staircase:
    """The search on a rising step function, each value of which is dear. `scale` is a small, typical argument."""

    def __init__(self, probe: Callable[[float], Mark], scale: float) -> None:
        self._probe, self.scale = probe, scale
        self.marks: list[Mark] = []

    def bracket(self, least: int, most: int, highest: bool = False) -> tuple[Mark, Mark]:
        """A mark with a count in this range, twice; or the marks beside a step that leaps over it.

        Of several that are known already it is the lowest, or the `highest`.
        """
        span, growth = np.inf, 2.0
        while not (inside := [mark for mark in self.marks if least <= mark.below <= most]):
            under = [mark for mark in self.marks if mark.below < least]
            over = [mark for mark in self.marks if mark.below > most]
            if not (under and over):
                growth = self._extend(under or over[::-1], (least + most) / 2, 1 if under else -1, growth)
                continue
            low, high = under[-1], over[0]
            share = ((least + most) / 2 - low.below) / (high.below - low.below)
            smooth, span = high.below - low.below <= span / 2, high.below - low.below  # Else interpolation is no use.
            at = self.between(low.at, high.at, np.clip(share, 0.02, 0.98) if smooth else 0.5)
            if high.at - low.at <= RESOLUTION * self.size(at) or not low.at < self._probe(at).at < high.at:
                return low, high
        return (inside[-1],) * 2 if highest else (inside[0],) * 2

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        """The point at this share of the way; over many decades, the middle one of these."""
        nearest = self.size(np.clip(0, low, high))
        if high - low < _DECADES * nearest:
            return float(low + share * (high - low))
        return float(self.scale * np.sinh(np.arcsinh(np.array([low, high]) / self.scale).mean()))

    def size(self, at: float) -> float:
        """What a distance from this point is compared with."""
        return float(max(abs(at), self.scale))

    def _extend(self, marks: list[Mark], goal: float, sign: int, growth: float) -> float:
        """Probe beyond the last mark: by the secant, or by a step that grows ever faster while the count stands."""
        last = marks[-1]
        step = growth * max(abs(last.at - marks[0].at), self.size(last.at) * (len(marks) == 1))
        if earlier := [mark for mark in marks if mark.below != last.below]:
            step = min(
                1.1 * abs((goal - last.below) * (last.at - earlier[-1].at) / (last.below - earlier[-1].below)),
                50 * step,
            )
            step *= 1 if marks[-2].below != last.below else growth
        if sign * last.at >= FAR:
            raise InputError(f"too many modes were asked for: there are only {last.below} finite eigenvalues")
        found = self._probe(float(np.clip(last.at + sign * max(step, RESOLUTION * self.size(last.at)), -FAR, FAR)))
        return min(max(4 * growth, growth**1.5), 1e20) if found.below == last.below else 2.0

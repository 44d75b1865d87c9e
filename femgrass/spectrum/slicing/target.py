"""The modes nearest a target."""

from typing import Any

import numpy as np

from femgrass.linalg.types import Array
from femgrass.spectrum.slicing.counts import Counts
from femgrass.spectrum.slicing.pairs import Pairs
from femgrass.spectrum.slicing.shift_invert import Goal, ShiftInvert, block_width, crowded
from femgrass.spectrum.slicing.slices import slack
from femgrass.spectrum.slicing.staircase import Mark, Staircase

_TIE = 1e-6  # A rival with this relative residual that still might be nearer is as near.


def near(solver: ShiftInvert[Any], target: float, k: int) -> tuple[Pairs, int] | None:
    """The k modes nearest the target and the place of the first, from one shift; None if one will not do.

    The count there numbers the modes, but proves nothing. A random block misses no mode but the copies beyond its
    width, so it is widened until it has columns to spare.
    """

    def room(mark: Mark) -> int:
        return solver.pencil.size - mark.below * isinstance(solver.counts, Counts)

    def choose(mark: Mark, nu: Array, residuals: Array) -> tuple[Array, bool]:
        def distance(nu: Array) -> Array:
            return abs(mark.at - target + 1 / nu)

        sides = np.flatnonzero(nu < 0)[: max(mark.below, 0)], np.flatnonzero(nu > 0)[::-1][: room(mark)]
        candidates = np.concatenate(sides)
        chosen = candidates[np.argsort(distance(nu[candidates]), kind="stable")[:k]]
        chosen = np.concatenate([side[: np.isin(side, chosen).sum()] for side in sides])  # Those next to the shift.
        rivals = np.concatenate([side[~np.isin(side, chosen)][:1] for side in sides])
        reach, known = distance(nu[chosen]).max(initial=0), residuals[rivals] < _TIE * abs(nu[rivals])
        if (known & (distance(nu[rivals]) < (1 - _TIE) * reach - _TIE**2 * abs(target))).any():
            return chosen[:0], False  # The shift has had to move past other modes.
        return chosen, bool((known | (distance(nu[rivals] + np.sign(nu[rivals]) * residuals[rivals]) > reach)).all())

    width, sigma = block_width(k), target
    while outcome := solver.run(sigma, Goal(k, choose), width):
        (sigma, below), values, X, neighbours = outcome
        if solver.stopped or solver.method or width >= k or not crowded(values, sigma, width):
            return solver.finish(X, sigma, neighbours), below - int((values < sigma).sum())
        width = min(4 * width, k)
    return None


def around(counts: Counts, target: float, k: int) -> tuple[int, int]:
    """A range of places that holds the k modes nearest the target and few others, from counts alone."""
    least, centre = counts.at(target, -1).below, counts.at(target).below  # They differ if it is on an eigenvalue.
    if least >= (total := counts.total) or centre <= 0:
        return (0, k) if centre <= 0 else (total - k, total)
    ends = {}

    def probe(radius: float) -> Mark:
        ends[radius] = max(counts.at(target - radius, -1).below, 0), counts.at(target + radius).below
        radii.marks = sorted([*radii.marks, mark := Mark(radius, ends[radius][1] - ends[radius][0])])
        return mark

    radii = Staircase(probe, counts.size(target) * k / (2 * centre + k))  # Weyl's law in the plane.
    radii.marks = [Mark(0.0, 0)]
    probe(radii.scale)
    first, last = ends[radii.bracket(k, k + slack(k))[1].at]
    return max(first, least - k), min(last, centre + k, total)


def within(solver: ShiftInvert[Any], low: float, high: float) -> Pairs | None:
    """The modes in an interval without a count: ever more of those nearest its middle, until one lies outside."""
    n, middle, k = solver.pencil.size, (low + high) / 2, 8
    while found := near(solver, middle, k := min(k, n)):
        start, stop = solver.between(pairs := found[0], low, high)
        if stop - start < k or k == n or solver.stopped:
            return pairs.part(start, stop)
        reach = abs(pairs.values - middle).max()
        k = int(k * np.clip(0.6 * (high - low) / max(reach, np.finfo(float).tiny), 1.5, 8))  # A fifth to spare.
    return None

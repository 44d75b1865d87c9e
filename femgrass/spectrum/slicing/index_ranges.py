"""Each question as a range of places in the spectrum, which the counts find and the slices fill."""

from typing import NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.spectrum.reciprocal import too_few
from femgrass.spectrum.slicing.counts import Counts
from femgrass.spectrum.slicing.pairs import Pairs
from femgrass.spectrum.slicing.shift_invert import ShiftInvert
from femgrass.spectrum.slicing.slices import BLOCKS_PER_SLICE, by_index, slice_size
from femgrass.spectrum.slicing.staircase import FAR
from femgrass.spectrum.slicing.target import around, near

_CLOSED = 1e-12  # Of its size. So far outside its ends an interval is counted, to take in eigenvalues on them.


class Placed(NamedTuple):
    """Modes, the place of the first, and whether counts have proved that none is missing."""

    pairs: Pairs
    first: int | None
    proved: bool


def in_interval(solver: ShiftInvert[Counts], low: float, high: float) -> Placed:
    """All modes from low to high."""
    counts = solver.counts

    def below(end: float, outward: int) -> int:
        if abs(end) >= FAR:
            return 0 if end < 0 else counts.total
        return max(counts.at(end, outward).below, 0)

    low, high = np.clip([low, high], -2 * FAR, 2 * FAR)
    low, high = low - _CLOSED * counts.size(low), high + _CLOSED * counts.size(high)
    first, last = below(low, -1), below(high, 1)
    _require_room(solver, last - first)
    pairs = by_index(solver, first, last)
    start, stop = (0, len(pairs.values)) if solver.stopped else solver.between(pairs, low, high)
    return Placed(pairs.part(start, stop), first + start, True)


def nearest(solver: ShiftInvert[Counts], target: float, k: int) -> Placed:
    """The k modes nearest the target."""
    target = float(np.clip(target, -FAR, FAR))
    if found := _at_one_shift(solver, target, k):
        return found
    _require_enough(solver, k)
    first, last = around(solver.counts, target, k)
    pairs = by_index(solver, first, last)
    start = pairs.nearest(target, k)
    return Placed(pairs.part(start, start + k), first + start, True)


def lowest(solver: ShiftInvert[Counts], k: int) -> Placed:
    """The k lowest modes."""
    zero = solver.counts.at(0.0, -1)
    if not zero.below and (found := _at_one_shift(solver, zero.at, k)):
        return found
    _require_enough(solver, k)
    return Placed(by_index(solver, 0, k), 0, True)


def highest(solver: ShiftInvert[Counts], k: int) -> Placed:
    """The k highest modes. The search starts from the highest Rayleigh quotient of a single unknown."""
    _require_enough(solver, k)
    stiffness, masses, total = solver.pencil.A.matrix.diagonal().real, solver.pencil.masses, solver.counts.total
    solver.counts.at(float((stiffness[masses > 0] / masses[masses > 0]).max()))
    return Placed(by_index(solver, total - k, total), total - k, True)


def _at_one_shift(solver: ShiftInvert[Counts], target: float, k: int) -> Placed | None:
    """A few modes need a single factorisation, unless they are to be proved."""
    if k > slice_size(solver) or solver.options.verify or not (found := near(solver, target, k)):
        return None
    return Placed(*found, False) if solver.stopped or solver.accurate(found[0]) else None


def _require_enough(solver: ShiftInvert[Counts], k: int) -> None:
    if k > solver.counts.total:
        raise too_few(k, solver.counts.total, solver.mass.value)


def _require_room(solver: ShiftInvert[Counts], modes: int) -> None:
    """The slices' vectors are there twice while they are joined."""
    columns = modes + max(modes, BLOCKS_PER_SLICE * min(modes, slice_size(solver)))
    needed = solver.pencil.rows * columns * solver.pencil.dtype.itemsize + solver.counts.analysis.cost.bytes
    try:
        require_memory(needed, f"the {modes:,} modes in the interval")
    except InputError as error:
        raise InputError(f"{error}. Ask for a narrower interval, or for its parts in turn") from None

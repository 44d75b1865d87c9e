"""Modes by their place in the spectrum, slice by slice.

Between two marks lie exactly as many eigenvalues as their counts differ by. So a slice is complete, multiple
eigenvalues included, when that many orthonormal eigenvectors have been found with their values inside it. Lanczos'
work grows with the square of the modes at one shift; slices of a fixed size make the whole grow linearly.
"""

from collections.abc import Iterator

import numpy as np

from femgrass.base.memory import memory_limit
from femgrass.linalg.types import Array
from femgrass.spectrum.slicing.counts import Counts
from femgrass.spectrum.slicing.pairs import Pairs, joined
from femgrass.spectrum.slicing.shift_invert import Goal, ShiftInvert, block_width, crowded
from femgrass.spectrum.slicing.staircase import FAR, Mark

_MOST_CUTS = 60  # Of one slice in a row. Halving brings no more than that within reach of double precision.
_CLEAR = np.array([1e-3, 1e-5, 1e-7, 1e-9])  # Of its size. So far from a multiple eigenvalue, rounding does not blur ν.
_LOPSIDED_CUTS = 12  # The folded spectrum needs a shift amid the modes. A lone one never has that.
_WIDEST_BLOCK = 64
BLOCKS_PER_SLICE = 8  # Lanczos' basis and the blocks that judge it, in sizes of the slice's own vectors.


def slice_size(solver: ShiftInvert[Counts]) -> int:
    """So many modes that orthogonalising them takes as long as the slice's two factorisations, if they fit."""
    n, cost = solver.pencil.size, solver.counts.analysis.cost
    room = (memory_limit() / 2 - cost.bytes) / (BLOCKS_PER_SLICE * n * solver.pencil.dtype.itemsize)
    return int(max(min(np.sqrt(6000 + 0.2 * cost.operations / n), room), 16))


def slack(modes: int) -> int:
    """So many more modes are found sooner than a better cut."""
    return max(4, modes // 5)


def by_index(solver: ShiftInvert[Counts], first: int, last: int) -> Pairs:
    """The modes from place `first` to before `last`."""
    counts, size = solver.counts, slice_size(solver)
    if first < last and not any(mark.at > -FAR and mark.below <= first for mark in counts.marks):
        counts.at(-counts.scale)
    parts: list[Pairs] = []
    found: list[Array] = []  # Also the vectors that the slices hold beyond the wanted places.
    while first < last and not solver.stopped:
        share = (last - first) // max(round((last - first) / size), 1)
        low, high = _ends(counts, first, share, is_last=first + share == last)
        place = low.below
        if high.below - low.below > share + 2 * slack(share):  # One eigenvalue, of which any copies will do.
            place, high = first, Mark(high.at, low.below + min(high.below, last) - first)
        for pairs in _slice(solver, low, high, found):
            found.append(pairs.vectors)
            if place < last and place + len(pairs.values) > first:
                parts.append(pairs.part(max(first - place, 0), last - place))
                solver.monitor.keep(parts)
            place += len(pairs.values)
        first = place
    return joined(parts, solver.pencil)


def _ends(counts: Counts, first: int, share: int, is_last: bool) -> tuple[Mark, Mark]:
    """The marks of a slice with about so many modes from `first` on. A large cluster is a slice of its own."""
    low, high = counts.bracket(max(first - slack(share), 0), first, highest=True)
    if high is not low:
        return low, high
    below, high = counts.bracket(first + share - (0 if is_last else slack(share)), first + share + slack(share))
    return (low, below) if below.below > first else (below, high)


def _slice(solver: ShiftInvert[Counts], low: Mark, high: Mark, found: list[Array], cuts: int = 0) -> Iterator[Pairs]:
    """All modes between two marks. Where one shift cannot find them, the slice is cut in two."""
    if high.below == low.below or solver.stopped:
        return
    counts = solver.counts
    if clear := _clear_of(counts, low, high):
        low = middle = clear
    else:
        middle = counts.at(counts.between(low.at, high.at))
    divisible = low.at < middle.at < high.at and low.below <= middle.below <= high.below and cuts < _MOST_CUTS
    # If they all lie in one half, its far end is nearer to them than to any mode beyond the other half.
    end = low if middle.below >= high.below else high if middle.below == low.below and not clear else middle
    sigma = middle.at if solver.method else end.at
    pairs = _resumed(solver, low, high, sigma, found)
    if not (pairs or (solver.method and divisible and end is not middle and cuts < _LOPSIDED_CUTS)):
        pairs = _complete(solver, low, high, sigma, found)
    if pairs and (solver.stopped or solver.accurate(pairs) or not divisible):
        yield pairs
    elif divisible:
        yield from _slice(solver, low, middle, found, cuts + 1)
        yield from _slice(solver, middle, high, found, cuts + 1)
    else:
        solver.give_up()


def _complete(solver: ShiftInvert[Counts], low: Mark, high: Mark, sigma: float, found: list[Array]) -> Pairs | None:
    """Run Lanczos until the slice is complete: again, with the modes so far locked, while copies are missing."""
    values, X, width = np.empty(0), None, block_width(high.below - low.below)

    def choose(mark: Mark, nu: Array, _: Array) -> tuple[Array, bool]:
        below = int(np.clip(mark.below - low.below - (values < mark.at).sum(), 0, missing))
        return np.unique(np.r_[:below, len(nu) - (missing - below) : len(nu)].clip(0, len(nu) - 1)), True

    while missing := high.below - low.below - len(values):
        if (outcome := solver.run(sigma, Goal(missing, choose, (low.at, high.at)), width, X)) is None:
            return None
        (sigma, _), new, Y, neighbours = outcome
        if crowded(new, sigma, width) and not solver.stopped:  # Modes from outside may stand in for missing copies.
            if not (inside := (low.at < new) & (new < high.at)).any():
                return None
            new, Y = new[inside], Y[:, inside]
        values, X, width = np.append(values, new), Y if X is None else np.hstack([X, Y]), min(missing, _WIDEST_BLOCK)
    assert X is not None
    pairs = solver.finish(X, sigma, (min(neighbours[0], low.at), max(neighbours[1], high.at)), found)
    return pairs if solver.stopped or _within(solver, pairs, low, high) else None


def _resumed(solver: ShiftInvert[Counts], low: Mark, high: Mark, sigma: float, found: list[Array]) -> Pairs | None:
    """The slice from saved modes, if they hold all of it and pass the same test."""
    values, X = solver.monitor.saved or (np.empty(0), np.empty(0))
    if (inside := (low.at < values) & (values < high.at)).sum() != high.below - low.below:
        return None
    try:
        pairs = solver.finish(X[:, inside], sigma, (low.at, high.at), found)
    except np.linalg.LinAlgError:  # They are not independent.
        return None
    done = solver.accurate(pairs) and pairs.residuals.max() <= solver.options.tol
    return pairs if done and _within(solver, pairs, low, high) else None


def _within(solver: ShiftInvert[Counts], pairs: Pairs, low: Mark, high: Mark) -> bool:
    return solver.between(pairs, low.at, high.at) == (0, len(pairs.values))


def _clear_of(counts: Counts, low: Mark, high: Mark) -> Mark | None:
    """If the slice is as narrow as one multiple eigenvalue, a mark well below it with no other in between."""
    for distance in _CLEAR * counts.size(low.at):
        if distance > 100 * (high.at - low.at) and (mark := counts.at(low.at - distance, -1)).below == low.below:
            return mark
    return None

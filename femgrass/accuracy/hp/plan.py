"""The cheapest layers, degree and bisections that should bring the errors down to a goal."""

from bisect import bisect_left

import numpy as np

from femgrass.linalg.types import Array

_CLOSURE = {2: 2, 3: 3}  # Cells that the mesh gains for each that a bisection is meant to add, by dimension.
_MOST_CUTS = {2: 6, 3: 6}  # In one step: the decay within a cell says little of pieces far smaller than it.
_DENSITY = 0.5  # The cost of an unknown grows about as this power of the degree.
_WIDEST = 0.1  # The least ratio of a layer. Wider ones save next to nothing.
_CEILINGS = 2.0 ** -np.arange(0, 60, 0.5)


def shrinkage(exponent: Array, degree: int, higher: int) -> Array:
    """The factor on the error in the cells at a singularity, from one degree to another: it goes as p^(−4α)."""
    return ((degree + 0.5) / (higher + 0.5)) ** (4 * exponent)


def layers_for(errors: Array, factors: Array, goal: float) -> Array:
    """The layers with which these errors sum to the goal, if each layer multiplies one by its factor."""
    for ceiling in goal * _CEILINGS:
        layers = np.ceil(np.log(ceiling / np.maximum(errors, ceiling)) / np.log(factors))
        if errors @ factors**layers <= goal:
            break
    return layers.astype(int)


def ratios_for(excess: Array, exponent: Array, depth: Array, degree: int, thinnest: float) -> Array:
    """The ratios (singularity, layer) of the fewest layers that shrink the innermost cells by the factors `depth`.

    Those cells have `excess` times the error that a layer may have. A layer of the ratio σ keeps ρ^(−2p) of it, where
    ρ = (1 + √σ) / (1 − √σ) (Bernstein), and passes σ^(2α) on. So layers may widen inwards. Rows end in ones.
    """
    columns, radius = [np.ones((len(depth), 0))], np.ones(len(depth))
    while (going := radius > depth * (1 + 1e-9)).any():
        rho = np.maximum(excess * radius ** (2 * exponent), 1) ** (1 / (2 * degree))
        ratio = np.where(going, (((rho - 1) / (rho + 1)) ** 2).clip(_WIDEST, thinnest), 1)
        columns.append(ratio[:, None])
        radius *= ratio
    ratios = np.hstack(columns)
    return ratios ** (np.log(depth) / np.log(radius.clip(max=thinnest)))[:, None]  # They end at that depth.


def bisections_for(errors: Array, dimension: int, degree: int, goal: float) -> Array:
    """The bisections with which the errors (mode, cell) of each mode sum to the goal.

    One leaves 2^(−2p/d) of a cell's error, in two pieces. The fewest cells result if all pieces end below one ceiling.
    """
    worst, gain = errors.max(axis=0), 2 * degree / dimension
    sizes = np.log2(np.maximum(worst / max(worst.max(), np.finfo(float).tiny), _CEILINGS[-1]))

    def cuts(position: int) -> Array:
        return np.ceil((sizes - np.log2(_CEILINGS[position])) / (gain + 1)).clip(0)

    def enough(position: int) -> bool:
        return bool((errors @ 2 ** (-gain * cuts(position))).max() <= goal)

    return cuts(bisect_left(range(len(_CEILINGS) - 1), True, key=enough)).astype(np.uint8)


def capped(bisections: Array, dimension: int) -> Array:
    """As many of them as one step may make."""
    return bisections - np.minimum(bisections, max(int(bisections.max()) - _MOST_CUTS[dimension], 0))


def cost(bisections: Array, layered: float, dimension: int, degree: int) -> float:
    """Of a solve after these bisections and so many layers in single cells, in any unit."""
    cells = len(bisections) + _CLOSURE[dimension] * (2.0**bisections - 1).sum() + dimension * layered
    return float(cells * degree ** (dimension + _DENSITY))

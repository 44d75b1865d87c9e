"""Grade the mesh towards the singularities, raise the degree, and bisect where that is cheaper than a higher degree.

On such meshes the error falls exponentially with the degree (Babuška and Guo, 1988). The indicator η² is the energy
that the degrees beyond p would hold: by a geometric series in most cells, and by the law p^(−4α) at a singularity.
The same laws forecast what a move gains, so a run takes few and long steps.
"""

from collections.abc import Iterator

import numpy as np

from femgrass.accuracy.assessment import Assessment
from femgrass.accuracy.cells import too_small
from femgrass.accuracy.hp.decay import decay
from femgrass.accuracy.hp.halving import halved, narrowed
from femgrass.accuracy.hp.layers import Layers
from femgrass.accuracy.hp.plan import bisections_for, capped, cost, layers_for, ratios_for, shrinkage
from femgrass.accuracy.hp.singularities import singularities
from femgrass.accuracy.strategy import Indicators, Move, Strategy
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.fem.space import needs_patches
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.mesh.subdivision import Subdivision
from femgrass.precondition.factorisation import affordable

_HIGHEST_DEGREE = {2: 12, 3: 6}  # By dimension. Beyond it the cells' dense matrices cost more than smaller cells.
_MOST_RISE = {2: 3, 3: 1}  # Of the degree in one step.
_LONGEST_STEPS = {2: 1e-4, 3: 1e-2}  # The factor on the error up to which a forecast holds, by dimension.
_SHORTEST_STEP = 1 / 4  # Enough for the calibration to measure.
_FALLS_THAT_MAY_FIT = (1 / 100, 1 / 16, 1 / 4)  # To try in turn if the best move needs too many unknowns.
_AIM = 0.6  # Of the accuracy. Falling just short of it would cost one more solve on the largest mesh.
_CAUTION = {2: 3, 3: 1}  # On errors forecast for a higher degree. In the plane a few more cells cost less than a miss.
_LAYERS_SHARES = {2: 1 / 4, 3: 1 / 2}  # Of the error, for the cells at singularities. Along edges layers cost more.
_LAYERS_LEAD = 1e-2  # Layers are cheap and sure, and best made at once, so they go this much further than a step does.
_ONE_LAYER = 1e-4  # Of the error, as `ratios_for` reckons it. Layers are many, and their width is only a part of it.
_UNSEEN = 0.3  # The error that a singularity may leave in any mode. More could hide one far above the guards.
_MULTIGRID_DEGREE = 3  # Up to here, and without layers, multigrid keeps its rate for every equation.
_SURELY_AFFORDABLE = 100_000  # Unknowns whose factorisation needs no forecast.
_TINY = np.finfo(float).tiny


class Grading(Strategy[Discretisation]):
    """It serves every equation. The places of its indicators are the cells, and then the singularities."""

    # η² lets each cell have its own best polynomial. Continuity costs a factor of 1.5 to 3, and more in obtuse cells.
    least_constant = 2.0
    margins = (30.0, 2.0, 1.0)

    def __init__(self, start: Discretisation, modes: int, accuracy: float, max_dofs: int, *, fixed: bool) -> None:
        super().__init__(start, modes, accuracy, max_dofs)
        self.highest = start.degree if fixed else _HIGHEST_DEGREE[start.mesh.dimension]
        regularity = start.regularity()
        self.layers, self.finest = Layers.of(start.mesh, *singularities(start.mesh, regularity)), regularity.finest

    def preconditioner(self) -> str | None:
        current, size = self.current, self.current.unknowns.size
        if current.degree <= _MULTIGRID_DEGREE and not self.layers.counts.any():
            return None
        if isinstance(current, ScalarDiscretisation) and (current.mesh.dimension == 2 or needs_patches(current.space)):
            return None  # In the plane layers stretch no cell, and in a solid patches make up for it.
        return "exact" if size <= _SURELY_AFFORDABLE or affordable(current.matrices()[0]) else None

    def indicators(self, result: Result) -> Indicators:
        current, layers, p = self.current, self.layers, self.current.degree
        energies = decay(current, current.regularity(), result.eigenvalues, result.vectors)
        self._rates = energies.rate
        last, whole = (each @ layers.innermost.T for each in (energies.last, energies.whole))
        tails = last / (1 / shrinkage(layers.exponent, p - 1, p) - 1)
        # At a slight kink most of the last degree's energy is smooth. The error is this share of all energy there.
        most = layers.strength**2 * whole / p ** (4 * np.minimum(layers.exponent, 1))
        singular = np.minimum(tails, most)
        smooth = 1 - (singular / np.maximum(tails, _TINY) * (layers.exponent < 1)) @ layers.innermost
        return Indicators(np.hstack([smooth.clip(0) * energies.beyond, singular]))

    def moves(self, errors: Array, found: Assessment) -> Iterator[Move]:
        mesh, total = self.current.mesh, errors.sum(axis=1).max()
        cells, singular = errors[:, : len(mesh.cells)], errors[:, len(mesh.cells) :].max(axis=0)
        frozen = too_small(mesh, self.finest)
        finished = self.layers.possible(np.ones(len(singular), int), self.finest) == 0
        if cells[:, frozen].sum(axis=1).max() + singular[finished].sum() >= total / 2:
            return
        fall, longest = _AIM / found.excess, _LONGEST_STEPS[mesh.dimension]
        if self.margin == self.margins[0] and fall >= longest:  # The next solve will be the first measurement.
            fall /= self.margins[1]
        fall = min(fall, _SHORTEST_STEP)
        steps = np.ceil(np.log(fall) / np.log(longest))
        self._next_error = total * fall ** (1 / steps)
        yield self._towards(~frozen * cells, singular, total * fall, self._next_error, int(steps))
        for fall in _FALLS_THAT_MAY_FIT:
            yield self._towards(~frozen * cells, singular, total * fall, total * fall, 1)

    def next_tol(self, error: float) -> float:
        tol = super().next_tol(min(error, self._next_error) / 10)
        return min(tol, Options.tol) if self._next_error < self.accuracy else tol  # Spares the last a second solve.

    def subdivision(self, move: Move) -> Subdivision:
        assert move.layers is not None
        mesh, periodic = self.current.mesh, getattr(self.current.physics, "periodic", None)
        step = halved(mesh, move.bisections, periodic)
        if mesh.dimension == 2 and move.layers.any():
            step = step.then(narrowed(step.mesh, self.layers.vertices.vertices[move.layers > 0], periodic))
        return step.then(self.layers.on(step).added(move.layers, move.ratios)) if move.layers.any() else step

    def enter(self, new: Discretisation, move: Move, step: Subdivision) -> None:
        assert move.layers is not None
        super().enter(new, move, step)
        self.layers = self.layers.on(step, move.layers)

    def fits(self, move: Move) -> bool:
        alike = move.layers is not None and len(move.layers) == len(self.layers.counts)
        return alike and len(move.bisections) == len(self.current.mesh.cells)

    def _towards(self, cells: Array, singular: Array, goal: float, next_goal: float, steps: int) -> Move:
        """The first of so many steps on the cheapest way to a goal.

        Cells are bisected late, when the degree is known: more of them than it needs would stay for ever.
        """
        dimension, p, layers = self.current.mesh.dimension, self.current.degree, self.layers
        share, factors = _LAYERS_SHARES[dimension], layers.ratio ** (2 * layers.exponent)
        touching = layers.innermost.sum(axis=1)

        def bisections(degree: int, goal: float) -> Array:
            forecast = cells * self._rates ** (degree - p) * (_CAUTION[dimension] if degree > p else 1)
            return bisections_for(forecast, dimension, degree, goal * (1 - share))

        def more_layers(degree: int, goal: float) -> Array:
            for_these = layers_for(singular * shrinkage(layers.exponent, p, degree), factors, goal * share)
            for_any = np.log(_UNSEEN * degree ** (4 * layers.exponent)) / np.log(factors) - layers.counts
            return np.maximum(for_these, np.ceil(for_any).astype(int))

        def ratios(degree: int, more: Array) -> Array | None:
            if dimension == 3:
                return None
            excess = layers.alike(singular) * shrinkage(layers.exponent, p, degree) / (_ONE_LAYER * goal)
            return ratios_for(excess, layers.exponent, layers.ratio**more, degree, layers.ratio)

        def work(degree: int) -> float:
            wide = ratios(degree, more := more_layers(degree, goal))
            count = more if wide is None else (wide < 1).sum(axis=1)
            return cost(bisections(degree, goal), touching @ count, dimension, degree)

        last = min(range(p, self.highest + 1), key=work)
        degree = p + min(-((p - last) // steps), _MOST_RISE[dimension], p - 1)
        if steps == 1 or last in (p, self.highest):
            cuts = capped(bisections(last, goal if steps == 1 else next_goal), dimension)
        else:
            degree, cuts = max(degree, p + 1), np.zeros(cells.shape[1], np.uint8)
        more = layers.possible(more_layers(last, max(goal, next_goal * _LAYERS_LEAD)), self.finest)
        return Move(cuts, more, degree, ratios(last, more))

"""Solve, estimate, mark, bisect: refinement at one degree by the residual estimator, for the scalar equation."""

from collections.abc import Iterator

import numpy as np

from femgrass.accuracy.assessment import Assessment
from femgrass.accuracy.cells import too_small
from femgrass.accuracy.jumps import find_jumps, misplaced_energy
from femgrass.accuracy.residual import indicators
from femgrass.accuracy.strategy import Indicators, Move, Strategy
from femgrass.accuracy.transfer import bisected
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.mesh.subdivision import Subdivision

_SHARES = (0.2, 0.7)  # Of the error, that marked cells hold. Less makes too many meshes, and more is nearly uniform.
_AIM = 0.85  # Of the accuracy. Falling just short of it would cost one more solve on the largest mesh.
_MOST_CUTS = (3, 4, 3)  # By dimension.


class Bisecting(Strategy[ScalarDiscretisation]):
    """It needs to foresee nothing."""

    def indicators(self, result: Result) -> Indicators:
        current, values = self.current, result.eigenvalues
        modes, jumps = current.unknowns.extension @ result.vectors, find_jumps(current)
        misplaced = misplaced_energy(current, jumps, values, modes) if jumps else None
        return Indicators(indicators(current, values, modes), misplaced)

    def moves(self, errors: Array, found: Assessment) -> Iterator[Move]:
        mesh, errors = self.current.mesh, errors.sum(axis=0)
        if errors[frozen := too_small(mesh)].sum() < errors.sum() / 2:
            yield Move(
                _marked(np.where(frozen, 0, errors), found.excess * self.margin, mesh.dimension, self.current.degree)
            )

    def subdivision(self, move: Move) -> Subdivision:
        return bisected(self.current, move.bisections)


def _marked(errors: Array, excess: float, dimension: int, degree: int) -> Array:
    """How often to bisect each cell, when their errors are to fall by the factor `excess` in all.

    Dörfler's rule marks the fewest cells that hold a share of the error. One bisection takes the error of a smooth
    function to 2^(−2p/d) of what it was, shared by two cells. A marked cell is bisected until that leaves its pieces
    below the mean, which spares a singular point many rounds.
    """
    gain = 2 ** (2 * degree / dimension)
    share = np.clip((1 - _AIM / excess) / (1 - 1 / gain), *_SHARES)
    order = np.argsort(-errors)
    total = np.cumsum(errors[order])
    marked = order[: np.searchsorted(total, share * total[-1]) + 1]
    times = np.zeros(len(errors), np.uint8)
    times[marked] = np.clip(np.log(errors[marked] / errors.mean()) / np.log(4), 1, _MOST_CUTS[dimension - 1])
    return times

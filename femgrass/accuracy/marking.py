"""Dörfler's marking: the fewest cells that hold a given share of the estimated error."""

import numpy as np

from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

_SHARES = (0.2, 0.7)
_AIM = 0.85  # Of the accuracy. Falling just short of it would cost one more solve on the largest mesh.
_MOST_CUTS = (3, 4, 3)  # By dimension.


def bisections(errors: Array, excess: float, dimension: int, degree: int) -> Array:
    """How often to bisect each cell, when their errors are to fall by the factor `excess` in all.

    One bisection takes the error of a smooth function to 2^(−2p/d) of what it was, shared by two cells. A marked cell
    is bisected until that leaves its pieces below the mean, which spares a singular point many rounds.
    """
    gain = 2 ** (2 * degree / dimension)
    share = np.clip((1 - _AIM / excess) / (1 - 1 / gain), *_SHARES)
    order = np.argsort(-errors)
    total = np.cumsum(errors[order])
    marked = order[: np.searchsorted(total, share * total[-1]) + 1]
    times = np.zeros(len(errors), np.uint8)
    times[marked] = np.clip(np.log(errors[marked] / errors.mean()) / np.log(4), 1, _MOST_CUTS[dimension - 1])
    return times


def too_small(mesh: Mesh) -> Array:
    """The cells whose coordinates have too few digits left to be cut, or whose volumes would soon underflow."""
    corners = mesh.points.T[:, mesh.cells.T]
    least = np.maximum(1e-12 * abs(corners[:, 0]).max(axis=0), 1e-30 * np.ptp(mesh.points, axis=0).max())
    return np.ptp(corners, axis=1).max(axis=0) < least

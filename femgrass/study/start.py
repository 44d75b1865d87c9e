"""The start of the gradient methods in a study of their rate."""

import numpy as np

from femgrass.linalg.types import Array
from femgrass.spectrum.solver import Solver

ANGLE = 0.45  # Radians. It outweighs the accidental share on every mesh that the studies use.


def turned_start(solver: Solver) -> Array | None:
    """As `x0`: the default start, with its last vector turned towards the next by a fixed angle.

    The slowest error is the share of mode k + 1 in mode k. The default start holds little of it, by an accident of the
    mesh that would decide the number of iterations. LOBPCG has guards for that mode, and keeps its own start.
    """
    if solver.method == "lobpcg":
        return None
    k, X = solver.k, solver.smooth_start()
    if X.shape[1] > k:
        X[:, k - 1] = np.cos(ANGLE) * X[:, k - 1] + np.sin(ANGLE) * X[:, k]
    return X[:, :k].copy()

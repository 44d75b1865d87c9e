"""The paper's Jacobi-Davidson choice: for orbital j, B = A − λⱼM on the complement of Φ."""

from itertools import islice

import numpy as np

from femgrass.grassmann.geometry import restricted
from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap

_REDUCTION = 1e-2
_MOST_STEPS = 30


def jacobi_davidson(pencil: Pencil, precondition: BlockMap, Phi: Array, eigenvalues: Array, R: Array) -> Array:
    """Solve (I − Dᴴ)(A − λⱼM)wⱼ = rⱼ with ΦᴴMwⱼ = 0 roughly, by conjugate gradients with the given preconditioner.

    Far from the solution the operator is indefinite. A column stops there, so it remains a direction of descent.
    """
    metric, projected = pencil.metric, restricted(pencil.metric, Phi, precondition)
    W = np.zeros_like(R)
    steps = conjugate_gradients(lambda X: pencil.residual(X, eigenvalues), projected, R, metric)
    for count, step in enumerate(islice(steps, _MOST_STEPS)):
        running = (step.error > _REDUCTION**2) & ~step.indefinite
        W += step.direction * np.where(running, step.length, count == 0)
        if not running.any():
            break
    return W

"""Low modes that the preconditioner may hide: those of a very stiff part, or of one with positive couplings.

LOBPCG finds a mode only once B has made it the lowest on offer. In a part that is 10⁹ times as stiff, a B that is right
to 10⁻³ never does; nor does multigrid for a mode that alternates in sign, which no coarse level holds. Conjugate
gradients for (A + σM)x = b cannot end without the mode, and x is then dominated by it.
"""

from itertools import islice

import numpy as np

from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.sparse import diagonal_of, has_entries
from femgrass.linalg.types import Array
from femgrass.precondition.hints import Hints
from femgrass.precondition.shift import ShiftedPreconditioner

_DOMINANT = 0.9  # A row whose diagonal has this share of its sum is held by a penalty, and takes part in no such mode.
_CANCELLED = 0.02  # Of the couplings' absolute sum. Those of −Δ add up to −0.07 of it or less, up to degree 4.
_DIVERGED = 1e16  # The squared residual grows by the condition number at most, so the matrix is singular.
_MOST_STEPS = 1000
_MOST_MODES = 8  # The six motions of a body fit. With more, the search after the run takes over.


def soft_motions(B: ShiftedPreconditioner, k: int, rng: np.random.Generator, hints: Hints) -> Array | None:
    """Vectors that hold such modes if there are any; None if no row is suspect."""
    pencil = B.pencil
    if not pencil.metric.ranks.any((suspect := _suspect_rows(B, hints)).any()):
        return None
    b = rng.uniform(-1, 1, (pencil.rows, min(k + 1, _MOST_MODES))) * np.sqrt(B.rounding.rows[0] * suspect)[:, None]
    X, shift = np.zeros_like(b, pencil.dtype), np.full(b.shape[1], -B.shift)
    steps = conjugate_gradients(lambda Y: pencil.residual(Y, shift), B, b.astype(pencil.dtype), pencil.metric)
    running = np.ones(b.shape[1], bool)
    for step in islice(steps, _MOST_STEPS):
        found = running & (step.indefinite | (step.error > _DIVERGED))  # A direction at or below −σ.
        X[:, found] = step.direction[:, found]
        running &= ~found & (step.error > 1e-4 / pencil.size)  # A random b has 1/n of each mode.
        X[:, running] += step.direction[:, running] * step.length[running]
        if not running.any():
            break
    return X


def _suspect_rows(B: ShiftedPreconditioner, hints: Hints) -> Array:
    pencil, rows = B.pencil, B.rounding.stiff
    aggregated = B.factory.inverts and not B.factory.exact and hints.near_kernel is None
    if not (has_entries(pencil.A.matrix) and (aggregated or pencil.metric.ranks.any(rows.any()))):
        return rows
    diagonal = diagonal_of(pencil.A.matrix)
    if aggregated:
        couplings = pencil.A(np.ones((pencil.rows, 1)))[:, 0].real - diagonal
        rows = rows | (couplings > -_CANCELLED * (B.rounding.rows[0] - abs(diagonal)))
    return rows & (abs(diagonal) < _DOMINANT * B.rounding.rows[0])

"""Whether a Hermitian M is positive definite, semidefinite or neither, without a factorisation.

Conjugate gradients cannot remove a random vector's share of a negative or null direction without meeting one.
"""

from itertools import islice

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.sparse import absolute_row_sums, diagonal_of
from femgrass.linalg.types import Array, BlockMap, Matrix

_MOST_STEPS = 1000
_SINGULAR = 1e-13  # A curvature below this share of the diagonal is rounding.
_LIFT = 1e-6  # Of the diagonal. It makes a semidefinite matrix definite, even one that was printed to seven digits.


class MassError(InputError):
    """M is not positive definite."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(f"M is not positive definite{f': {reason}' * bool(reason)}")


def is_definite(M: Matrix) -> bool:
    """Whether M is positive definite."""
    try:
        require_mass(M)
    except MassError:
        return False
    return True


def require_mass(M: Matrix) -> None:
    """Raise unless M is positive definite."""
    diagonal = np.ones(M.shape[0])
    if sp.issparse(M):
        require_positive_mass(diagonal := diagonal_of(M))
        # Both tests below might pass a stiffness matrix without Dirichlet conditions.
        if M.data.sum().real <= 1e-15 * diagonal.sum():
            raise MassError("it gives a constant vector no mass")
        if (absolute_row_sums(M) <= 2 * (1 + 1e-12) * diagonal).all():  # Gershgorin
            return
    require_definite_mass(M, diagonal, M.shape[0], Ranks())


def require_positive_mass(diagonal: Array, first: int = 0) -> None:
    """Check the diagonal of M from row `first` on."""
    if not (diagonal > 0).all():
        raise MassError(f"diagonal entry {first + diagonal.argmin()} is {diagonal.min():.3g}")


def require_definite_mass(M: Matrix, diagonal: Array, size: int, ranks: Ranks) -> None:
    """Check a matrix with this positive diagonal, which these ranks share."""
    if not _curves_upwards(Operator(M), diagonal[:, None], M.dtype, size, ranks):
        raise MassError


def is_semidefinite(M: Matrix) -> bool:
    """Whether M has no eigenvalue that is negative beyond rounding."""
    S, n = Operator(M, compiled=False), M.shape[0]
    if sp.issparse(M):
        diagonal = M.diagonal().real
        if (diagonal < 0).any() or absolute_row_sums(M)[diagonal == 0].any():
            return False
        d = np.where(diagonal > 0, diagonal, 1)[:, None]
    else:
        d = np.full((n, 1), abs(S(np.random.default_rng(0).uniform(-1, 1, (n, 1)))).max() or 1)
    return _curves_upwards(lambda X: S(X) + _LIFT * d * X, d, M.dtype, n, Ranks())


def _curves_upwards(M: BlockMap, d: Array, dtype: np.dtype, size: int, ranks: Ranks) -> bool:
    b = np.random.default_rng(1 + ranks.index).uniform(-1, 1, d.shape) * np.sqrt(d)
    steps = conjugate_gradients(M, lambda R: R / d, b.astype(np.result_type(dtype, float)), Metric(ranks=ranks))
    shortest = np.inf
    for step in islice(steps, _MOST_STEPS):
        if step.error.max() < 1e-4 / size:  # A random b has 1/n of each direction.
            break
        shortest = min(shortest, step.length.max())
        condition = max(step.error.max(), step.length.max() / (shortest or 1))  # Neither can exceed it.
        if step.indefinite.any() or _SINGULAR * condition > 1:
            return False
    return True

"""The unknowns that the solver works in: equilibrated, and numbered so that sparse products read memory in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femgrass.linalg.adapters import users_preconditioner
from femgrass.linalg.operator import Operator
from femgrass.linalg.ranks import ranks_of
from femgrass.linalg.sparse import (
    absolute_row_sums,
    csr,
    diagonal_of,
    inverse_order,
    local_order,
    permuted,
    scaled,
    selection,
)
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hierarchy import Level, require_positive_diagonal
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import multigrid

_UNBALANCED = 100  # Times the diagonal. The row sums of finite elements in one unit stay below 20, at any contrast.
_MOST_TRIALS = 20
_SWEEPS = 30  # Of Jacobi's iteration, to smooth a near-kernel across a few cells.


def equilibration(A: Matrix, M: Matrix) -> Array | None:
    """Powers of two that bring the diagonal of A + τM near one, if the rows are in different units.

    They are if entries dwarf the diagonal of their row. Penalties and contrast do not do that, and need no scaling.
    τ is the least for which scaling helps, as it does once A + τM is definite.
    """
    ranks, given = ranks_of(A), (absolute_row_sums(A), absolute_row_sums(M))
    largest, least = ranks.max(np.array([[s.max(initial=0), -s.min(initial=np.inf)] for s in given])).T
    if (largest <= -_UNBALANCED * least).all():  # As in most pencils, whose diagonals would take longer to fetch.
        return None
    stiffness, mass = abs(diagonal_of(A)), abs(diagonal_of(M))
    both = (stiffness > 0) & (mass > 0)
    compliance = ranks.sum((mass[both] / stiffness[both]).sum(keepdims=True))[0]
    for tau in _UNBALANCED ** np.arange(_MOST_TRIALS, dtype=float) / (compliance or 1):
        diagonal = stiffness + tau * mass
        known = diagonal > 0  # Not so for a Lagrange multiplier.
        if not ranks.any((given[0] + tau * given[1] > _UNBALANCED * diagonal)[known].any()):
            break
        units = np.where(known, np.exp2(-np.round(np.log2(np.where(known, diagonal, 1)) / 2)), 0)
        sums = [absolute_row_sums(scaled(S, np.where(known, units, 1), units)) for S in (A, M)]
        if not ranks.any((sums[0] + tau * sums[1] > _UNBALANCED)[known].any()):
            return np.where(known, units, np.exp2(-np.round(np.log2(np.where(sums[0] > 0, sums[0], 1)))))
    return None


def locality_order(A: Matrix, block_size: int) -> Array | None:
    """An order in which neighbours lie close in memory, and a node's unknowns stay together; None for the given one."""
    nodes = local_order(A[::block_size, ::block_size] if block_size > 1 else A)
    if (nodes[1:] > nodes[:-1]).all():
        return None
    return (block_size * nodes[:, None] + np.arange(block_size, dtype=nodes.dtype)).ravel()


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The solver's x̂ is (x / units)[order] for the user's x. Neither step rounds."""

    units: Array | None = None
    order: Array | None = None

    def matrices(self, *matrices: Matrix) -> list[Matrix]:
        """The solver's matrices."""
        both = [S if self.units is None else scaled(S, self.units, self.units) for S in matrices]
        return both if self.order is None else permuted(both, self.order, self.order)

    def block(self, X: Array) -> Array:
        """The user's block as the solver's."""
        return self._ordered(X if self.units is None else X / self.units[:, None])

    def rows(self, C: Matrix, power: int) -> Matrix:
        """Sparse rows that act on the user's x (power 1), or that are such vectors (power −1), as the solver's."""
        C = C if self.units is None else scaled(C, np.ones(C.shape[0]), self.units**power)
        return C if self.order is None else csr(C[:, self.order])

    def restore(self, X: Array) -> Array:
        """The solver's block as the user's."""
        X = X if self.order is None else Operator(selection(inverse_order(self.order)))(X)
        return X if self.units is None else X * self.units[:, None]

    def preconditioner(self, given: Any) -> Any:
        """The option for the solver. The user's own B⁻¹ expects the user's order, so there is no other."""
        if self.units is None or isinstance(given, str | None):
            return given
        apply, units = users_preconditioner(given, len(self.units)), self.units[:, None]
        return lambda R: apply(R / units) / units

    def hints(self, given: Hints) -> Hints:
        """The solver's hints."""
        if self.units is None and self.order is None:
            return given
        laplacian = given.laplacian
        hints = replace(
            given,
            prolongations=self._prolongations(given),
            near_kernel=None if given.near_kernel is None else self.block(given.near_kernel),
            points=None if given.points is None else self._ordered(given.points),
            laplacian=None if laplacian is None else lambda: self.matrices(csr(laplacian()))[0],
        )
        if self.units is None or given.near_kernel is not None:
            return hints
        return replace(hints, inverse=lambda K: multigrid(K, replace(hints, near_kernel=_near_kernel(K))))

    def _ordered(self, X: Array) -> Array:
        return X if self.order is None else X.take(self.order, axis=0)

    def _prolongations(self, given: Hints) -> list[Matrix]:
        """Each coarse unknown takes the place of the first fine one that it touches."""
        prolongations, order = [csr(P) for P in given.prolongations], self.order
        if prolongations and self.units is not None:
            prolongations[0] = scaled(prolongations[0], 1 / self.units)
        for level, P in enumerate(prolongations if order is not None else ()):
            assert order is not None
            first = np.full(P.shape[1], P.shape[0])
            np.minimum.at(first, P.indices, np.repeat(inverse_order(order), np.diff(P.indptr)).astype(first.dtype))
            nodes = np.argsort(first.reshape(-1, given.block_size).min(axis=1), kind="stable")
            coarse = (given.block_size * nodes[:, None] + np.arange(given.block_size)).ravel()
            prolongations[level], order = permuted([P], order, coarse)[0], coarse
        return prolongations


def _near_kernel(K: Matrix) -> Array:
    """What the constant has become in the user's units: about 1/√kᵢᵢ, which relaxation then smooths."""
    require_positive_diagonal([Level(K, False)])
    x, sums = 1 / np.sqrt(K.diagonal().real), absolute_row_sums(K)
    for _ in range(_SWEEPS):
        x = x - (K @ x).real / sums
    return np.maximum(abs(x), np.finfo(np.float32).eps)[:, None]

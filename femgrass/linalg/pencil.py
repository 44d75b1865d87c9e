"""The pair (A, M) of a linear problem, with the two fused passes that subspace methods need."""

from collections.abc import Sequence

import numpy as np

from femgrass.linalg.blocks import adjoint
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator, is_large
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.threads import over_rows, tiles
from femgrass.linalg.types import Array, Matrix


class Pencil:
    """A x = λ M x, with `rows` unknowns on this process and `size` in all."""

    def __init__(self, A: Matrix, M: Matrix, ranks: Ranks | None = None, compiled: bool | None = None) -> None:
        compiled = is_large(A) if compiled is None else compiled
        self.metric = Metric(M, ranks, compiled)
        assert self.metric.M is not None
        self.A, self.M = Operator(A, compiled), self.metric.M
        self.dtype = np.result_type(A.dtype, M.dtype, float)
        self.rows = int(A.shape[0])
        self.size = int(self.metric.ranks.sum(np.array([self.rows]))[0])
        self._fused = self.A.compiled and self.M.compiled

    def energy(self, Phi: Array) -> tuple[float, Array]:
        """tr ΦᴴAΦ and AΦ."""
        gradient = self.A(Phi)
        return float(self.metric.dots(Phi, gradient).sum()), gradient

    def residual(self, X: Array, theta: Array, out: Array | None = None) -> Array:
        """AX − MX diag(θ)."""
        if out is None or not self._fused:
            return self.A(X, plus=[(1, self.M(X, -theta))], out=out)

        def task(rows: slice) -> None:
            for tile in tiles(rows, 2 * X.shape[1]):
                self.M.rows(tile, X, out[tile], -theta)
                self.A.rows(tile, X, out[tile], plus=[(1, out[tile])])

        over_rows(task, self.rows, 2 * self.A.matrix.nnz * X.shape[1])
        return out

    def project(self, basis: Sequence[Array], W: Array) -> tuple[Array, Array]:
        """SᴴAW and SᴴMW for S = [basis], in one reduction. Compiled, AW and MW never leave the cache."""
        width, height = W.shape[1], sum(S.shape[1] for S in basis)

        def task(rows: slice) -> Array:
            total = np.zeros((height, 2 * width), W.dtype)
            for tile in tiles(rows, height + 2 * width):
                both = np.empty((tile.stop - tile.start, 2 * width), W.dtype)
                self.A.rows(tile, W, both[:, :width])
                self.M.rows(tile, W, both[:, width:])
                total += np.concatenate([adjoint(S[tile]) @ both for S in basis])
            return total

        if self._fused:
            W = np.ascontiguousarray(W)
            G = self.metric.ranks.sum(np.sum(over_rows(task, self.rows, 2 * W.size * height), axis=0))
            return G[:, :width], G[:, width:]
        products = self.metric.pairings(*((S, Y) for Y in (self.A(W), self.M(W)) for S in basis))
        return np.concatenate(products[: len(basis)]), np.concatenate(products[len(basis) :])

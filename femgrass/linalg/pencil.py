"""The pair (A, M) of a linear problem, with the two fused passes that subspace methods need."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from femgrass.linalg.blocks import as_real, contiguous_rows, from_real
from femgrass.linalg.kernels.memory import scratch
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator, is_large
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.sparse import diagonal_of, same_pattern
from femgrass.linalg.threads import Share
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

    @cached_property
    def masses(self) -> Array:
        """The diagonal of M, or ones if it is a mere operator."""
        return diagonal_of(self.M.matrix) if hasattr(self.M.matrix, "diagonal") else np.ones(self.rows)

    def feasible(self, X: Array) -> Array:
        """X itself. A pencil under constraints gives the part of X that meets them."""
        return X

    def unforced(self, R: Array) -> Array:
        """R itself. A pencil under constraints takes from these residuals the forces that they exert."""
        return R

    def like(self, A: Matrix, M: Matrix) -> "Pencil":
        """Other matrices under the same constraints."""
        return Pencil(A, M)

    def energy(self, Phi: Array) -> tuple[float, Array]:
        """tr ΦᴴAΦ and AΦ."""
        gradient = self.A(Phi)
        return float(self.metric.dots(Phi, gradient).sum()), gradient

    def residual(self, X: Array, theta: Array, out: Array | None = None) -> Array:
        """AX − MX diag(θ)."""
        if out is None or not self._compiles(X, out):
            return self.A(X, plus=[(1, self.M(X, -theta))], out=out)
        from femgrass.linalg.kernels.rows import residual

        x, theta = as_real(X), theta.astype(float).repeat(X.itemsize // 8)
        share = Share(self.rows, 2 * self.A.matrix.nnz * max(len(theta), 8))
        residual(share, as_real(out), self._parts, x, theta, columns=len(theta))
        return out

    def project(self, basis: Sequence[Array], W: Array) -> tuple[Array, Array]:
        """SᴴAW and SᴴMW for S = [basis], in one reduction. Compiled, AW and MW never leave the cache."""
        if not self._compiles(W, *basis):
            products = self.metric.pairings(*((S, Y) for Y in (self.A(W), self.M(W)) for S in basis))
            return np.concatenate(products[: len(basis)]), np.concatenate(products[len(basis) :])
        from femgrass.linalg.kernels.rows import TILE, project

        w, *basis = map(as_real, (W, *basis))
        width, columns = w.shape[1], sum(S.shape[1] for S in basis)
        share = Share(self.rows, 2 * width * (self.rows * columns + self.A.matrix.nnz), columns)
        sums = [scratch(share, S.shape[1], 2 * width) for S in basis]
        project(share, tuple(zip(sums, basis, strict=True)), self._parts, w, scratch(share, TILE, 2 * width))
        G = from_real(np.concatenate([part.sum(axis=0) for part in sums]), W.dtype)
        return G[:, : W.shape[1]], G[:, W.shape[1] :]

    def _compiles(self, *blocks: Array) -> bool:
        both = self.A.compiled and self.M.compiled
        return both and np.can_cast(self.dtype, blocks[0].dtype) and contiguous_rows(*blocks)

    @cached_property
    def _parts(self) -> tuple[tuple[tuple[Array, ...], ...], ...]:
        """Matrices with one pattern gather the rows of a block once for both."""
        A, M = self.A, self.M
        real = ((*A.real, M.real[2]),) if same_pattern(A.matrix, M.matrix) else (A.real, M.real)
        return real, (A.imaginary, M.imaginary) if self.dtype.kind == "c" else ()

"""The M inner product. Every sum over the rows of a block goes through `Ranks.sum`."""

import numpy as np

from femgrass.linalg.blocks import hermitian, local_products
from femgrass.linalg.operator import Operator
from femgrass.linalg.ranks import Ranks, ranks_of
from femgrass.linalg.types import Array, Matrix


class Metric:
    """The mass matrix M, which stands in for the L2 inner product; None is the identity."""

    def __init__(self, M: Matrix | None = None, ranks: Ranks | None = None, compiled: bool | None = None) -> None:
        self.M = None if M is None else Operator(M, compiled)
        self.ranks = ranks or ranks_of(M)

    def dual(self, X: Array) -> Array:
        """MX, to be read only: it may be X itself."""
        return X if self.M is None else self.M(X)

    def pairings(self, *pairs: tuple[Array, Array]) -> list[Array]:
        """XᴴY for each pair of a primal and a dual block, in one reduction."""
        local = local_products(pairs)
        if self.ranks.count == 1:
            return local
        total = self.ranks.sum(np.concatenate([G.ravel() for G in local]))
        parts = np.split(total, np.cumsum([G.size for G in local])[:-1])
        return [part.reshape(G.shape) for part, G in zip(parts, local, strict=True)]

    def pairing(self, X: Array, Y: Array) -> Array:
        """XᴴY."""
        return self.pairings((X, Y))[0]

    def dots(self, X: Array, Y: Array) -> Array:
        """Re xⱼᴴyⱼ for each column j."""
        return self.pairing(X, Y).diagonal().real

    def gram(self, X: Array) -> Array:
        """XᴴMX."""
        return hermitian(self.pairing(X, self.dual(X)))

    def eigh(self, G: Array) -> tuple[Array, Array]:
        """The eigenpairs of a Hermitian pairing. A product of manifolds keeps each within its factor."""
        return np.linalg.eigh(G)

    def factors(self, Phi: Array) -> list[tuple["Metric", Array]]:
        """The metric and the columns of each factor of a product of manifolds. Here there is one."""
        return [(self, Phi)]

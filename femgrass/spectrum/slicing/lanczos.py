"""Block Lanczos with full reorthogonalisation and thick restarts (Grimes, Lewis and Simon 1994; Wu and Simon 2000).

For an operator T that is Hermitian in a semidefinite metric B, it keeps T V = V H + Q S with [V Q] orthonormal. The
eigenpairs (ν, z) of H give Ritz pairs (ν, Vz) whose residuals have the norms ‖Sz‖. A block finds as many copies of a
multiple eigenvalue as it has columns, and a factorisation solves for eight columns in the time of two.
"""

from collections.abc import Callable

import numpy as np

from femgrass.linalg.blocks import adjoint, combine, hermitian, recombine
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, BlockMap

_NOISE = 1e-14  # What a projection leaves of a vector in the span. Also the least eigenvalue that a Gram matrix shows.
_SETTLED = 0.25  # A pass that keeps this share of every squared norm has left the block orthogonal to rounding.
_MOST_PASSES = 5


class Lanczos:
    """`operator` is T, and `fresh(m)` gives so many random vectors. The basis stays orthogonal to `locked`."""

    def __init__(
        self,
        operator: BlockMap,
        metric: Metric,
        fresh: Callable[[int], Array],
        width: int,
        capacity: int,
        locked: Array | None = None,
    ) -> None:
        self._operator, self._metric, self._fresh, self.width, self.capacity = operator, metric, fresh, width, capacity
        start = fresh(width)
        self._first = 0 if locked is None else locked.shape[1]
        self._V = np.empty((len(start), self._first + capacity + width), start.dtype)
        self._V[:, : self._first] = locked if locked is not None else 0
        self._H = np.zeros((capacity + width, capacity), start.dtype)  # H, with S below it.
        self.size = 0
        self._Q = start[:, :0]
        self._append(start, 0)

    @property
    def exhausted(self) -> bool:
        """Whether V spans all that T can reach, so that the Ritz pairs are exact."""
        return not self._Q.shape[1]

    @property
    def full(self) -> bool:
        """Whether the next step needs a restart."""
        return self.size + self._Q.shape[1] > self.capacity

    def step(self) -> None:
        """Move Q into V, and find the next Q."""
        W = self._operator(self._Q)
        old, self.size = self.size, self.size + self._Q.shape[1]
        self._Q = W[:, :0]
        C = self._append(W, max(old - self.width, 0))
        self._H[:, old : self.size] = 0
        self._H[: len(C), old : self.size] = C
        if missing := self.width - self._Q.shape[1]:  # The Krylov space has become invariant in some directions.
            self._append(self._fresh(missing), 0)

    def ritz(self) -> tuple[Array, Array, Array]:
        """The Ritz values, ascending; the norms of their residuals; and their coefficients z."""
        values, Z = np.linalg.eigh(self._H[: self.size, : self.size], UPLO="U")
        return values, np.linalg.norm(self._coupling @ Z, axis=0), Z

    def vectors(self, Z: Array) -> Array:
        """VZ."""
        return combine((self._basis(self.size)[:, self._first :], Z))

    def restart(self, values: Array, Z: Array) -> None:
        """Keep these Ritz pairs alone."""
        S, kept, width = self._coupling @ Z, len(values), self._Q.shape[1]
        V = self._basis(self.size)[:, self._first :]
        combine((V, Z), out=V[:, :kept])
        self._basis(kept + width)[:, self._first + kept :] = self._Q
        self._H[...], self.size = 0, kept
        self._H[: kept + width, :kept] = np.vstack([np.diag(values), S])

    @property
    def _coupling(self) -> Array:
        return self._H[self.size : self.size + self._Q.shape[1], : self.size]

    def _basis(self, columns: int) -> Array:
        return self._V[:, : self._first + columns]

    def _append(self, W: Array, recent: int) -> Array:
        """Extend Q by what is new in W, which is overwritten, and return the coefficients of W in [V Q].

        W lies mostly along the columns from `recent` on. With those removed first, one pass over all is enough.
        """
        metric, known = self._metric, self.size + self._Q.shape[1]
        V, Q, factor = self._basis(known), np.ascontiguousarray(W), np.eye(W.shape[1])  # W = VC + Q factor
        C, part = np.zeros((V.shape[1], W.shape[1]), W.dtype), slice(self._first + recent if recent else 0, None)
        for count in range(_MOST_PASSES):
            G, overlap = map(adjoint, metric.pairings((BQ := metric.dual(Q), Q), (BQ, V[:, part])))
            norms = np.ones(len(G)) if count else np.sqrt(abs(G.diagonal()))
            if not count:
                noise = _NOISE * norms
            T, inverse, shares = _orthonormaliser(hermitian(G) - adjoint(overlap) @ overlap, norms)
            C[part] += overlap @ factor
            new = (abs(factor := inverse @ factor) > noise).any(axis=1)
            if count == _MOST_PASSES - 1:
                new &= shares > _SETTLED
            T, factor, old, Q = T[:, new], factor[new], Q, Q[:, : new.sum()]
            if new.any():
                recombine([old, V[:, part]], np.vstack([T, -overlap @ T]), Q, Q[:, :0])
            if not new.any() or (count and shares[new].min() > _SETTLED):
                break
            part = slice(None)
        self._basis(known + Q.shape[1])[:, V.shape[1] :] = Q
        self._Q = np.hstack([self._Q, Q]) if self._Q.size else Q
        return np.vstack([C[self._first :], factor])


def _orthonormaliser(G: Array, norms: Array) -> tuple[Array, Array, Array]:
    """T with TᴴGT = I, as far as rounding lets G tell; its inverse; and the share of the squared `norms` left in G."""
    scale = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)
    shares, U = np.linalg.eigh(G * scale * scale[:, None])
    roots = np.sqrt(np.maximum(shares, _NOISE))
    return scale[:, None] * U / roots, adjoint(U * roots) * norms, shares

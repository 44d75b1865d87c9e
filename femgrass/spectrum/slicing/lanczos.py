"""Block Lanczos with full reorthogonalisation and thick restarts (Grimes, Lewis and Simon 1994; Wu and Simon 2000).

For an operator T that is Hermitian in a semidefinite metric B, it keeps T V = V H + Q S with [V Q] orthonormal. The
eigenpairs (ν, z) of H give Ritz pairs (ν, Vz) whose residuals have the norms ‖Sz‖. A block finds as many copies of a
multiple eigenvalue as it has columns, and a factorisation solves for eight columns in the time of two.
"""

from collections.abc import Callable

import numpy as np

from femgrass.linalg.blocks import combine, hermitian
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array

_NOISE = 1e-14  # What a projection leaves of a vector in the span. Also the least eigenvalue that a Gram matrix shows.
_SETTLED = 0.25  # A pass that keeps this share of every squared norm has left the block orthogonal to rounding.
_MOST_PASSES = 4


class Lanczos:
    """`operator(Q, BQ)` gives TQ, and `fresh(m)` so many random vectors. The basis stays orthogonal to `locked`."""

    complete = False
    """Whether the basis holds the extreme modes by construction, so that a late one cannot appear."""

    def __init__(
        self,
        operator: Callable[[Array, Array], Array],
        metric: Metric,
        fresh: Callable[[int], Array],
        width: int,
        capacity: int,
        locked: Array | None = None,
    ) -> None:
        self._operator, self._metric, self._fresh, self.width, self.capacity = operator, metric, fresh, width, capacity
        start = fresh(width)
        self._first = 0 if locked is None else locked.shape[1]
        self._V = np.empty((len(start), self._first + capacity + width), start.dtype, order="F")
        self._V[:, : self._first] = locked if locked is not None else 0
        self._H = np.zeros((capacity + width, capacity), start.dtype)  # H, with S below it.
        self.size = self.products = 0
        self._Q = self._BQ = start[:, :0]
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
        W = self._operator(self._Q, self._BQ)
        old, self.size = self.size, self.size + self._Q.shape[1]
        self.products += W.shape[1]
        self._Q = self._BQ = W[:, :0]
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
        return combine((self._basis(self.size)[:, self._first :], Z), out=np.empty((len(self._V), Z.shape[1]), Z.dtype))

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
        """Extend Q by what is new in W, and return the coefficients of W in [V Q].

        W lies mostly along the columns from `recent` on. With those removed first, one pass over all is enough.
        """
        metric, known = self._metric, self.size + self._Q.shape[1]
        V, BW = self._basis(known), metric.dual(W)
        C, near = np.zeros((V.shape[1], W.shape[1]), W.dtype), slice(self._first + recent if recent else 0, None)
        Q, BQ, norms, factor = W, BW, abs(metric.dots(W, BW)), np.eye(W.shape[1])  # W = VC + Q factor
        for count in range(_MOST_PASSES):
            part = slice(None) if count else near
            if V[:, part].size:
                overlap = metric.pairing(V[:, part], BQ)
                C[part] += overlap @ factor
                BQ = metric.dual(Q := combine((Q, 1), (V[:, part], -overlap)))
            T, inverse, kept = _orthonormaliser(hermitian(metric.pairing(Q, BQ)), norms, first=not count)
            Q, BQ, factor, norms = Q @ T, BQ @ T, inverse @ factor, np.ones(T.shape[1])
            if not T.size or (count and kept > _SETTLED):
                break
        self._basis(known + Q.shape[1])[:, V.shape[1] :] = Q
        self._Q, self._BQ = (np.hstack([old, new]) if old.size else new for old, new in ((self._Q, Q), (self._BQ, BQ)))
        return np.vstack([C[self._first :], factor])


def _orthonormaliser(G: Array, before: Array, first: bool) -> tuple[Array, Array, float]:
    """T with TᴴGT = I, as far as rounding lets G tell; its left inverse; and the least share of a squared norm left.

    Columns that a projection has reduced to noise are dropped, and after the `first` pass such combinations too.
    """
    squares = G.diagonal().real
    alive = squares > (_NOISE**2 if first else _NOISE) * before
    norms = np.sqrt(np.where(alive, squares, 0) if first else before)
    scale = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)
    live = np.flatnonzero(alive)
    values, U = np.linalg.eigh((G * scale * scale[:, None])[np.ix_(live, live)])
    keep = np.full(len(values), True) if first else values > 100 * _NOISE
    roots, directions = np.sqrt(np.maximum(values[keep], _NOISE)), np.eye(len(G))[:, live] @ U[:, keep]
    return scale[:, None] * directions / roots, (directions * roots).conj().T * norms, values[keep].min(initial=1)

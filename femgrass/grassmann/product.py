"""A product of Grassmann manifolds, such as one for each spin.

The factors' orbitals stand side by side in one block, and only those of one factor need be orthogonal. So the metric
declares all pairings between factors zero. Λ, the projector D and the projections P are then block diagonal, and every
method runs as it is.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, Matrix


class ProductMetric(Metric):
    """The first `sizes[0]` columns belong to the first factor, and so on. A wider block repeats this pattern."""

    def __init__(self, M: Matrix | None, sizes: Sequence[int]) -> None:
        super().__init__(M)
        self._single, self._sizes = Metric(M), sizes
        self._labels = np.repeat(np.arange(len(sizes)), sizes)

    def pairings(self, *pairs: tuple[Array, Array]) -> list[Array]:
        return [G * np.equal.outer(*(np.resize(self._labels, n) for n in G.shape)) for G in super().pairings(*pairs)]

    def eigh(self, G: Array) -> tuple[Array, Array]:
        values, U, labels = np.empty(len(G)), np.zeros_like(G), np.resize(self._labels, len(G))
        for label in range(len(self._sizes)):
            own = np.flatnonzero(labels == label)
            values[own], U[np.ix_(own, own)] = np.linalg.eigh(G[np.ix_(own, own)])
        return values, U

    def factors(self, Phi: Array) -> list[tuple[Metric, Array]]:
        return [(self._single, Phi[:, start:stop]) for start, stop in pairwise(np.cumsum([0, *self._sizes]))]

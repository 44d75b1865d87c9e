"""The history of DIIS. Its sums are in double precision."""

from typing import Any, Literal

import numpy as np

from femgrass.linalg.kernels import compiler, plain
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array


class RingBuffer:
    """The last few blocks, as the rows of one single-precision array, so that one pass reaches them all.

    The weights and the products are real, so a complex block counts as a real one of twice the length.
    """

    def __init__(self, like: Array, capacity: int, ranks: Ranks) -> None:
        self.ranks, self.count, self.dtype = ranks, 0, np.result_type(like, float)
        self.order: Literal["C", "F"] = "F" if like.flags.f_contiguous else "C"
        self.rows = np.empty((capacity, len(self._flat(like))), np.float32)
        self.sizes = np.ones(capacity)  # Each row's factor, which keeps it in range.
        self._passes: Any = plain
        if compiler.available():
            from femgrass.linalg.kernels import history

            self._passes = history

    def _flat(self, X: Array) -> Array:
        return np.asarray(X, self.dtype).ravel(self.order).view(float)

    def _slots(self) -> Array:
        """The rows in use, oldest first."""
        return np.arange(self.count)[-len(self.rows) :] % len(self.rows)

    def push(self, X: Array, *minus: Array) -> None:
        """Keep X, less any further block, in place of the oldest."""
        x, *others = map(self._flat, (X, *minus))
        slot, stride = self.count % len(self.rows), 1 + len(x) // 10_007 * 2
        sample = x[::stride] - sum(y[::stride] for y in others)
        size = float(self.ranks.max(np.array([abs(sample).max(initial=0)]))[0]) or 1.0
        self._passes.store(self.rows[slot], 1 / size, x, *others)
        self.sizes[slot], self.count = size, self.count + 1

    def dots(self, Y: Array) -> Array:
        """Re tr XᵢᴴY for each block."""
        rows = self.rows[: self.count]
        sums = self.ranks.sum(self._passes.row_dots(rows, self._flat(Y)))
        return (sums * self.sizes[: len(rows)])[self._slots()]

    def add_to(self, Y: Array, weights: Array, out: Array) -> Array:
        """Y + Σ weightᵢ Xᵢ, in the memory of `out` if its order allows."""
        total, rows = self._flat(out), self.rows[: self.count]
        c = weights[np.argsort(self._slots())] * self.sizes[: len(rows)]
        self._passes.add_rows(total, self._flat(Y), c, rows)
        return total.view(self.dtype).reshape(out.shape, order=self.order)

"""The history of DIIS, and the compiled passes over it. Their sums are in double precision."""

from typing import Literal

import numpy as np

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.values import LANES, Memory
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

_TILE = 256  # So few entries at a time that all rows stream from memory together.


class Ring:
    """The last few blocks, as the rows of one single-precision array, so that one pass reaches them all.

    The weights and the products are real, so a complex block counts as a real one of twice the length.
    """

    def __init__(self, like: Array, capacity: int, ranks: Ranks) -> None:
        self.ranks, self.count, self.dtype = ranks, 0, np.result_type(like, float)
        self.order: Literal["C", "F"] = "F" if like.flags.f_contiguous else "C"
        self.rows = np.empty((capacity, len(self._flat(like))), np.float32)
        self.sizes = np.ones(capacity)  # Each row's factor, which keeps it in range.
        self.share = Share(self.rows.shape[1], self.rows.size)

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
        _store(self.share, self.rows[slot], np.array([1 / size]), x, *others)
        self.sizes[slot], self.count = size, self.count + 1

    def dots(self, Y: Array) -> Array:
        """Re tr XᵢᴴY for each block."""
        rows = self.rows[: self.count]
        sums = np.zeros((self.share.parts, len(rows), LANES))
        _dots(self.share, sums, rows, self._flat(Y))
        return (self.ranks.sum(sums.sum(axis=(0, 2))) * self.sizes[: len(rows)])[self._slots()]

    def add_to(self, Y: Array, weights: Array, out: Array) -> Array:
        """Y + Σ weightᵢ Xᵢ, in the memory of `out` if its order allows."""
        total, rows = self._flat(out), self.rows[: self.count]
        c = weights[np.argsort(self._slots())] * self.sizes[: len(rows)]
        _add(self.share, total, self._flat(Y), c, rows)
        return total.view(self.dtype).reshape(out.shape, order=self.order)


@Kernel
def _store(code: Code, row: Memory, factor: Memory, x: Memory, *minus: Memory) -> None:
    """row = factor · (x − minus)."""
    for lanes in code.lanes(code.last - code.first):
        value = x.from_column(code.first)[lanes]
        for y in minus:
            value = value - y.from_column(code.first)[lanes]
        row.from_column(code.first)[lanes] = value * factor[0]


@Kernel
def _dots(code: Code, sums: Memory, rows: Memory, y: Memory) -> None:
    """rows @ y, still spread over the lanes of `sums`."""
    for first, count in code.tiles(_TILE):
        for i in code.range(0, rows.rows):
            total = code.zeros("d")
            for lanes in code.lanes(count):
                total += rows.from_column(first)[i, lanes] * y.from_column(first)[lanes]
            for lanes in code.lanes(sums.width):
                sums[i, lanes] = sums[i, lanes] + total


@Kernel
def _add(code: Code, out: Memory, y: Memory, weights: Memory, rows: Memory) -> None:
    """out = y + weights @ rows."""
    for lanes in code.lanes(code.last - code.first):
        total = code.zeros("d")
        for i in code.range(0, rows.rows):
            total += rows.from_column(code.first)[i, lanes] * weights[i]
        out.from_column(code.first)[lanes] = y.from_column(code.first)[lanes] + total

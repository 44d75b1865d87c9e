"""The compiled passes over long rows in single precision, as DIIS keeps them. `plain` says what each does."""

import numpy as np

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.values import LANES, Memory
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

_TILE = 256  # So few entries at a time that all rows stream from memory together.


def store(row: Array, factor: float, x: Array, *minus: Array) -> None:
    _store(Share(len(x), 8 * len(x)), row, np.array([factor]), x, *minus)


def row_dots(rows: Array, y: Array) -> Array:
    share = Share(len(y), rows.size)
    _dots(share, sums := np.zeros((share.parts, len(rows), LANES)), rows, y)
    return sums.sum(axis=(0, 2))


def add_rows(out: Array, y: Array, weights: Array, rows: Array) -> None:
    _add(Share(len(y), rows.size), out, y, weights, rows)


@Kernel
def _store(code: Code, row: Memory, factor: Memory, x: Memory, *minus: Memory) -> None:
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
                total += lanes.only(rows.from_column(first)[i, lanes] * y.from_column(first)[lanes])
            for lanes in code.lanes(sums.width):
                sums[i, lanes] = sums[i, lanes] + total


@Kernel
def _add(code: Code, out: Memory, y: Memory, weights: Memory, rows: Memory) -> None:
    for lanes in code.lanes(code.last - code.first):
        total = code.zeros("d")
        for i in code.range(0, rows.rows):
            total += rows.from_column(code.first)[i, lanes] * weights[i]
        out.from_column(code.first)[lanes] = y.from_column(code.first)[lanes] + total

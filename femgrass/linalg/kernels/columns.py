"""The compiled passes over column-major blocks. The kernels take the transposes, whose long rows are contiguous."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.product import groups, prefetch, products
from femgrass.linalg.kernels.jit.values import LANES, Memory, Value
from femgrass.linalg.kernels.memory import LINE, staggered
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

_TILE = 128  # Entries of each column taken at a time, while the next ones are on their way from memory.

Pairs = Sequence[tuple[Memory, Memory]]


def local_product(X: Array, Y: Array) -> Array:
    """XᵀY."""
    (rows, height), width = X.shape, Y.shape[1]
    share = Share(rows, X.size * width, height + width)
    G, total, transposed = (staggered(share, count, width) for count in (height, height, _TILE))
    _gram(share, G, X.T, Y.T, transposed, total)
    return G.sum(axis=0)


def linear_combination(terms: Sequence[tuple[Array, Array | float]], out: Array) -> Array:
    """out = Σ XC, with at least one matrix among the factors C. `out` may be one of the blocks."""
    matrices = tuple((np.ascontiguousarray(np.transpose(C), float), X.T) for X, C in terms if np.ndim(C))
    multiples = tuple((np.array([C], float), X.T) for X, C in terms if not np.ndim(C))
    share = Share(len(out), out.size * sum(len(X) for _, X in matrices), out.shape[1])
    _combine(share, out.T, matrices, multiples, staggered(share, out.shape[1], _TILE))
    return out


def sum_of_squares(X: Array, factor: float) -> Array:
    """factor · Σ x² over the columns x."""
    out = np.empty(len(X))
    _squares(Share(len(X), X.size), out, np.ascontiguousarray(X.T, float), np.array([factor], float))
    return out


@Kernel
def _gram(code: Code, G: Memory, X: Memory, Y: Memory, transposed: Memory, total: Memory) -> None:
    """G += XYᵀ. `transposed` has room for a tile of Yᵀ, and `total` for G."""
    for first, count in code.tiles(_TILE):
        for columns in groups(code, Y.rows, LINE):
            for k in code.range(0, count):
                for j in columns:
                    transposed[k, j] = Y[j, first + k]
        for row, lanes, value in products(code, (_tile(X, first, count), transposed)):
            total[row, lanes] = value
            for block in (X, Y):
                for offset in (0, LANES):
                    prefetch(block, row.at_most(block.rows - 1), first + _TILE + lanes.column * 2 + offset)
        for row in code.range(0, G.rows):
            for lanes in code.lanes(G.width):
                G[row, lanes] = G[row, lanes] + total[row, lanes]


@Kernel
def _combine(code: Code, out: Memory, terms: Pairs, multiples: Pairs, total: Memory) -> None:
    """out = Σ CX + Σ aU over the terms C, X and the multiples a, U. `total` has room for a tile of it."""
    for first, count in code.tiles(_TILE):
        for row, lanes, value in products(code, *((C, _tile(X, first, count)) for C, X in terms)):
            total[row, lanes] = value
            for _, X in (*terms, *multiples):
                prefetch(X, row.at_most(X.rows - 1), first + _TILE + lanes.column)
        for row in code.range(0, out.rows):
            for lanes in code.lanes(count):
                value = total[row, lanes]
                for a, U in multiples:
                    value = value + U.from_column(first)[row, lanes] * a[0]
                out.from_column(first)[row, lanes] = value


@Kernel
def _squares(code: Code, out: Memory, X: Memory, factor: Memory) -> None:
    own = _tile(X, code.first, code.last - code.first)
    for lanes in code.lanes(own.width):
        total = code.zeros("d")
        for row in code.range(0, X.rows):
            total += own[row, lanes] * own[row, lanes]
            prefetch(own, row, lanes.column + 2 * LANES)
        out.from_column(code.first)[lanes] = total * factor[0]


def _tile(X: Memory, first: Value, count: Value) -> Memory:
    """X[:, first : first + count]."""
    return replace(X.from_column(first), width=count)

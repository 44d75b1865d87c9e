"""The dense passes by NumPy, tile by tile: for small and wide blocks, and wherever nothing can be compiled."""

from collections.abc import Sequence

import numpy as np

from femgrass.linalg.threads import over_rows, tiles
from femgrass.linalg.types import Array


def inner_products(pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """XᴴY for each pair."""
    width = max(X.shape[1] + Y.shape[1] for X, Y in pairs)

    def task(rows: slice) -> list[Array]:
        sums = [np.zeros((X.shape[1], Y.shape[1]), np.result_type(X, Y, float)) for X, Y in pairs]
        for total, (X, Y) in zip(sums, pairs, strict=True):
            for tile in tiles(rows, width):
                total += X[tile].conj().T @ Y[tile]
        return sums

    parts = over_rows(task, len(pairs[0][0]), sum(X.size * Y.shape[1] for X, Y in pairs))
    return [np.sum(terms, axis=0) for terms in zip(*parts, strict=True)]


def linear_combination(terms: Sequence[tuple[Array, Array | float]], *out: Array) -> None:
    """[out] = Σ XC. The blocks of `out` may be among the X."""
    edges, dtype = np.cumsum([0, *(Y.shape[1] for Y in out)]), out[0].dtype

    def times(X: Array, C: Array | float) -> Array:
        if not isinstance(C, np.ndarray):
            return np.multiply(X, C, dtype=dtype)
        return (C.T @ X.T).T if X.strides[0] < X.strides[1] else X @ C  # Keeps the block's memory order.

    def task(rows: slice) -> None:
        for tile in tiles(rows, 3 * edges[-1]):
            total = times(terms[0][0][tile], terms[0][1]).astype(dtype, copy=False)
            for X, C in terms[1:]:
                total += times(X[tile], C)
            for Y, start in zip(out, edges, strict=False):
                Y[tile] = total[:, start : start + Y.shape[1]]

    over_rows(task, len(out[0]), edges[-1] * sum(X.size for X, _ in terms))


def store(row: Array, factor: float, x: Array, *minus: Array) -> None:
    """row = factor · (x − minus)."""
    row[:] = factor * (x - sum(minus))


def row_dots(rows: Array, y: Array) -> Array:
    """rows @ y in double precision."""
    return np.array([row @ y for row in rows])


def add_rows(out: Array, y: Array, weights: Array, rows: Array) -> None:
    """out = y + weights @ rows."""
    out[:] = sum((weight * row.astype(float) for weight, row in zip(weights, rows, strict=True)), y)

"""Dense products of tall, thin blocks: tile by tile, on threads, with no temporary of a block's size."""

from collections.abc import Sequence

import numpy as np

from femgrass.linalg.threads import over_rows, tiles
from femgrass.linalg.types import Array


def adjoint(X: Array) -> Array:
    """Xᴴ."""
    return X.conj().T if X.dtype.kind == "c" else X.T


def hermitian(G: Array) -> Array:
    """The Hermitian part of a small matrix."""
    return (G + adjoint(G)) / 2


def local_products(pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """XᴴY for each pair (X, Y), over the rows that this process holds."""
    width = max(X.shape[1] + Y.shape[1] for X, Y in pairs)

    def task(rows: slice) -> list[Array]:
        sums = [np.zeros((X.shape[1], Y.shape[1]), np.result_type(X, Y, float)) for X, Y in pairs]
        for tile in tiles(rows, width):
            for total, (X, Y) in zip(sums, pairs, strict=True):
                total += adjoint(X[tile]) @ Y[tile]
        return sums

    parts = over_rows(task, len(pairs[0][0]), sum(X.size * Y.shape[1] for X, Y in pairs))
    return [np.sum(terms, axis=0) for terms in zip(*parts, strict=True)]


def combine(*terms: tuple[Array, Array | float], out: Array | None = None) -> Array:
    """Σ X C over the terms (X, C), each C a small matrix or a number. `out` may be one of the blocks."""
    (first, factor), *rest = terms
    if out is None:
        width = np.shape(factor)[1] if np.ndim(factor) else first.shape[1]
        out = np.empty_like(
            first, np.result_type(float, *(x for term in terms for x in term)), shape=(len(first), width)
        )

    def times(X: Array, C: Array | float) -> Array:
        if not isinstance(C, np.ndarray):
            return np.multiply(X, C, dtype=out.dtype)
        return (C.T @ X.T).T if X.strides[0] < X.strides[1] else X @ C  # Keeps the block's memory order.

    def task(rows: slice) -> None:
        for tile in tiles(rows, 3 * out.shape[1]):
            total = times(first[tile], factor).astype(out.dtype, copy=False)
            for X, C in rest:
                total += times(X[tile], C)
            out[tile] = total

    over_rows(task, len(out), out.size * sum(X.shape[1] for X, _ in terms))
    return out


def recombine(blocks: Sequence[Array], C: Array, targets: Sequence[Array]) -> None:
    """[targets] ← [blocks] C in one pass. The targets may share memory with the blocks."""
    factors = np.split(C, np.cumsum([X.shape[1] for X in blocks])[:-1])
    edges = np.cumsum([0, *(Y.shape[1] for Y in targets)])

    def task(rows: slice) -> None:
        for tile in tiles(rows, sum(C.shape)):
            total = blocks[0][tile] @ factors[0]
            for X, factor in zip(blocks[1:], factors[1:], strict=True):
                total += X[tile] @ factor
            for Y, start, stop in zip(targets, edges, edges[1:], strict=False):
                Y[tile] = total[:, start:stop]

    over_rows(task, len(blocks[0]), len(blocks[0]) * C.size)


class Buffer:
    """Memory for a block whose width changes, kept because fresh pages cost as much as a pass over them."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def block(self, rows: int, width: int, dtype: np.dtype) -> Array:
        """An uninitialised row-major block that starts on a cache line."""
        size = rows * width * dtype.itemsize
        if len(self._bytes) < size or not size:
            raw = np.empty(size + 64, np.uint8)
            self._bytes = raw[-raw.ctypes.data % 64 :]
        return self._bytes[:size].view(dtype).reshape(rows, width)

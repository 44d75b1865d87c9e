"""Dense products of tall, thin blocks: tile by tile, on threads, with no temporary of a block's size."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from femgrass.linalg.threads import Share, over_rows, tiles
from femgrass.linalg.types import Array

_LARGE = 200_000  # Entries of a block from which tiles, threads and compiling pay.


def adjoint(X: Array) -> Array:
    """Xᴴ."""
    return X.conj().T if X.dtype.kind == "c" else X.T


def hermitian(G: Array) -> Array:
    """The Hermitian part of a small matrix."""
    return (G + adjoint(G)) / 2


def real_rows(*blocks: Array) -> bool:
    """Whether the compiled passes can take these blocks: double precision, with contiguous rows."""
    return all(X.dtype.char == "d" and (X.strides[1] == 8 or X.shape[1] < 2) for X in blocks)


def local_products(pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """XᴴY for each pair (X, Y), over the rows that this process holds."""
    if max(Y.size for _, Y in pairs) < _LARGE and all(Y.dtype.char in "dD" for _, Y in pairs):
        return [adjoint(X) @ Y for X, Y in pairs]
    rows, work = len(pairs[0][0]), sum(X.size * Y.shape[1] for X, Y in pairs)
    width = max(X.shape[1] + Y.shape[1] for X, Y in pairs)
    if _worth_compiling(*(X for pair in pairs for X in pair)):
        from femgrass.linalg.kernels import gram

        share = Share(rows, work, width)
        sums = [scratch(share, X.shape[1], Y.shape[1]) for X, Y in pairs]
        gram(share, *((G, X, Y) for G, (X, Y) in zip(sums, pairs, strict=True)))
        return [G.sum(axis=0) for G in sums]
    if all(_long_columns(Y, X) for X, Y in pairs):
        from femgrass.linalg.column_kernels import local_product

        return [local_product(X, Y) for X, Y in pairs]

    def task(rows: slice) -> list[Array]:
        sums = [np.zeros((X.shape[1], Y.shape[1]), np.result_type(X, Y, float)) for X, Y in pairs]
        for total, (X, Y) in zip(sums, pairs, strict=True):
            for tile in tiles(rows, width):
                total += adjoint(X[tile]) @ Y[tile]
        return sums

    return [np.sum(terms, axis=0) for terms in zip(*over_rows(task, rows, work), strict=True)]


def combine(*terms: tuple[Array, Array | float], out: Array | None = None) -> Array:
    """Σ X C over the terms (X, C), each C a small matrix or a number. `out` may be one of the blocks."""
    (first, factor), *rest = terms
    if out is None:
        width = np.shape(factor)[1] if np.ndim(factor) else first.shape[1]
        out = np.empty_like(
            first, np.result_type(float, *(x for term in terms for x in term)), shape=(len(first), width)
        )
    if any(np.ndim(C) for _, C in terms) and _long_columns(out, *(X for X, _ in terms)):
        from femgrass.linalg.column_kernels import linear_combination

        return linear_combination(terms, out)

    def times(X: Array, C: Array | float) -> Array:
        if not isinstance(C, np.ndarray):
            return np.multiply(X, C, dtype=out.dtype)
        return (C.T @ X.T).T if X.strides[0] < X.strides[1] else X @ C  # Keeps the block's memory order.

    def task(rows: slice) -> None:
        for tile in tiles(rows, 3 * out.shape[1]):
            total = times(first[tile], factor).astype(out.dtype, copy=False)
            if not rest:
                out[tile] = total
            for count, (X, C) in enumerate(rest, start=1):
                np.add(total, times(X[tile], C), out=out[tile] if count == len(rest) else total)

    over_rows(task, len(out), out.size * sum(X.shape[1] for X, _ in terms))
    return out


def recombine(blocks: Sequence[Array], C: Array, Y: Array, Z: Array) -> None:
    """[Y Z] ← [blocks] C in one pass. Y and Z may be among the blocks."""
    edges, split = np.cumsum([0, *(X.shape[1] for X in blocks)]), Y.shape[1]
    factors = [np.ascontiguousarray(C[start:stop]) for start, stop in pairwise(edges)]

    if _worth_compiling(Y, Z, *blocks, *factors):
        from femgrass.linalg import kernels

        share, terms = Share(len(Y), len(Y) * C.size, C.shape[1]), tuple(zip(blocks, factors, strict=True))
        kernels.recombine(share, Y, Z, terms, scratch(share, kernels.TILE, C.shape[1]))
        return

    def task(rows: slice) -> None:
        for tile in tiles(rows, sum(C.shape)):
            total = blocks[0][tile] @ factors[0]
            for X, factor in zip(blocks[1:], factors[1:], strict=True):
                total += X[tile] @ factor
            Y[tile], Z[tile] = total[:, :split], total[:, split:]

    over_rows(task, len(Y), len(Y) * C.size)


def scratch(share: Share, rows: int, width: int) -> Array:
    """A block of zeros for each part of a kernel."""
    blocks = Buffer().block(share.parts * rows, width, np.dtype(float))
    blocks[...] = 0
    return blocks.reshape(share.parts, rows, width)


def _worth_compiling(first: Array, *blocks: Array) -> bool:
    """NumPy's tiles of a narrow block are too quick to be shared among threads: they wait for the GIL."""
    return first.size >= _LARGE and 4 <= first.shape[1] <= 96 and real_rows(first, *blocks)


def _long_columns(first: Array, *blocks: Array) -> bool:
    """Whether the passes over column-major blocks pay: BLAS spends as long on copying such tiles as on the product."""
    return first.size >= _LARGE and all(12 <= X.shape[1] <= 128 and real_rows(X.T) for X in (first, *blocks))


class Buffer:
    """Memory for a block whose width changes, kept because fresh pages cost as much as a pass over them."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def block(self, rows: int, width: int, dtype: np.dtype) -> Array:
        """An uninitialised row-major block, padded so that no row straddles more cache lines than it must."""
        stride = width + -width % 8 if width > 4 else width
        size = rows * stride * dtype.itemsize
        if len(self._bytes) < size or not size:
            raw = np.empty(size + 64, np.uint8)
            self._bytes = raw[-raw.ctypes.data % 64 :]
        return self._bytes[:size].view(dtype).reshape(rows, stride)[:, :width]

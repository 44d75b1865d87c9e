"""Dense products of tall, thin blocks, each by the kernel that suits them, with no temporary of a block's size."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from femgrass.linalg.kernels import compiler, plain
from femgrass.linalg.kernels.memory import Buffer as Buffer
from femgrass.linalg.types import Array

_LARGE = 100_000  # Entries of a block from which tiles, threads and compiling pay.
_ROW_WIDTHS = range(4, 97)  # Narrower rows leave a vector mostly empty; on wider ones BLAS is faster.
_COLUMN_WIDTHS = range(12, 129)  # Of column-major blocks, on which BLAS spends as long copying as multiplying.


def adjoint(X: Array) -> Array:
    """Xᴴ."""
    return X.conj().T if X.dtype.kind == "c" else X.T


def hermitian(G: Array) -> Array:
    """The Hermitian part of a small matrix."""
    return (G + adjoint(G)) / 2


def sample(X: Array, count: int = 1000) -> Array:
    """About so many rows, evenly spaced: enough to tell an order of magnitude."""
    return X[:: 1 + len(X) // count]


def contiguous_rows(*blocks: Array) -> bool:
    """Whether the compiled passes can take these blocks: all real or all complex, in double precision, by rows."""
    kind = "D" if blocks[0].dtype.kind == "c" else "d"
    return all(X.dtype.char == kind and (X.strides[1] == X.itemsize or X.shape[1] < 2) for X in blocks)


def as_real(X: Array) -> Array:
    """A complex block with contiguous rows as a real one of twice the width."""
    return X.view(X.real.dtype) if X.dtype.kind == "c" else X


def from_real(G: Array, dtype: np.dtype) -> Array:
    """XᴴY for blocks of this type, from that product of them `as_real`."""
    return G[::2, ::2] + G[1::2, 1::2] + 1j * (G[::2, 1::2] - G[1::2, ::2]) if dtype.kind == "c" else G


def _real_factor(C: Array, dtype: np.dtype) -> Array:
    """What does to a block of this type `as_real` what C does to the block."""
    return np.kron(C.real, np.eye(2)) + np.kron(C.imag, [[0, 1], [-1, 0]]) if dtype.kind == "c" else C


def local_products(pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """XᴴY for each pair (X, Y), over the rows that this process holds."""
    if max(Y.size for _, Y in pairs) < _LARGE and all(Y.dtype.char in "dD" for _, Y in pairs):
        return [adjoint(X) @ Y for X, Y in pairs]
    if _by_rows(*(X for pair in pairs for X in pair)):
        from femgrass.linalg.kernels.rows import inner_products

        return [from_real(G, pairs[0][0].dtype) for G in inner_products([(as_real(X), as_real(Y)) for X, Y in pairs])]
    if all(_by_columns(Y, X) for X, Y in pairs):
        from femgrass.linalg.kernels.columns import local_product

        return [local_product(X, Y) for X, Y in pairs]
    return plain.inner_products(pairs)


def column_dots(weights: Array, X: Array, *others: Array) -> Array:
    """Re Σᵢ wᵢ x̄ᵢyᵢ in double precision for each column, where Y is the sum of the other blocks. All have one type."""
    x, *ys = map(as_real, (X, *others))
    if _compiles(x):
        from femgrass.linalg.kernels.rows import column_dots

        sums = column_dots(np.ascontiguousarray(weights), x, *ys)
    else:
        sums = weights @ np.multiply(x, sum(ys[1:], ys[0]), dtype=float)
    return np.reshape(sums, (X.shape[1], -1)).sum(axis=1)


def combine(*terms: tuple[Array, Array | float], out: Array | None = None) -> Array:
    """Σ X C over the terms (X, C), each C a small matrix or a number. `out` may be one of the blocks."""
    if out is None:
        first, factor = terms[0]
        shape = len(first), np.shape(factor)[1] if np.ndim(factor) else first.shape[1]
        out = np.empty_like(first, np.result_type(float, *(x for term in terms for x in term)), shape=shape)
    if any(np.ndim(C) for _, C in terms) and _by_columns(out, *(X for X, _ in terms)):
        from femgrass.linalg.kernels.columns import linear_combination

        return linear_combination(terms, out)
    plain.linear_combination(terms, out)
    return out


def recombine(blocks: Sequence[Array], C: Array, Y: Array, Z: Array) -> None:
    """[Y Z] ← [blocks] C in one pass. Y and Z may be among the blocks."""
    edges = np.cumsum([0, *(X.shape[1] for X in blocks)])
    factors = [np.ascontiguousarray(C[start:stop]) for start, stop in pairwise(edges)]
    terms = tuple(zip(blocks, factors, strict=True))
    if _by_rows(Y, Z, *blocks) and np.can_cast(C.dtype, Y.dtype) and C.dtype.char in "dD":
        from femgrass.linalg.kernels.rows import linear_combination

        linear_combination(tuple((as_real(X), _real_factor(C, Y.dtype)) for X, C in terms), as_real(Y), as_real(Z))
    else:
        plain.linear_combination(terms, Y, Z)


def sum_of_squares(X: Array, factor: float) -> Array:
    """factor · Σ x² over the real columns x."""
    if not _compiles(X):
        return factor * np.einsum("ij,ij->i", X, X)
    from femgrass.linalg.kernels import columns

    return columns.sum_of_squares(X, factor)


def _by_rows(first: Array, *blocks: Array) -> bool:
    return contiguous_rows(first, *blocks) and (X := as_real(first)).shape[1] in _ROW_WIDTHS and _compiles(X)


def _by_columns(first: Array, *blocks: Array) -> bool:
    suited = all(X.shape[1] in _COLUMN_WIDTHS for X in (first, *blocks))
    return suited and first.dtype.kind == "f" and contiguous_rows(*(X.T for X in (first, *blocks))) and _compiles(first)


def _compiles(X: Array) -> bool:
    return X.size >= _LARGE and compiler.available()

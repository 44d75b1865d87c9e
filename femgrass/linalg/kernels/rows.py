"""The compiled passes over row-major blocks. Each reads its blocks from memory once.

They are real. A complex block is a real one of twice the width, and a complex matrix is a real and an imaginary one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.product import SUMS, groups, prefetch, products
from femgrass.linalg.kernels.jit.values import LANES, Csr, Lanes, Memory, Value, Variable
from femgrass.linalg.kernels.memory import scratch
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

TILE = 64  # Rows taken at a time, so that the later steps of a pass find them in the cache.

Pairs = Sequence[tuple[Memory, Memory]]
Parts = tuple[Sequence[Csr], Sequence[Csr]]
"""The real parts of some matrices, and their imaginary parts unless all are real."""


@Kernel
def product(code: Code, Y: Memory, S: Parts, X: Memory, factors: Memory, *terms: Memory) -> None:
    """Y = SX diag(c) + Σ U diag(a) over the terms U. The rows of `factors` are c and each a."""
    for first, count in code.tiles(TILE):
        for lanes in code.lanes(Y.width):
            c, *weights = (factors[i, lanes] for i in range(1 + len(terms)))
            for row in code.range(first, first + count):
                total = _images(code, S, X, row, lanes)[0] * c
                for U, a in zip(terms, weights, strict=True):
                    total = total + U[row, lanes] * a
                Y.stream(row, lanes, total)


@Kernel
def residual(code: Code, R: Memory, pencil: Parts, X: Memory, theta: Memory) -> None:
    """R = AX − MX diag(θ)."""
    for first, count in code.tiles(TILE):
        for lanes in code.lanes(R.width, sums=2):
            for row in code.range(first, first + count):
                AX, MX = _images(code, pencil, X, row, lanes)
                R.stream(row, lanes, AX - MX * theta[lanes])


@Kernel
def project(code: Code, sums: Pairs, pencil: Parts, W: Memory, both: Memory) -> None:
    """G += Sᵀ[AW MW] for each pair G, S. `both` has room for one tile of [AW MW]."""
    for first, count in code.tiles(TILE):
        for lanes in code.lanes(W.width, sums=2):
            for row in code.range(0, count):
                both[row, lanes], both.from_column(W.width)[row, lanes] = _images(code, pencil, W, first + row, lanes)
        for G, S in sums:
            _add_gram(code, G, S.from_row(first), both, count)


@Kernel
def substitute(code: Code, X: Memory, R: Memory, reciprocals: Memory, below: Memory) -> None:
    """X = (LDLᵀ)⁻¹R in one part, given 1/D and the entries `below` the unit diagonal of a bidiagonal L."""
    last = code.last - 1
    for lanes in code.lanes(X.width):
        X[0, lanes] = R[0, lanes]
        for row in code.range(0, last):
            X[row + 1, lanes] = R[row + 1, lanes] - X[row, lanes] * below[row]
        X[last, lanes] = X[last, lanes] * reciprocals[last]
        for done in code.range(1, code.last):
            row = last - done
            X[row, lanes] = X[row, lanes] * reciprocals[row] - X[row + 1, lanes] * below[row]


def inner_products(pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """XᵀY for each pair."""
    work, width = sum(X.size * Y.shape[1] for X, Y in pairs), max(X.shape[1] + Y.shape[1] for X, Y in pairs)
    share = Share(len(pairs[0][0]), work, width)
    triples = [(scratch(share, X.shape[1], Y.shape[1]), X, Y) for X, Y in pairs]
    _gram(share, *triples)
    return [G.sum(axis=0) for G, _, _ in triples]


def column_dots(weights: Array, X: Array, *others: Array) -> Array:
    """Σᵢ wᵢxᵢyᵢ for each column, where Y is the sum of the others."""
    share = Share(len(X), 4 * X.size * (1 + len(others)))
    _dots(share, sums := scratch(share, 1, X.shape[1]), weights, X, *others, columns=X.shape[1])
    return sums.sum(axis=(0, 1))


def linear_combination(terms: Sequence[tuple[Array, Array]], Y: Array, Z: Array) -> None:
    """[Y Z] = Σ XC. Y and Z may be among the X."""
    width = Y.shape[1] + Z.shape[1]
    share = Share(len(Y), width * sum(X.size for X, _ in terms), width)
    _combine(share, Y, Z, terms, scratch(share, TILE, width))


@Kernel
def _gram(code: Code, *triples: tuple[Memory, Memory, Memory]) -> None:
    """G += XᵀY for each G, X, Y."""
    for first, count in code.tiles(TILE):
        for G, X, Y in triples:
            _add_gram(code, G, X.from_row(first), Y.from_row(first), count)


@Kernel
def _dots(code: Code, sums: Memory, weights: Memory, X: Memory, *others: Memory) -> None:
    for first, count in code.tiles(TILE):
        for lanes in code.lanes(X.width):
            total = code.variable(sums[0, lanes])
            for row in code.range(first, first + count):
                total += X[row, lanes] * weights[row] * reduce(add, (Y[row, lanes] for Y in others))
            sums[0, lanes] = total


@Kernel
def _combine(code: Code, Y: Memory, Z: Memory, terms: Pairs, total: Memory) -> None:
    """`total` has room for one tile of [Y Z]."""
    for first, count in code.tiles(TILE):
        for row, lanes, value in products(code, *((replace(X.from_row(first), rows=count), C) for X, C in terms)):
            total[row, lanes] = value
            for X, _ in terms:
                prefetch(X, first + TILE + row, lanes.column.at_most(X.width - LANES))
        for target, part in ((Y, total), (Z, total.from_column(Y.width))):
            for row in code.range(0, count):
                for lanes in code.lanes(target.width):
                    target[first + row, lanes] = part[row, lanes]


def _images(code: Code, parts: Parts, X: Memory, row: Value, lanes: Lanes) -> list[Value]:
    """(SX)[row, lanes] for each matrix S."""
    real, imaginary = (_real_images(code, patterns, X, row, lanes) for patterns in parts)
    return [u + v.times_i() for u, v in zip(real, imaginary, strict=True)] if imaginary else real


def _real_images(code: Code, patterns: Sequence[Csr], X: Memory, row: Value, lanes: Lanes) -> list[Value]:
    images: list[Value] = []
    for indptr, indices, *matrices in patterns:
        sums = [code.zeros(data.kind, X.kind) for data in matrices]
        for entry in code.range(indptr[row], indptr[row + 1]):
            _add(sums, [data[entry] for data in matrices], X[indices[entry], lanes])
        images += sums
    return images


def _add_gram(code: Code, G: Memory, X: Memory, Y: Memory, count: Value) -> None:
    """G += XᵀY over so many rows."""
    for columns in groups(code, X.width, SUMS):
        for lanes in code.lanes(Y.width, SUMS):
            sums = [code.variable(G[i, lanes]) for i in columns]
            for row in code.range(0, count):
                X.prefetch(row + TILE, columns[0])
                _add(sums, [X[row, i] for i in columns], Y[row, lanes])
            for i, value in zip(columns, sums, strict=True):
                G[i, lanes] = value


def _add(sums: Sequence[Variable], factors: Sequence[Value], vector: Value) -> None:
    for total, factor in zip(sums, factors, strict=True):
        total += vector * factor

"""The compiled passes over row-major blocks. Each reads its blocks from memory once.

A CSR matrix is passed as three arrays: indptr (for the rows in question), indices and data.
"""

from collections.abc import Callable, Sequence

from femgrass.linalg.emit import Code, Lanes, Memory, Value
from femgrass.linalg.jit import Kernel

TILE = 64  # Rows taken at a time, so that the later steps of a pass find them in the cache.


@Kernel
def product(code: Code, Y: Memory, X: Memory, c: Memory, a: Value, U: Memory, b: Value, V: Memory, *S: Memory) -> None:
    """Y = (S X) diag(c) + aU + bV, summed in the precision of S."""
    for first in code.range(0, Y.rows, TILE):
        for lanes in code.lanes(Y.width):
            scale = code.load(c, 0, lanes)
            for row in code.range(first, code.add(first, TILE, at_most=Y.rows)):
                total = code.variable(code.zeros(S[2].kind))
                code.accumulate(total, scale, _sparse_row(code, S, row, X, lanes))
                for factor, term in ((a, U), (b, V)):
                    with code.if_nonzero(factor):
                        code.accumulate(total, factor, code.load(term, row, lanes))
                code.store(Y, row, lanes, code.read(total))


@Kernel
def residual(code: Code, R: Memory, X: Memory, c: Memory, *matrices: Memory) -> None:
    """R = AX + MX diag(c)."""
    A, M = matrices[:3], matrices[3:]
    for row in code.range(0, R.rows):
        for lanes in code.lanes(R.width):
            total = code.variable(_sparse_row(code, A, row, X, lanes))
            code.accumulate(total, code.load(c, 0, lanes), _sparse_row(code, M, row, X, lanes))
            code.store(R, row, lanes, code.read(total))


@Kernel
def project(code: Code, W: Memory, both: Memory, AW: Memory, MW: Memory, *rest: Memory) -> None:
    """G += Sᵀ[AW MW] for each pair G, S that follows A and M. `both` is [AW MW] for one tile."""
    A, M, pairs = rest[:3], rest[3:6], list(zip(rest[6::2], rest[7::2], strict=True))
    for first in code.range(0, pairs[0][1].rows, TILE):
        tiles = [(G, code.rows(S, first, TILE)) for G, S in pairs]
        for row in code.range(0, tiles[0][1].rows):
            for lanes in code.lanes(W.width):
                for matrix, image in ((A, AW), (M, MW)):
                    code.store(image, row, lanes, _sparse_row(code, matrix, code.add(first, row), W, lanes))
        for G, S in tiles:
            _add_gram(code, G, S, both)


@Kernel
def gram(code: Code, G: Memory, X: Memory, Y: Memory) -> None:
    """G += XᵀY."""
    for first in code.range(0, X.rows, TILE):
        _add_gram(code, G, code.rows(X, first, TILE), code.rows(Y, first, TILE))


@Kernel
def recombine(code: Code, total: Memory, left: Memory, right: Memory, Y: Memory, Z: Memory, *terms: Memory) -> None:
    """[Y Z] = Σ X C over the pairs X, C. `total` is [left right] for one tile, so Y and Z may be among the X."""
    for first in code.range(0, Y.rows, TILE):
        for row in code.range(0, TILE):
            for lanes in code.lanes(total.width):
                code.store(total, row, lanes, code.zeros("d"))
        for block, C in zip(terms[::2], terms[1::2], strict=True):
            X = code.rows(block, first, TILE)
            _add_product(code, total, lambda i, j, X=X: code.item(X, i, j), X.rows, X.width, C)  # type: ignore[misc]
        for part, target in ((left, code.rows(Y, first, TILE)), (right, code.rows(Z, first, TILE))):
            for row in code.range(0, target.rows):
                for lanes in code.lanes(target.width):
                    code.store(target, row, lanes, code.load(part, row, lanes))


def _sparse_row(code: Code, S: Sequence[Memory], row: Value, X: Memory, lanes: Lanes) -> Value:
    """(S X)[row, lanes]."""
    indptr, indices, data = S
    total = code.variable(code.zeros(data.kind))
    for entry in code.range(code.item(indptr, 0, row), code.item(indptr, 0, code.add(row, 1))):
        code.accumulate(total, code.item(data, 0, entry), code.load(X, code.item(indices, 0, entry), lanes))
    return code.read(total)


def _add_gram(code: Code, G: Memory, X: Memory, Y: Memory) -> None:
    _add_product(code, G, lambda i, j: code.item(X, j, i), X.width, X.rows, Y)


def _add_product(
    code: Code, Y: Memory, F: Callable[[Value, Value], Value], rows: Value, inner: Value, X: Memory
) -> None:
    """Y += F X for the rows × inner matrix with entries F(i, j). As many rows as fit are summed in registers."""
    group = min(code.vector_registers // 2, 4)
    for first in code.range(0, rows, group):
        # Past the end the last row is repeated, which stores the same sum twice.
        own = [code.add(first, i, at_most=code.add(rows, -1)) for i in range(group)]
        for lanes in code.lanes(Y.width):
            sums = [code.variable(code.load(Y, row, lanes)) for row in own]
            for j in code.range(0, inner):
                x = code.load(X, j, lanes)
                for row, total in zip(own, sums, strict=True):
                    code.accumulate(total, F(row, j), x)
            for row, total in zip(own, sums, strict=True):
                code.store(Y, row, lanes, code.read(total))

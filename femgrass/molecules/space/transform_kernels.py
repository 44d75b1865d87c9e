"""The compiled loops of `transform`.

A thread takes whole fields. One of the three products goes across a field's planes; the other two stay within a plane,
and so in the cache. The tables X, Y, Z are those of the axes, with Z transposed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.product import prefetch, products
from femgrass.linalg.kernels.jit.values import LANES, Memory, Value

Three = Sequence[Memory]


@Kernel
def values(code: Code, fields: Memory, coefficients: Memory, room: Three, tables: Three) -> None:
    """f[p, q, r] = Σ X[p, i] Y[q, j] Z[k, r] c[i, j, k] for each row c."""
    (X, Y, Z), (planes, half, _) = tables, room
    for n in code.range(code.first, code.last):
        _across_planes(code, planes, X, _matrix(coefficients, n, X.width, planes.width))
        field = _matrix(fields, n, X.rows, Y.rows * Z.width)
        for p in code.range(0, X.rows):
            steps = (half, _matrix(planes, p, Y.width, Z.rows), Z), (_matrix(field, p, Y.rows, Z.width), Y, half)
            _within_plane(code, p, steps, [field])


@Kernel
def load(code: Code, loads: Memory, fields: Memory, room: Three, tables: Three, *factors: Memory) -> None:
    """c[i, j, k] = Σ X[i, p] Y[j, q] Z[r, k] f[p, q, r] for each row f, which is first multiplied by the factors."""
    (X, Y, Z), (planes, half, plane) = tables, room
    for n in code.range(code.first, code.last):
        sources = [_matrix(fields, n, X.width, Y.width * Z.rows), *factors]
        for p in code.range(0, X.width):
            field, *others = (_matrix(source, p, Y.width, Z.rows) for source in sources)
            for q in code.range(0, Y.width):
                for lanes in code.lanes(Z.rows):
                    plane[q, lanes] = math.prod((V[q, lanes] for V in others), start=field[q, lanes])
            _within_plane(code, p, [(half, Y, plane), (_matrix(planes, p, Y.rows, Z.width), half, Z)], sources)
        _across_planes(code, _matrix(loads, n, X.rows, planes.width), X, planes)


def _across_planes(code: Code, out: Memory, A: Memory, B: Memory) -> None:
    """out = AB for a wide B. It and `out` have too many rows for the processor to foresee."""
    for row, lanes, value in products(code, (A, B)):
        out[row, lanes] = value
        for X, i in ((out, row), (B, row), (B, row + out.rows)):
            prefetch(X, i.at_most(X.rows - 1), lanes.column + 2 * LANES)


def _within_plane(code: Code, p: Value, steps: Sequence[Three], fields: Sequence[Memory]) -> None:
    """out = AB for each step out, A, B. Meanwhile the plane after p of each field arrives from memory."""
    fetched = code.variable(0)
    for out, A, B in steps:
        for row, lanes, value in products(code, (A, B)):
            out[row, lanes] = value
            for field in fields:
                prefetch(field, p + 1, fetched.at_most(field.width))
            fetched += LANES


def _matrix(X: Memory, row: Value, rows: Value, width: Value) -> Memory:
    """X[row].reshape(rows, width)."""
    return replace(X.from_row(row), stride=width * 8, rows=rows, width=width)

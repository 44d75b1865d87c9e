"""From coefficients in the product of three axes' modes to the quadrature points, and back.

A thread takes whole fields. One of the three products goes across a field's planes; the other two stay within a plane,
and so in the cache. The tables X, Y, Z are those of the axes, with Z transposed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.product import prefetch, products
from femgrass.linalg.kernels.jit.values import LANES, Memory, Value
from femgrass.linalg.kernels.memory import staggered
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

_PARTS_PER_THREAD = 5  # Enough that a slow core holds up no other. Each part has its own scratch.

Three = Sequence[Memory]


class Transform:
    """Coefficients and fields are both rows here. `empty` gives the memory for results."""

    def __init__(self, modes: Sequence[Array], weights: Sequence[Array], empty: Callable[[int, int], Array]) -> None:
        self.grid, self.shape = zip(*(table.shape for table in modes), strict=True)
        tests = [table.T * weight for table, weight in zip(modes, weights, strict=True)]
        self._modes, self._tests = (tuple(map(_staggered_copy, (X, Y, Z.T))) for X, Y, Z in (modes, tests))
        self._empty = empty
        self._rooms: dict[int, tuple[Array, ...]] = {}  # Scratch that no caller is using, by the number of parts.

    def values(self, coefficients: Array) -> Array:
        """Each row's function at the points."""
        return self._run(_values, coefficients, self.shape, self.grid, self._modes)

    def load(self, fields: Array, potential: Array | None = None) -> Array:
        """∫ b V f for each field f and each product b of modes."""
        factors = [] if potential is None else [np.ascontiguousarray(potential, float).reshape(self.grid[0], -1)]
        return self._run(_load, fields, self.grid, self.shape, self._tests, *factors)

    def _run(self, kernel: Kernel, rows: Array, before: Sequence[int], after: Sequence[int], *rest: object) -> Array:
        rows = np.ascontiguousarray(rows, float).reshape(len(rows), math.prod(before))  # Kernels check no bounds.
        (p, q, r), (_, j, k) = self.grid, self.shape
        share, out = Share(len(rows), len(rows) * p * q * r * k), self._empty(len(rows), math.prod(after))
        share.threads = min(share.threads, len(rows))
        share.parts = min(_PARTS_PER_THREAD * share.threads, len(rows)) if share.threads > 1 else 1
        if (room := self._rooms.pop(share.parts, None)) is None:
            room = tuple(staggered(share, *shape) for shape in ((p, j * k), (j, r), (q, r)))
        kernel(share, out, rows, room, *rest)
        self._rooms[share.parts] = room
        return out


def _staggered_copy(table: Array) -> Array:
    copy = staggered(Share(1, 0), *table.shape)[0]
    copy[...] = table
    return copy


@Kernel
def _values(code: Code, fields: Memory, coefficients: Memory, room: Three, tables: Three) -> None:
    """f[p, q, r] = Σ X[p, i] Y[q, j] Z[k, r] c[i, j, k] for each row c."""
    (X, Y, Z), (planes, half, _) = tables, room
    for n in code.range(code.first, code.last):
        _across_planes(code, planes, X, _matrix(coefficients, n, X.width, planes.width))
        field = _matrix(fields, n, X.rows, Y.rows * Z.width)
        for p in code.range(0, X.rows):
            steps = (half, _matrix(planes, p, Y.width, Z.rows), Z), (_matrix(field, p, Y.rows, Z.width), Y, half)
            _within_plane(code, p, steps, [field])


@Kernel
def _load(code: Code, loads: Memory, fields: Memory, room: Three, tables: Three, *factors: Memory) -> None:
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

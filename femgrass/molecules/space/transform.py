"""From coefficients in the product of three axes' modes to the quadrature points, and back."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femgrass.linalg.kernels import compiler
from femgrass.linalg.kernels.memory import staggered
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

_PARTS_PER_THREAD = 5  # Enough that a slow core holds up no other. Each part has its own scratch.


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
        if not compiler.available():
            return _by_numpy(coefficients, self._modes)
        from femgrass.molecules.space.transform_kernels import values

        return self._run(values, coefficients, self.shape, self.grid, self._modes)

    def load(self, fields: Array, potential: Array | None = None) -> Array:
        """∫ b V f for each field f and each product b of modes."""
        if not compiler.available():
            return _by_numpy(fields if potential is None else fields * potential, self._tests)
        from femgrass.molecules.space.transform_kernels import load

        factors = [] if potential is None else [np.ascontiguousarray(potential, float).reshape(self.grid[0], -1)]
        return self._run(load, fields, self.grid, self.shape, self._tests, *factors)

    def _run(self, kernel: Any, rows: Array, before: Sequence[int], after: Sequence[int], *rest: object) -> Array:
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


def _by_numpy(rows: Array, tables: Sequence[Array]) -> Array:
    X, Y, Z = tables
    planes = X @ rows.reshape(len(rows), X.shape[1], Y.shape[1] * len(Z))
    return (Y @ planes.reshape(-1, Y.shape[1], len(Z)) @ Z).reshape(len(rows), len(X) * len(Y) * Z.shape[1])


def _staggered_copy(table: Array) -> Array:
    copy = staggered(Share(1, 0), *table.shape)[0]
    copy[...] = table
    return copy

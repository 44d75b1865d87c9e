"""The one compiled kernel: a sparse matrix times a block, fused with the vector updates around it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types

from femgrass.linalg.simd import LANES, load, multiply_add, store, zeros
from femgrass.linalg.types import Array


def _product(
    indptr: Array, indices: Array, data: Array, X: Array, c: Array, a: float, U: Array, b: float, V: Array, Y: Array
) -> None:
    """Y = (S X) diag(c) + aU + bV for the CSR rows that `indptr` spans, summed in the precision of `data`."""
    for first in range(0, len(Y), 64):  # A few rows at a time, so that wide blocks read them from the cache.
        for column in range(0, Y.shape[1], LANES):
            scale = load(c, 0, column, data)
            for row in range(first, min(first + 64, len(Y))):
                total = zeros(data)
                for entry in range(types.uint32(indptr[row]), types.uint32(indptr[row + 1])):
                    total = multiply_add(data[entry], load(X, indices[entry], column, data), total)
                total = multiply_add(scale, total, zeros(data))
                if a:
                    total = multiply_add(a, load(U, row, column, data), total)
                if b:
                    total = multiply_add(b, load(V, row, column, data), total)
                store(Y, row, column, total)


@cache
def product(matrix: Any, source: Any, target: Any) -> Callable[..., None]:
    """The kernel for the given dtypes of S, X and Y."""

    def array(dtype: Any, dimension: int, readonly: bool = True) -> Any:
        return types.Array(numba.from_dtype(dtype), dimension, "C" if dimension == 1 else "A", readonly=readonly)

    index, addend = types.Array(types.int32, 1, "C", readonly=True), (types.float64, array(target, 2))
    scale = types.Array(types.float64, 2, "C")
    signature = types.void(
        index, index, array(matrix, 1), array(source, 2), scale, *addend, *addend, array(target, 2, readonly=False)
    )
    try:
        return numba.njit(signature, nogil=True, cache=True)(_product)
    except (RuntimeError, OSError):  # There is no folder for numba's cache.
        return numba.njit(signature, nogil=True)(_product)

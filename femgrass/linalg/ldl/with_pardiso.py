"""MKL's PARDISO, where pypardiso is installed."""

import threading
import weakref
from ctypes import POINTER, byref, c_int32, c_int64
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.memory import require_memory
from femgrass.linalg.sparse import scaled
from femgrass.linalg.threads import thread_count
from femgrass.linalg.types import Array, BlockMap, Matrix

_SYMMETRIC_INDEFINITE = -2
_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_OUT_OF_MEMORY = (-2, -9)
# By place in iparm, from 0: no defaults; take or return the order; perturb pivots below 1e-15; count the operations;
# Bunch-Kaufman pivots; indices from 0.
_SETTINGS = {0: 1, 4: 2, 9: 15, 18: -1, 20: 1, 34: 1}
_ORDERING, _GIVEN_ORDER, _PERTURBED, _KILOBYTES, _MEGAFLOPS, _NEGATIVE = 1, 4, 13, [15, 16], 18, 22
_MINIMUM_DEGREE, _DISSECTION = 0, 2
_DISSECT_FROM = 5e5  # Operations per unknown. Below it, as in thin solids, dissection costs twice as much for no gain.


class Pardiso:
    """One handle holds one factorisation, so only the order of the unknowns is kept from one to the next."""

    def __init__(self, pattern: Matrix, *, heavy: bool = True) -> None:
        """Unless the factorisation is known to be `heavy`, the order by minimum degree is tried first."""
        import pypardiso

        self._library = pypardiso.ps
        self._orderings = [_DISSECTION] if heavy else [_MINIMUM_DEGREE, _DISSECTION]
        self._order: Array | None = None

    def factorise(self, K: Matrix, scale: Array) -> tuple[int, BlockMap] | None:
        upper = sp.triu(scaled(K, scale, scale), format="csr")
        for ordering in self._orderings:
            handle = _Handle(self._library, upper, self._order)
            handle.settings[_ORDERING] = ordering
            if handle.call(_ANALYSE):
                return None
            if self._order is not None or 1e6 * handle.settings[_MEGAFLOPS] < _DISSECT_FROM * len(scale):
                break
        require_memory(1024.0 * handle.settings[_KILOBYTES].sum(), f"factorising a matrix of {len(scale):,} unknowns")
        self._order = handle.order
        if handle.call(_FACTORISE) or handle.settings[_PERTURBED]:
            return None
        column = scale[:, None]

        def solve(R: Array) -> Array:
            B = np.multiply(R, column, order="F")
            if error := handle.call(_SOLVE, B, X := np.empty_like(B)):
                raise RuntimeError(f"PARDISO failed with error {error}")
            return np.multiply(X, column, order="C")

        return int(handle.settings[_NEGATIVE]), solve


class _Handle:
    """pypardiso's own calls compare and copy the matrix for every solve, and never release a factorisation."""

    def __init__(self, library: Any, upper: Matrix, order: Array | None) -> None:
        self.settings, pointers, lock = np.zeros(64, np.int32), np.zeros(64, np.int64), threading.Lock()
        self.settings[list(_SETTINGS)] = list(_SETTINGS.values())
        self.order = np.zeros(upper.shape[0], np.int32) if order is None else order
        if order is not None:
            self.settings[_GIVEN_ORDER] = 1
        arrays = upper.indptr.astype(np.int32), upper.indices.astype(np.int32), self.order, self.settings
        starts, columns, places, settings = (x.ctypes.data_as(POINTER(c_int32)) for x in arrays)
        pardiso, set_threads, nothing = library._mkl_pardiso, library.libmkl.MKL_Set_Num_Threads_Local, np.empty((0, 1))

        def call(phase: int, B: Array = nothing, X: Array = nothing) -> int:
            numbers = 1, _SYMMETRIC_INDEFINITE, phase, upper.shape[0], B.shape[1], 0
            one, kind, step, size, width, quiet = (byref(c_int32(number)) for number in numbers)
            state, error = pointers.ctypes.data_as(POINTER(c_int64)), c_int32()
            matrix = size, upper.data.ctypes.data, starts, columns, places
            with lock:
                before = set_threads(thread_count())  # A solve holds BLAS to one thread, and MKL counts as one.
                pardiso(state, one, one, kind, step, *matrix, width, settings, quiet, B.ctypes, X.ctypes, byref(error))
                set_threads(before)
            if error.value in _OUT_OF_MEMORY:
                raise MemoryError("PARDISO ran out of memory")
            return error.value

        self.call = call
        weakref.finalize(self, call, _RELEASE)

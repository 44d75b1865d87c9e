"""Sum the cells' Hermitian matrices into sparse ones that share a pattern.

A cell's matrix is given by its entries i ≤ j, so the sum is Hermitian to the last bit. Nothing of the size of all the
cells' entries is ever held. Each thread gets a strip of rows, and the cells whose unknowns all lie in it.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.assembly.z_order import in_order
from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.kernels import compiler
from femgrass.linalg.threads import Share, over_rows, tiles
from femgrass.linalg.types import Array

_COMPILED_FROM = 400_000  # Stored entries. Below this, loading the compiler costs more than it saves.


class Pattern:
    """The pairs of unknowns that share a cell, each with a slot in a flat array.

    Cells of different `strips` may be added at the same time. The cells `between` them must wait for all.
    """

    def __init__(self, space: Space, unknowns: Unknowns) -> None:
        self.space, self.unknowns = space, unknowns
        count, width = space.cell_nodes.shape
        self.work = 4 * count * width**2
        i, j = space.element.pairs
        self._pair = np.empty((width, width), np.int32)
        self._pair[i, j] = self._pair[j, i] = np.arange(len(i))

        self._lowest, self._highest = np.empty((2, count), np.int32)
        over_rows(self._look_up, count, self.work)
        self.strips, lengths, columns = zip(*over_rows(self._strip, unknowns.size, self.work), strict=True)
        del self._lowest, self._highest  # A pattern outlives the solve.
        left = np.ones(count, bool)
        for cells in self.strips:
            left[cells] = False
        self.between = np.flatnonzero(left)

        self.indices: Array = np.concatenate(columns, dtype=_index_type(sum(map(len, columns))))
        self.indptr = np.cumsum(np.concatenate([[0], *lengths, [0]]), dtype=self.indices.dtype)

    def with_phases(self, unknowns: Unknowns) -> "Pattern":
        """The same pattern for the same unknowns under another wave vector."""
        other = copy(self)
        other.unknowns = unknowns
        return other

    def zeros(self, *, real: bool = True) -> Array:
        """Slots to add to; complex if asked for, or under Bloch conditions."""
        return np.zeros(len(self.indices) + 1, float if real and self.unknowns.phase is None else complex)

    def add(self, cells: Array, *terms: tuple[Array, Array]) -> None:
        """For each (slots, entries), add the entries (cell, pair i ≤ j) of these cells' matrices."""
        real = all(entries.dtype.kind != "c" for _, entries in terms)
        if real and _COMPILED_FROM <= len(self.indices) < 2**31 - 1 and compiler.available():
            if (phase := self.unknowns.phase) is not None:  # Only the cells at a seam have complex matrices.
                seam = (phase != 1).take(self.space.cell_nodes[cells]).any(axis=1)
                self._add_plainly(cells[seam], *((target, entries[seam]) for target, entries in terms))
                cells, terms = cells[~seam], tuple((target, entries[~seam]) for target, entries in terms)
            from femgrass.fem.assembly.scatter import scatter

            arrays = ((target.real[1:, None], np.ascontiguousarray(entries, float)) for target, entries in terms)
            scratch = np.empty(self.unknowns.size, np.int32)  # Not to be shared: rows reach into other strips.
            index = self._unknowns_of(cells)
            scatter(Share(len(cells), 0), (self.indptr, self.indices), scratch, index, self._pair, *arrays)
        else:
            self._add_plainly(cells, *terms)

    def _add_plainly(self, cells: Array, *terms: tuple[Array, Array]) -> None:
        if not len(cells):
            return
        index = self._unknowns_of(cells)
        rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None])
        slots = self._slots[rows.ravel(), columns.ravel()].astype(np.intp)
        factor: Array | int = 1
        if self.unknowns.phase is not None:
            (i, j), phase = self.space.element.pairs, self.unknowns.phase[self.space.cell_nodes[cells]]
            factor = phase[:, i].conj() * phase[:, j]
        for target, entries in terms:
            np.add.at(target, slots, self._hermitian(entries * factor).ravel())

    def matrix(self, slots: Array) -> csr_array:
        """The matrix with these values. Its sorted indices are not copied."""
        n = self.unknowns.size
        return csr_array((slots[1:], self.indices, self.indptr[:-1]), shape=(n, n))

    @cached_property
    def _slots(self) -> csr_array:
        numbers = np.arange(1, len(self.indices) + 1, dtype=self.indices.dtype)
        return csr_array((numbers, self.indices, self.indptr), shape=(self.unknowns.size + 1,) * 2)

    def _hermitian(self, entries: Array) -> Array:
        """The whole matrices (cell, i, j)."""
        whole = entries.take(self._pair, axis=1)
        if whole.dtype.kind == "c":
            local = np.arange(len(self._pair))
            whole.imag *= np.sign(local - local[:, None])
        return whole

    def _unknowns_of(self, cells: Array) -> Array:
        """Fixed nodes go to one more, empty, row and column. Looking there gives slot 0, which is thrown away."""
        index = self.unknowns.index.take(self.space.cell_nodes.take(cells, axis=0))
        index[index < 0] = self.unknowns.size
        return index.astype(np.int32, copy=False)

    def _look_up(self, cells: slice) -> None:
        """The lowest and the highest unknown of each of these cells."""
        for tile in tiles(cells, len(self._pair)):
            index = self.unknowns.index.take(self.space.cell_nodes[tile].T)
            self._highest[tile] = index.max(axis=0)
            index[index < 0] = self.unknowns.size
            self._lowest[tile] = index.min(axis=0)

    def _strip(self, rows: slice) -> tuple[Array, Array, Array]:
        """The cells within these rows, in their order; the length of each row; and all their columns."""
        near = np.flatnonzero((self._highest >= rows.start) & (self._lowest < rows.stop))
        near = in_order(near, (self._lowest.take(near) // (rows.stop // 2**8 + 1)).astype(np.uint8))  # Roughly by row.
        S = _neighbours(self._unknowns_of(near), self.unknowns.size)
        starts = S.indptr[rows.start : rows.stop + 1]
        within = (self._lowest >= rows.start) & (self._highest < rows.stop)
        cells: Array = near[within.take(near)].astype(_index_type(len(within)))
        return cells, np.diff(starts), S.indices[starts[0] : starts[-1]]


def _index_type(count: int) -> type:
    return np.int32 if count < 2**31 - 1 else np.int64


def _neighbours(index: Array, n: int) -> csr_array:
    """The pattern of CᵀC, where C says which of n unknowns each cell has."""
    starts: Array = np.arange(0, index.size + 1, index.shape[1], dtype=_index_type(index.size))
    C = csr_array((index.ravel() < n, index.ravel(), starts), shape=(len(index), n + 1))
    C.eliminate_zeros()
    return (C.T.tocsr() @ C).T.tocsr()  # It is symmetric, and transposing sorts it in linear time.

"""Sum the cells' Hermitian matrices into sparse ones that share a pattern.

A cell's matrix is given by its entries i ≤ j. They are added to U, the diagonal halved, and the sum is U + Uᴴ: that
halves the work and is Hermitian to the last bit. Nothing of the size of all the cells' entries is ever held.
"""

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.types import Array


class Pattern:
    """The pairs of unknowns that share one of the given cells, each with a slot in a flat array."""

    def __init__(self, space: Space, unknowns: Unknowns, cells: Array) -> None:
        self.space, self.unknowns = space, unknowns
        self.i, self.j = np.triu_indices(space.cell_nodes.shape[1])
        # Fixed nodes go to one more, empty, row and column. Looking there gives slot 0, which is thrown away.
        n = unknowns.size
        self.index = np.where(unknowns.index < 0, n, unknowns.index).astype(np.int32)
        self.slots = _neighbours(self.index.take(space.cell_nodes.take(cells, axis=0)), n)
        self.slots.data = np.arange(1, self.slots.nnz + 1, dtype=self.slots.indptr.dtype)
        self.mirror = self.slots.T.tocsr().data

    def zeros(self, *, real: bool = True) -> Array:
        """Slots to add to; complex if asked for, or under Bloch conditions."""
        return np.zeros(self.slots.nnz + 1, float if real and self.unknowns.phase is None else complex)

    def add(self, cells: Array, *terms: tuple[Array, Array]) -> None:
        """For each (slots, entries), add the entries (cell, pair i ≤ j) of these cells' matrices."""
        nodes = self.space.cell_nodes.take(cells, axis=0)
        index = self.index.take(nodes)
        # Entry (i, j) waits in the slot of (j, i): vertices come first and have the longest rows to search.
        slots = self.slots[index.take(self.j, axis=1).ravel(), index.take(self.i, axis=1).ravel()].astype(np.intp)
        factor = np.where(self.i == self.j, 0.5, 1.0)
        if (phase := self.unknowns.phase) is not None:
            factor = factor * phase[nodes[:, self.i]].conj() * phase[nodes[:, self.j]]
        for target, entries in terms:
            np.add.at(target, slots, (entries * factor).ravel())

    def matrix(self, U: Array) -> csr_array:
        """U + Uᴴ, with sorted indices."""
        n, data = self.unknowns.size, U[self.mirror]
        data += U[1:].conj()
        return csr_array((data, self.slots.indices.copy(), self.slots.indptr[:-1].copy()), shape=(n, n))


def _neighbours(index: Array, n: int) -> csr_array:
    """The pattern of CᵀC, where C says which of n unknowns each cell has."""
    starts = np.arange(0, index.size + 1, index.shape[1], dtype=np.int32 if index.size < 2**31 else np.int64)
    C = csr_array((index.ravel() < n, index.ravel(), starts), shape=(len(index), n + 1))
    C.eliminate_zeros()
    return (C.T.tocsr() @ C).T.tocsr()  # It is symmetric, and transposing sorts it in linear time.

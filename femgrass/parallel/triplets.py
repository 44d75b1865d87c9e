"""Take a few entries out of a large CSR matrix, or add them to it, without sorting or merging all the others."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.sparse import csr, with_data
from femgrass.linalg.types import Array, Matrix


class Entries(NamedTuple):
    """Entries of a sparse matrix. Those in one place add up."""

    rows: Array = np.empty(0, np.int64)
    columns: Array = np.empty(0, np.int64)
    values: Array = np.empty(0)

    @classmethod
    def of(cls, S: Matrix) -> "Entries":
        listed = S.tocoo()
        return cls(listed.row, listed.col, listed.data)

    def joined(self, other: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(self, other, strict=True)))

    def where(self, chosen: Array) -> "Entries":
        return Entries(*(x[chosen] for x in self))

    def numbered(self, rows: Array | None, columns: Array) -> "Entries":
        """With row i as rows[i], unless that is None, and column j as columns[j]."""
        return Entries(self.rows if rows is None else rows[self.rows], columns[self.columns], self.values)

    def on(self, rows: Array, columns: Array) -> Matrix:
        """The matrix of these rows and columns, which ascend and hold every entry."""
        places = np.searchsorted(rows, self.rows), np.searchsorted(columns, self.columns)
        return sp.csr_array((self.values, places), shape=(len(rows), len(columns)))


class Cut:
    """A CSR matrix as the block S[:rows, first:last] and a few `others`."""

    def __init__(self, S: Matrix, rows: int, first: int, last: int) -> None:
        self._S, self._first, self._shape, end = S, int(first), (rows, last - first), S.indptr[rows]
        self._beside = np.flatnonzero((S.indices[:end] < self._first) | (S.indices[:end] >= int(last)))
        places = np.append(self._beside, np.arange(end, S.nnz))
        self.others = Entries(np.searchsorted(S.indptr, places, "right") - 1, S.indices[places], S.data[places])

    def block(self) -> Matrix:
        """The block, which may share memory with S."""
        indptr = self._S.indptr[: self._shape[0] + 1]
        data, indices = self._S.data[: indptr[-1]], self._S.indices[: indptr[-1]]
        if len(self._beside):
            data, indices = np.delete(data, self._beside), np.delete(indices, self._beside)
            indptr = _moved(indptr, self.others.rows[: len(self._beside)], -1)
        return csr(sp.csr_array((data, indices - self._first if self._first else indices, indptr), self._shape))


def add(S: Matrix, entries: Entries) -> Matrix:
    """S with the entries added; its values may be overwritten. Zeros stay, so equal patterns remain equal."""
    if not len(entries.rows):
        return S
    rows, columns, values = Entries.of(sp.csr_array((entries.values, entries[:2]), shape=S.shape))
    slots = with_data(S, np.arange(1, S.nnz + 1, dtype=S.indptr.dtype))[rows, columns] - 1
    new = slots < 0
    S.data[slots[~new]] += values[~new]
    if not new.any():
        return S
    ends = S.indptr[rows[new] + 1]
    data, indices = np.insert(S.data, ends, values[new]), np.insert(S.indices, ends, columns[new])
    return sp.csr_array((data, indices, _moved(S.indptr, rows[new], 1)), S.shape)


def _moved(indptr: Array, rows: Array, change: int) -> Array:
    """Where the rows start once each of these, which ascend, has gained or lost an entry."""
    steps = change * np.arange(len(rows) + 1, dtype=indptr.dtype)
    return indptr + np.repeat(steps, np.diff(rows, prepend=-1, append=len(indptr) - 1))

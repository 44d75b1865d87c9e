"""Sparse matrices whose rows and columns are shared among MPI ranks.

A rank's own block is an ordinary CSR matrix, so all but the seams between the ranks is work for the serial kernels.
PETSc's own sums and Galerkin products would copy the whole matrix in and out.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import adjoint
from femgrass.linalg.operator import Operator, Terms, is_large
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.ranks import Split
from femgrass.linalg.sparse import (
    absolute_row_sums,
    csr,
    diagonal_matrix,
    product,
    row_maxima,
    scaled,
    shifted,
    with_data,
)
from femgrass.linalg.types import Array, Matrix
from femgrass.parallel.triplets import Cut, Entries, add
from femgrass.parallel.world import Halo, Route, World, owners, temporary

_NONE = Entries()
_SCALAR = np.result_type(PETSc.ScalarType, float)


class SplitMatrix(Split):
    """This rank's rows: `own` has its own columns, and `ghost` those of the `halo`, for the rows in `border`."""

    ranks: World

    def __init__(self, ranks: World, starts: Array, own: Matrix, more: Entries = _NONE) -> None:
        """The block `own`, which it may overwrite, plus entries of this rank's rows in any column of the whole.

        `starts` tells where each rank's columns begin.
        """
        self.ranks, self.starts, self.dtype, self.shape = ranks, starts, _SCALAR, own.shape
        own = with_data(own, own.data.astype(_SCALAR, copy=False))
        first, last = starts[ranks.index :][:2]
        inside = (first <= more.columns) & (more.columns < last)
        self.own = add(own, more._replace(columns=more.columns - first).where(inside))
        outside = more.where(~inside)
        self.border, self.halo = np.unique(outside.rows), Halo(ranks, starts, np.unique(outside.columns))
        self.ghost = outside.on(self.border, self.halo.numbers).astype(self.dtype, copy=False)
        self.nnz = float(ranks.sum(np.array([self.own.nnz + self.ghost.nnz]))[0] / ranks.count)

    @classmethod
    def from_rows(cls, ranks: World, rows: Matrix, columns: int) -> "SplitMatrix":
        """From CSR rows with the column numbers of the whole matrix, of which this rank owns so many."""
        starts = ranks.starts(columns)
        cut = Cut(rows, rows.shape[0], *starts[ranks.index :][:2])
        return cls(ranks, starts, cut.block(), cut.others)

    @classmethod
    def of(cls, ranks: World, mat: Any) -> "SplitMatrix":
        """A copy of a PETSc matrix in the format AIJ."""
        (rows, columns), arrays = mat.getLocalSize(), mat.getValuesCSR()[::-1]
        return cls.from_rows(ranks, sp.csr_array(arrays, shape=(rows, mat.getSize()[1])), columns)

    @property
    def columns(self) -> int:
        """The number of columns on all ranks."""
        return int(self.starts[-1])

    @property
    def outside(self) -> Entries:
        """The entries in other ranks' columns."""
        return Entries.of(self.ghost).numbered(self.border, self.halo.numbers)

    @contextmanager
    def petsc(self, block_size: int = 1) -> Iterator[Any]:
        """The matrix for PETSc to read. It may share the memory of `own`."""
        if self.ranks.any(max(self.own.nnz, self.ghost.nnz, self.columns) > np.iinfo(PETSc.IntType).max):
            raise InputError("the matrix is too large for PETSc's indices; use more ranks, or --with-64-bit-indices")
        own = self.own if self.own.has_sorted_indices else self.own.sorted_indices()
        ghost = sp.csr_array((self.outside.values, self.outside[:2]), shape=(self.shape[0], self.columns))
        arrays = [
            (S.indptr.astype(PETSc.IntType, copy=False), S.indices.astype(PETSc.IntType, copy=False), S.data)
            for S in (own, ghost)
        ]
        sizes = [(local, None) for local in self.shape]
        with temporary(PETSc.Mat().createAIJWithArrays(sizes, arrays, block_size, self.ranks.comm)) as mat:
            yield mat

    def operator(self, compiled: bool | None) -> Callable[..., Array]:
        own = Operator(self.own, compiled)

        def apply(X: Array, c: float | Array = 1.0, plus: Terms = (), out: Array | None = None) -> Array:
            with self.halo.fetching(X) as received:
                out = own(X, c, plus, out)
            if len(received):
                out[self.border] += c * (self.ghost @ received)
            return out

        return apply

    def __matmul__(self, X: Array) -> Array:
        return self.operator(False)(X) if X.ndim == 2 else (self @ X[:, None])[:, 0]

    def diagonal(self) -> Array:
        return self.own.diagonal()

    def diagonal_like(self, values: Array) -> "SplitMatrix":
        return SplitMatrix(self.ranks, self.starts, diagonal_matrix(values))

    def toarray(self) -> Array:
        """The dense form of a matrix that lies on one rank. It is empty on the others."""
        return self.own.toarray()

    def absolute_row_sums(self) -> Array:
        """Σⱼ |sᵢⱼ| for each row i."""
        sums = absolute_row_sums(self.own)
        sums[self.border] += absolute_row_sums(self.ghost)
        return sums

    def row_maxima(self) -> Array:
        maxima = row_maxima(self.own)
        maxima[self.border] = np.maximum(maxima[self.border], row_maxima(self.ghost))
        return maxima

    def scaled(self, left: Array, right: Array | None, dtype: np.dtype | None) -> "SplitMatrix":
        S, beyond = copy(self), None if right is None else self.halo.fetch(right)
        S.own, S.ghost = scaled(self.own, left, right, dtype), scaled(self.ghost, left[self.border], beyond, dtype)
        S.dtype = S.own.dtype
        return S

    def shifted(self, M: Matrix, shift: float) -> "SplitMatrix":
        outside = self.outside.joined(M.outside._replace(values=shift * M.outside.values))
        return SplitMatrix(self.ranks, self.starts, shifted(self.own, M.own, shift), outside)

    def adjoint(self) -> "SplitMatrix":
        ranks, starts, (rows, columns, values) = self.ranks, self.ranks.starts(self.shape[0]), self.outside
        outside = _delivered(ranks, self.starts, Entries(columns, starts[ranks.index] + rows, values.conj()))
        return SplitMatrix(ranks, starts, csr(adjoint(self.own)), outside)

    def projected(self, P: "SplitMatrix") -> "SplitMatrix":
        """PᴴSP for a Hermitian S: the sum over the ranks of Qᴴ(SP), where Q and SP stand for a rank's rows."""
        ranks, (Q, numbers) = self.ranks, P._rows()
        # The ghost block's share of SP needs other ranks' rows of P. As S is Hermitian, they can form that share.
        across = Entries.of(adjoint(self.ghost) @ Q[self.border]).numbered(self.halo.numbers, numbers)
        across = _delivered(ranks, self.starts, across)
        rows, columns = np.unique(across.rows), np.unique(across.columns)
        seam = Entries.of(adjoint(Q[rows]) @ across.on(rows, columns)).numbered(numbers, columns)
        return summed(ranks, P.starts, product(csr(adjoint(Q)), self.own, Q), numbers, seam)

    def gathered(self) -> "SplitMatrix":
        """The same matrix with all columns on the first rank."""
        Q, numbers = self._rows()
        empty = sp.csr_array((self.shape[0], 0 if self.ranks.index else self.columns))
        return SplitMatrix(self.ranks, self.ranks.starts(empty.shape[1]), empty, Entries.of(Q).numbered(None, numbers))

    def _rows(self) -> tuple[Matrix, Array]:
        """This rank's rows on its own columns and then those of the halo, and the columns' numbers in the whole."""
        own, owned = self.own, self.shape[1]
        numbers = np.append(np.arange(owned) + self.starts[self.ranks.index], self.halo.numbers)
        wide = sp.csr_array((own.data, own.indices, own.indptr), shape=(self.shape[0], len(numbers)))
        return add(wide, Entries.of(self.ghost).numbered(self.border, np.arange(owned, len(numbers)))), numbers


class SplitPencil(Pencil):
    """The fused passes of a pencil on each rank's own blocks, with one exchange of a halo for both matrices."""

    def __init__(self, A: SplitMatrix, M: SplitMatrix) -> None:
        super().__init__(A, M, A.ranks)
        self._own = Pencil(A.own, M.own, compiled=is_large(A))
        self._border = np.union1d(A.border, M.border)
        self._halo = Halo(A.ranks, A.starts, np.union1d(A.halo.numbers, M.halo.numbers))
        self._ghosts = [S.outside.on(self._border, self._halo.numbers) for S in (A, M)]

    def residual(self, X: Array, theta: Array, out: Array | None = None) -> Array:
        with self._halo.fetching(X) as received:
            R = self._own.residual(X, theta, out)
        AX, MX = (ghost @ received for ghost in self._ghosts)
        R[self._border] += AX - MX * theta
        return R

    def project(self, basis: Sequence[Array], W: Array) -> tuple[Array, Array]:
        with self._halo.fetching(W) as received:
            own = self._own.project(basis, W)
        rim = adjoint(np.hstack([S[self._border] for S in basis]))
        AW, MW = self.metric.ranks.sum(np.add(own, [rim @ (ghost @ received) for ghost in self._ghosts]))
        return AW, MW


def identity(ranks: World, rows: int) -> SplitMatrix:
    """I, with so many rows on this rank."""
    return SplitMatrix(ranks, ranks.starts(rows), diagonal_matrix(np.ones(rows)))


def summed(ranks: World, starts: Array, S: Matrix, numbers: Array, more: Entries = _NONE) -> SplitMatrix:
    """The sum of every rank's S, which it may overwrite, and of `more` entries anywhere in the whole.

    The unknowns of S have these numbers in the whole. Those that the rank owns come first, in their order.
    """
    owned = int(starts[ranks.index + 1] - starts[ranks.index])
    cut = Cut(S, owned, 0, owned)
    arrived = _delivered(ranks, starts, cut.others.numbered(numbers, numbers).joined(more))
    return SplitMatrix(ranks, starts, cut.block(), arrived)  # Copied last, so that no rank waits for another's copy.


def _delivered(ranks: World, starts: Array, entries: Entries) -> Entries:
    """Send entries of a whole matrix to the owners of their rows, who number those from 0."""
    with temporary(Route(ranks, owners(starts, entries.rows))) as route:
        rows, columns = route.send(np.column_stack(entries[:2]).astype(np.int64)).T
        return Entries(rows - starts[ranks.index], columns, route.send(entries.values.astype(_SCALAR)))

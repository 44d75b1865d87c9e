"""Distributed matrices on PETSc and MPI. Importing this module starts both.

PETSc moves the data: its star forests fetch the rows of a block that other ranks own, and it forms sums, transposes and
products of matrices. The arithmetic on blocks stays with `Operator`, whose row-major kernel takes all columns in one
pass, so a product costs one message per neighbour however wide the block is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from femgrass.base.errors import FemgrassError, InputError
from femgrass.linalg.operator import Operator, Terms
from femgrass.linalg.ranks import Ranks, Split
from femgrass.linalg.sparse import csr, scaled
from femgrass.linalg.types import Array, Matrix


class World(Ranks):
    """The ranks of an MPI communicator."""

    def __init__(self, comm: Any = MPI.COMM_WORLD) -> None:
        self.comm, self.index, self.count = comm, comm.rank, comm.size

    def sum(self, local: Array) -> Array:
        return self._reduce(local, MPI.SUM)

    def max(self, local: Array) -> Array:
        return self._reduce(local, MPI.MAX)

    @contextmanager
    def together(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except BaseException as error:
            failure = error
        first = -int(self.max(np.array([-self.count if failure is None else -self.index]))[0])
        if first == self.count:
            return
        told: BaseException = FemgrassError(f"rank {first} failed: {failure!r}")
        if isinstance(failure, InputError | KeyboardInterrupt):
            told = InputError(str(failure)) if isinstance(failure, InputError) else failure
        told = self.comm.bcast(told, first)
        raise told if failure is None else failure

    def starts(self, own: int) -> Array:
        """Where each rank's items begin in a common numbering, and then their total."""
        return np.cumsum([0, *self.comm.allgather(own)])

    def least(self, keys: Array, values: Array) -> Array:
        """For each row of integers, the least value that any rank gives for it. Equal rows meet on one rank."""
        homes = keys.sum(axis=1) % 1_000_000_007 % self.count
        order = np.argsort(homes, kind="stable")
        edges = np.searchsorted(homes[order], np.arange(1, self.count))
        received = self.comm.alltoall(np.split(np.column_stack([keys, values])[order], edges))
        table = np.concatenate(received)
        _, first, group = np.unique(table[:, :-1], axis=0, return_index=True, return_inverse=True)
        np.minimum.at(lowest := table[first, -1], group := group.ravel(), table[:, -1])
        replies = np.split(lowest[group], np.cumsum([len(part) for part in received])[:-1])
        return np.concatenate(self.comm.alltoall(replies))[np.argsort(order)]

    @cached_property
    def on_machine(self) -> int:
        """How many ranks share this one's memory."""
        machine = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        count = int(machine.size)
        machine.Free()
        return count

    def _reduce(self, local: Array, operation: Any) -> Array:
        total = np.array(local, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total


class Halo:
    """The rows of a block that other ranks own and this one reads. `numbers` are their places in the whole block."""

    def __init__(self, ranks: World, starts: Array, numbers: Array) -> None:
        self.starts, self.numbers = starts, numbers
        owners, rows = np.searchsorted(starts, numbers, "right") - 1, int(np.diff(starts)[ranks.index])

        def forest(roots: int, places: Array) -> Any:
            graph = PETSc.SF().create(ranks.comm)
            graph.setGraph(roots, None, np.column_stack([owners, places]).astype(PETSc.IntType).ravel())
            graph.setUp()
            return graph

        # PETSc wants contiguous rows, which some columns of a block are not. So only those that others read are roots.
        self._forest = forest(rows, numbers - starts[owners])
        wanted = np.asarray(self._forest.computeDegree()) > 0
        self.sent = np.arange(rows)
        places = self.fetch(np.cumsum(wanted)[:, None] - 1)[:, 0]
        self._forest.destroy()
        self.sent = np.flatnonzero(wanted)
        self._forest = forest(len(self.sent), places)

    @contextmanager
    def fetching(self, X: Array) -> Iterator[Array]:
        """The rows, which arrive while the body runs and may be read after it."""
        sent, received = np.ascontiguousarray(X[self.sent]), np.empty((len(self.numbers), X.shape[1]), X.dtype)
        transfer = _row_type(X.shape[1] * X.itemsize), sent, received, MPI.REPLACE
        self._forest.bcastBegin(*transfer)
        yield received
        self._forest.bcastEnd(*transfer)

    def fetch(self, X: Array) -> Array:
        """The rows."""
        with self.fetching(X) as received:
            return received


class SplitMatrix(Split):
    """This rank's rows: `own` has the columns that it owns, and `ghost` the others, for the rows in `border`."""

    ranks: World

    def __init__(self, ranks: World, rows: Matrix, columns: int) -> None:
        """From CSR rows with the column numbers of the whole matrix, of which this rank owns so many."""
        self.ranks, self.dtype, self.shape = ranks, rows.dtype, (rows.shape[0], columns)
        starts = ranks.starts(columns)
        first, last = starts[ranks.index : ranks.index + 2]
        self.own = csr(rows[:, first:last])
        self.own.sort_indices()
        outside = np.flatnonzero((rows.indices < first) | (rows.indices >= last))
        self.border, i = np.unique(np.searchsorted(rows.indptr, outside, "right") - 1, return_inverse=True)
        numbers, j = np.unique(rows.indices[outside], return_inverse=True)
        self.ghost = sp.csr_array((rows.data[outside], (i, j)), shape=(len(self.border), len(numbers)))
        self.halo = Halo(ranks, starts, numbers)
        self._count_entries()

    @classmethod
    def of(cls, ranks: World, mat: Any) -> "SplitMatrix":
        """A copy of a PETSc matrix in the format AIJ."""
        return cls(ranks, rows_of(mat), mat.getLocalSize()[1])

    def _count_entries(self) -> None:
        self.nnz = float(self.ranks.sum(np.array([self.own.nnz + self.ghost.nnz]))[0] / self.ranks.count)

    @property
    def columns(self) -> int:
        """The number of columns on all ranks."""
        return int(self.halo.starts[-1])

    @contextmanager
    def petsc(self, block_size: int = 1) -> Iterator[Any]:
        """The matrix for PETSc to read. It shares the memory of `own`."""
        lengths = np.zeros(self.shape[0] + 1, int)
        lengths[self.border + 1] = np.diff(self.ghost.indptr)
        ghost = np.cumsum(lengths), self.halo.numbers[self.ghost.indices], self.ghost.data.copy()
        arrays = [
            (indptr.astype(PETSc.IntType, copy=False), indices.astype(PETSc.IntType, copy=False), data)
            for indptr, indices, data in ((self.own.indptr, self.own.indices, self.own.data), ghost)
        ]
        sizes = [(local, None) for local in self.shape]
        with temporary(PETSc.Mat().createAIJWithArrays(sizes, arrays, block_size, self.ranks.comm)) as mat:
            yield mat

    def operator(self, compiled: bool | None) -> Callable[..., Array]:
        own = Operator(self.own, compiled)

        def product(X: Array, c: float | Array = 1.0, plus: Terms = (), out: Array | None = None) -> Array:
            with self.halo.fetching(X) as received:
                out = own(X, c, plus, out)
            out[self.border] += c * (self.ghost @ received)
            return out

        return product

    def __matmul__(self, X: Array) -> Array:
        return self.operator(False)(X) if X.ndim == 2 else (self @ X[:, None])[:, 0]

    def diagonal(self) -> Array:
        return self.own.diagonal()

    def diagonal_like(self, values: Array) -> "SplitMatrix":
        return identity(self.ranks, self.shape[0]).scaled(values)

    def toarray(self) -> Array:
        """The dense form of a matrix that lies on one rank. It is empty on the others."""
        return self.own.toarray()

    def absolute_row_sums(self) -> Array:
        """Σⱼ |sᵢⱼ| for each row i."""
        sums = abs(self.own).sum(axis=1)
        sums[self.border] += abs(self.ghost).sum(axis=1)
        return sums

    def scaled(self, left: Array, right: Array | None = None, dtype: np.dtype | None = None) -> "SplitMatrix":
        S, beyond = copy(self), None if right is None else self.halo.fetch(right[:, None])[:, 0]
        S.own, S.ghost = scaled(self.own, left, right, dtype), scaled(self.ghost, left[self.border], beyond, dtype)
        S.dtype = S.own.dtype
        return S

    def shifted(self, M: Matrix, shift: float) -> "SplitMatrix":
        with self.petsc() as A, M.petsc() as mass, temporary(A.copy()) as K:
            K.axpy(shift, mass, PETSc.Mat.Structure.UNKNOWN)
            return SplitMatrix.of(self.ranks, K)

    def adjoint(self) -> "SplitMatrix":
        """Sᴴ."""
        with self.petsc() as S, temporary(S.hermitianTranspose(PETSc.Mat())) as transposed:
            return SplitMatrix.of(self.ranks, transposed)

    def projected(self, P: "SplitMatrix") -> "SplitMatrix":
        """PᴴSP for a Hermitian S. PETSc gets only the entries that reach another rank: SciPy is faster on the rest."""
        inner, needed = np.ones(self.shape[0], bool), np.zeros(self.shape[0], bool)
        inner[P.border] = False
        outer_rows, seam, ends = _selector(~inner) @ self.own, copy(self), copy(P)
        seam.own = csr(outer_rows + (outer_rows @ _selector(inner)).T.conj()).sorted_indices()
        needed[np.concatenate([seam.own.indices, self.border, self.halo.sent, P.border])] = True
        ends.own = csr(_selector(needed) @ P.own).sorted_indices()
        with seam.petsc() as S, ends.petsc() as prolongation, temporary(S.ptap(prolongation)) as coarse:
            K = SplitMatrix.of(self.ranks, coarse)
        bulk = csr(_selector(inner) @ P.own)
        K.own = csr(K.own + (bulk.T.conj().tocsr() @ self.own @ bulk).sorted_indices())
        K._count_entries()
        return K

    def gathered(self) -> "SplitMatrix":
        """The same matrix with all columns on the first rank."""
        with self.petsc() as S:
            return SplitMatrix(self.ranks, rows_of(S), 0 if self.ranks.index else self.columns)


def identity(ranks: World, rows: int) -> SplitMatrix:
    """I, with so many rows on this rank."""
    starts = ranks.starts(rows)
    return SplitMatrix(
        ranks, sp.eye_array(rows, starts[-1], k=starts[ranks.index], dtype=PETSc.ScalarType, format="csr"), rows
    )


def renumbered(S: Matrix, numbers: Array, total: int) -> Matrix:
    """The CSR matrix of `total` columns that has column j of S as column numbers[j]."""
    return csr(sp.csr_array((S.data, numbers[S.indices], S.indptr), shape=(S.shape[0], total))).sorted_indices()


def summed(ranks: World, S: Matrix, numbers: Array, owned: int) -> SplitMatrix:
    """The sum of every rank's S, whose unknowns have these numbers in the whole. A rank's own unknowns come first."""
    total = int(ranks.starts(owned)[-1])
    foreign = S[owned:].tocoo()
    with temporary(PETSc.Mat().create(ranks.comm)) as mat:
        mat.setSizes([(owned, total)] * 2)
        mat.setType("aij")
        mat.setPreallocationCOO(*(numbers[i].astype(PETSc.IntType) for i in (foreign.row + owned, foreign.col)))
        mat.setValuesCOO(foreign.data)
        return SplitMatrix(ranks, renumbered(S[:owned], numbers, total) + rows_of(mat), owned)


def rows_of(mat: Any) -> Matrix:
    """This rank's rows of a PETSc matrix, as CSR."""
    indptr, indices, data = mat.getValuesCSR()
    return csr(sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, mat.getSize()[1])))


def through_petsc(ranks: World, apply: Callable[[Any, Any], object], X: Array) -> Array:
    """Y for a function that fills a dense PETSc matrix Y from X, such as a preconditioner's `matApply`."""
    sizes = (len(X), None), (None, X.shape[1])
    blocks = np.array(X, PETSc.ScalarType, order="F"), np.zeros(X.shape, PETSc.ScalarType, order="F")
    source, target = (PETSc.Mat().createDense(sizes, array=Y.ravel("F"), comm=ranks.comm) for Y in blocks)
    with temporary(source), temporary(target):
        apply(source, target)
    return np.ascontiguousarray(blocks[1])


@contextmanager
def temporary(handle: Any) -> Iterator[Any]:
    """Free a PETSc object at once. That is collective, so it must not happen when one rank leaves by an exception."""
    yield handle
    handle.destroy()


def _selector(chosen: Array) -> Matrix:
    """The diagonal matrix that keeps the chosen rows, and stores nothing for the others."""
    starts = np.append(0, np.cumsum(chosen))
    return csr(sp.csr_array((np.ones(starts[-1]), np.flatnonzero(chosen), starts), shape=(len(chosen),) * 2))


@cache
def _row_type(size: int) -> Any:
    """A row of so many bytes."""
    return MPI.INT.Create_contiguous(size // MPI.INT.size).Commit()

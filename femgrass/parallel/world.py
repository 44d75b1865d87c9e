"""The ranks of a run on PETSc and MPI, and the rows that pass between them. Importing this module starts both.

PETSc's star forests move the data. A row travels whole, so a block costs one message per neighbour however wide it is.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, cached_property
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femgrass.base.errors import FemgrassError, InputError
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array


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

    def require_same(self, **facts: object) -> None:
        """Refuse a run whose ranks were given different things: they would drift apart or hang."""
        own = {name: str(value) for name, value in facts.items()}
        first = self.comm.bcast(own)
        with self.together():
            if different := [name for name in own if own[name] != first[name]]:
                raise InputError(f"the ranks disagree on {', '.join(different)}; all must be given the same")

    def starts(self, own: int) -> Array:
        """Where each rank's items begin in a common numbering, and then their total."""
        starts = np.zeros(self.count + 1, np.int64)
        self.comm.Allgather(np.array([own], np.int64), starts[1:])
        return np.cumsum(starts)

    def least(self, keys: Array, values: Array) -> Array:
        """For each row of integers, the least value that any rank gives for it. Equal rows meet on one rank."""
        with temporary(Route(self, keys.sum(axis=1) % 1_000_000_007 % self.count)) as route:
            table = route.send(np.column_stack([keys, values]))
            order = np.lexsort(table.T[::-1])  # Equal keys side by side, the least value first.
            first = np.diff(table[order, :-1], axis=0, prepend=-1).any(axis=1)
            table[order, -1] = table[order[first], -1][np.cumsum(first) - 1]
            with route.answering(table[:, -1]) as lowest:
                return lowest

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


class Route:
    """The way of some rows, each to the rank in `homes`, and of an answer to each."""

    def __init__(self, ranks: World, homes: Array) -> None:
        self._forest = PETSc.SF().create(ranks.comm)  # One root on every rank, and a leaf for each row.
        self._forest.setGraph(1, None, np.column_stack([homes, 0 * homes]).astype(PETSc.IntType).ravel())
        self._forest.setUp()
        self._leaving, self._arriving = len(homes), int(self._forest.computeDegree()[0])

    def send(self, X: Array) -> Array:
        """The rows that come to this rank."""
        transfer = _transfer(X, self._arriving)
        self._forest.gatherBegin(*transfer)
        self._forest.gatherEnd(*transfer)
        return transfer[-1]

    @contextmanager
    def answering(self, X: Array) -> Iterator[Array]:
        """Give a row for each that came. Those for this rank arrive while the body runs, and may be read after it."""
        transfer = _transfer(X, self._leaving)
        self._forest.scatterBegin(*transfer)
        yield transfer[-1]
        self._forest.scatterEnd(*transfer)

    def destroy(self) -> None:
        self._forest.destroy()


class Halo:
    """The rows of a block that other ranks own and this one reads. `numbers` are their places in the whole block."""

    def __init__(self, ranks: World, starts: Array, numbers: Array) -> None:
        self.numbers, self._route = numbers, Route(ranks, owners(starts, numbers))
        self._asked = self._route.send(numbers.astype(np.int64)) - starts[ranks.index]

    def fetching(self, X: Array) -> AbstractContextManager[Array]:
        """The rows, which arrive while the body runs and may be read after it."""
        return self._route.answering(X[self._asked])

    def fetch(self, X: Array) -> Array:
        """The rows."""
        with self.fetching(X) as received:
            return received


def owners(starts: Array, numbers: Array) -> Array:
    """The range between `starts` that each number lies in."""
    return np.searchsorted(starts, numbers, "right") - 1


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


def _transfer(X: Array, count: int) -> tuple[Any, Array, Array]:
    """MPI's type for a row of X, the rows, and room for so many more."""
    return _row_type(prod(X.shape[1:]) * X.itemsize), np.ascontiguousarray(X), np.empty((count, *X.shape[1:]), X.dtype)


@cache
def _row_type(size: int) -> Any:
    """A row of so many bytes."""
    return MPI.INT.Create_contiguous(size // MPI.INT.size).Commit()

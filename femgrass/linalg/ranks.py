"""What the solver knows of a distributed run. `parallel.world` and `parallel.matrix` supply it; nothing here needs MPI.

Every process runs the same method on its own rows of each block. They stay in step because every decision is made from
numbers that came through `Ranks`, and so are the same everywhere.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from femgrass.base.files import PathLike
from femgrass.linalg.types import Array, Matrix


class Ranks:
    """The processes that share the rows of each block. Here there is one."""

    index = 0
    count = 1

    def sum(self, local: Array) -> Array:
        """The sum of a small array over all processes."""
        return local

    def max(self, local: Array) -> Array:
        """Its entrywise maximum."""
        return local

    def together(self) -> AbstractContextManager[None]:
        """Work without communication that may fail on some processes only. If it does, all of them raise."""
        return nullcontext()

    def any(self, flag: object) -> bool:
        """Whether the flag is true on some process."""
        return bool(self.max(np.array([float(bool(flag))]))[0])

    def own_file(self, path: PathLike, index: int | None = None) -> Path:
        """The file for one process's part of something: modes.vtu becomes modes.2-of-4.vtu."""
        whole, index = Path(path), self.index if index is None else index
        return whole if self.count == 1 else whole.with_name(f"{whole.stem}.{index + 1}-of-{self.count}{whole.suffix}")


class Split(ABC):
    """A sparse matrix whose rows and columns are shared among processes. All of them must make the same calls."""

    ranks: Ranks
    dtype: np.dtype
    shape: tuple[int, int]
    """The rows and columns of this process, which may have none."""
    nnz: float
    """The stored entries of the average process."""

    @abstractmethod
    def operator(self, compiled: bool | None) -> Callable[..., Array]:
        """The product with a block, called as `linalg.operator.Operator` is."""

    @abstractmethod
    def scaled(self, left: Array, right: Array | None, dtype: np.dtype | None) -> "Split":
        """diag(left) S diag(right)."""

    @abstractmethod
    def shifted(self, M: Matrix, shift: float) -> "Split":
        """S + σM."""

    @abstractmethod
    def adjoint(self) -> "Split":
        """Sᴴ."""

    @abstractmethod
    def absolute_row_sums(self) -> Array:
        """Σⱼ |sᵢⱼ| for each row i."""

    @abstractmethod
    def row_maxima(self) -> Array:
        """maxⱼ |sᵢⱼ| for each row i."""

    @abstractmethod
    def diagonal_like(self, values: Array) -> "Split":
        """diag(values), shared as S is."""


def ranks_of(matrix: Matrix) -> Ranks:
    """The processes that share a matrix."""
    return matrix.ranks if isinstance(matrix, Split) else Ranks()

"""What a library must provide to serve as the sparse LDLᵀ."""

from typing import NamedTuple, Protocol

from femgrass.linalg.types import Array, BlockMap, Matrix


class Cost(NamedTuple):
    """Of one factorisation. A core does about 10¹⁰ of these operations in a second."""

    bytes: float
    operations: float
    entries: float
    """Of L. A solve takes four operations for each, per column."""


class Backend(Protocol):
    """The symbolic analysis of a real symmetric pattern: CSR, sorted, with both triangles and the whole diagonal."""

    def factorise(self, K: Matrix, scale: Array) -> tuple[int, BlockMap] | None:
        """The number of negative eigenvalues of K, and R ↦ K⁻¹R; None at a zero pivot.

        diag(scale) K diag(scale) has entries of order 1. The caller checks the result.
        """

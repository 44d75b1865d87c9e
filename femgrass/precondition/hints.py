"""What a mesh knows and bare matrices do not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from femgrass.linalg.types import Array, BlockMap, Matrix


@dataclass(frozen=True, eq=False)
class Hints:
    """Hints for the preconditioner and the start. All are optional, and all refer to the free unknowns."""

    prolongations: Sequence[Matrix] = ()
    """Exact prolongations of full column rank, finest first: from degree 1 to degree p, then each refinement."""
    near_kernel: Array | None = None
    """The modes of least energy, such as rigid-body motions, as columns. The default is the constant."""
    block_size: int = 1
    """Unknowns per node, interleaved."""
    laplacian: Callable[[], Matrix] | None = None
    """Assembles the diffusion term alone."""
    points: Array | None = None
    """The position of each unknown, n × d."""
    inverse: Callable[[Matrix], BlockMap] | None = None
    """K ↦ B⁻¹ ≈ K⁻¹ for K = A + σM, where the equation needs more than the plain multigrid cycle."""
    patches: Callable[[], tuple[Matrix, Matrix]] | None = None
    """For elements of high degree: the unknowns round each vertex and those inside each cell, as sparse rows."""
    kernel: Matrix | None = None
    """Independent sparse columns Y with AY = 0 that are no modes."""
    kernel_inverse: Callable[[Matrix], Callable[[Array, float], Array]] | None = None
    """S ↦ ((R, η) ↦ S⁻¹R to the relative error η in energy) for S = YᴴMY, where a factorisation would be slow."""
    shift: float | None = None
    """The σ to start from, where A is singular and the equation knows the size of its lowest positive eigenvalues."""
    levels: Callable[[Matrix, "Hints"], list[Any]] | None = None
    """Builds the levels of multigrid in place of `hierarchy`, as a distributed matrix needs."""
    earlier_modes: Callable[[], Array] | None = None
    """Makes a block of the lowest modes of nearby problems in a sweep, which the start may overwrite."""
    aggregates: dict[int, Matrix] | None = None
    """Those of the other problems in a sweep, by the unknowns of their level. Multigrid adds any that are missing."""
    assembled: bool = False
    """Whether the matrices are femgrass's own. Then neighbours lie close in memory, and M is a mass."""
    definite: bool = True
    """False if M is not positive definite, as in buckling. The user's matrices are tested for that."""

"""The levels of multigrid for a distributed matrix: the mesh's exact prolongations, and GAMG's below them.

As with pyamg, the library builds the levels and `Multigrid` runs the cycle. PETSc's own cycle smooths one column at a
time, so its messages would grow with k. Any other PETSc preconditioner, such as hypre's, is applied by PETSc.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from femgrass.base.errors import InputError
from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import is_large
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.parallel.matrix import SplitMatrix, identity
from femgrass.parallel.world import temporary, through_petsc
from femgrass.precondition.hierarchy import COARSEST, Level, require_positive_diagonal
from femgrass.precondition.hints import Hints

_PREFIX = "femgrass_"  # Of our entries in PETSc's options.
_DEPENDENT = 1e-24  # The squared sine below which a mode adds only rounding to the others.
_FITTED = 1e-6  # The relative residual to which a coarse level gets the near-kernel.
_GAMG = {
    "pc_gamg_coarse_eq_limit": COARSEST,
    "pc_gamg_threshold": 0.02,  # Weak couplings must not join aggregates, or stretched cells spoil them.
}


class _SplitLevel(Level):
    @cached_property
    def restriction(self) -> Matrix:
        assert self.P is not None
        return self.P.adjoint()

    def coarsen(self, matrix: Matrix) -> Matrix:
        return matrix.projected(self.P)


def split_hierarchy(K: Matrix, hints: Hints) -> list[Level]:
    """The levels, finest first. A last level that is small enough to be solved directly lies on the first rank."""
    levels: list[Level] = [_SplitLevel(K, is_large(K))]
    require_positive_diagonal(levels)
    for P in hints.prolongations:
        if levels[-1].size > COARSEST:
            _descend(levels, P)
            if hints.near_kernel is not None and levels[-1].size > COARSEST:
                hints = replace(hints, near_kernel=_coefficients(levels[-2], hints.near_kernel))
    if levels[-1].size > COARSEST:
        for P in _aggregations(levels[-1].K, hints):
            if levels[-1].size > COARSEST:
                levels[-1].algebraic = True
                _descend(levels, P)
    elif len(levels) == 1:
        _descend(levels, identity(K.ranks, K.shape[0]))
    return levels


def chosen_type() -> str:
    """The type of preconditioner that PETSc's option -femgrass_pc_type names."""
    return str(PETSc.Options(_PREFIX).getString("pc_type", "gamg"))


def petsc_preconditioner(K: Matrix, hints: Hints) -> BlockMap:
    """R ↦ B⁻¹R by the PETSc preconditioner of `chosen_type` for K."""
    require_positive_diagonal([Level(K, False)])
    with _described(K, hints) as mat:
        try:
            pc = _set_up(mat.copy())
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc cannot set up -{_PREFIX}pc_type {chosen_type()}: {cause}") from None
    return partial(through_petsc, K.ranks, pc.matApply)


def _descend(levels: list[Level], P: SplitMatrix) -> None:
    level = levels[-1]
    level.P = P.gathered() if P.columns <= COARSEST else P
    levels.append(_SplitLevel(level.coarse_matrix(), level.compiled))
    require_positive_diagonal(levels)


def _coefficients(level: Level, modes: Array) -> Array:
    """C with PC ≈ modes, by least squares. PᴴP is as well conditioned as a mass matrix."""
    P, R = level.P, level.restriction
    assert P is not None
    C = np.zeros((P.shape[1], modes.shape[1]), np.result_type(P.dtype, modes))
    for step in conjugate_gradients(lambda X: R @ (P @ X), np.copy, R @ modes, Metric(ranks=level.ranks)):
        C += step.length * step.direction
        if step.error.max() < _FITTED**2:
            break
    return C


def _aggregations(K: SplitMatrix, hints: Hints) -> list[SplitMatrix]:
    """GAMG's prolongations, finest first; none if nothing couples."""
    options = PETSc.Options(_PREFIX)
    for name, value in _GAMG.items():
        if not options.hasName(name):
            options[name] = value
    with _described(K, hints) as mat, temporary(_set_up(mat)) as pc:
        return [SplitMatrix.of(K.ranks, pc.getMGInterpolation(i)) for i in range(pc.getMGLevels() - 1, 0, -1)]


def _set_up(mat: Any) -> Any:
    pc = PETSc.PC().create(mat.comm)
    pc.setOptionsPrefix(_PREFIX)
    pc.setOperators(mat)
    pc.setType("gamg")
    pc.setFromOptions()
    pc.setUp()
    return pc


@contextmanager
def _described(K: SplitMatrix, hints: Hints) -> Iterator[Any]:
    """K for PETSc, with its block size and its modes of least energy."""
    with K.petsc(hints.block_size) as mat:
        if hints.near_kernel is not None:
            vectors = [_vector(mat, mode) for mode in _orthonormal(hints.near_kernel, K.ranks).T]
            mat.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=mat.comm))
        yield mat


def _orthonormal(modes: Array, ranks: Ranks) -> Array:
    """An orthonormal basis of their span, as PETSc demands. Gram-Schmidt, twice, keeps the translations first."""
    Q, metric = modes[:, :0], Metric(ranks=ranks)
    for x in modes.T[:, :, None]:
        before = metric.dots(x, x)
        for _ in range(2):
            x = x - Q @ metric.pairing(Q, x)
        if (after := metric.dots(x, x)) > _DEPENDENT * before:
            Q = np.hstack([Q, x / np.sqrt(after)])
    return Q


def _vector(mat: Any, values: Array) -> Any:
    vector = mat.createVecRight()
    vector.array[:] = np.asarray(values)
    return vector

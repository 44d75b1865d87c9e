"""The preconditioners that a user can name or bring."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from femgrass.base.errors import InputError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.ranks import Split
from femgrass.linalg.sparse import diagonal_like, shifted
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.factorisation import affordable, beats_multigrid, exact_inverse
from femgrass.precondition.hierarchy import Level, hierarchy, require_positive_diagonal
from femgrass.precondition.multigrid import Multigrid
from femgrass.precondition.structure import Structure
from femgrass.solvers.inputs import for_blocks
from femgrass.solvers.shift import Family


def has_entries(pencil: Pencil) -> bool:
    """Whether A and M are matrices, not mere operators."""
    return all(sp.issparse(S) or isinstance(S, Split) for S in (pencil.A.matrix, pencil.M.matrix))


def family(pencil: Pencil, structure: Structure, choice: Any, method: str | None) -> Family:
    """The family for a `preconditioner` option. "laplacian" and "jacobi-davidson" start from multigrid."""
    if isinstance(choice, Family):
        return choice
    if choice is not None and not isinstance(choice, str):
        return fixed(users_own(choice, pencil.rows))
    if choice == "none" or (choice is None and not has_entries(pencil)):
        return fixed(np.copy)
    if not has_entries(pencil):
        raise InputError(f"the {choice} preconditioner needs the entries of A and M, not a LinearOperator")
    A, M = pencil.A.matrix, pencil.M.matrix
    if choice == "jacobi":
        return Family(lambda shift: _jacobi(Level(shifted(A, M, shift), False)))
    automatic = choice is None and method is None
    if choice == "exact" or (automatic and beats_multigrid(A)):
        return _inverses(A, M, exact_inverse)
    return _inverses(A, M, lambda K: Multigrid(hierarchy(K, structure, pencil.A.compiled)), may_factorise=automatic)


def _inverses(A: Matrix, M: Matrix, invert: Callable[[Matrix], BlockMap], may_factorise: bool = False) -> Family:
    """Exact or approximate inverses of A + σM."""

    def filled(well: Array) -> Family:
        depth = np.maximum(-(A @ np.ones(len(well))).real, 0)  # Diffusion has no row sums: the lumped potential.
        return _inverses(shifted(A, diagonal_like(A, depth * well), 1.5), M, invert, may_factorise)

    return Family(
        lambda shift: invert(shifted(A, M, shift)),
        natural=True,
        rescue=lambda: _inverses(A, M, exact_inverse) if may_factorise and affordable(A) else None,
        filled=filled,
    )


def fixed(precondition: BlockMap) -> Family:
    """The same B for every shift, which then only sets the yardstick of the residuals."""
    return Family(lambda _: precondition)


def users_own(given: Any, rows: int) -> BlockMap:
    """R ↦ B⁻¹R from a matrix, a LinearOperator or a function of a block, checked on every call."""
    apply: Callable[[Array], Any]
    if hasattr(given, "shape") and hasattr(given, "__matmul__"):
        if tuple(given.shape) != (rows, rows):
            raise InputError(f"the preconditioner has shape {tuple(given.shape)}; it must be {(rows, rows)}")
        apply = (for_blocks(given) if isinstance(given, LinearOperator) else given).__matmul__
    elif callable(given):
        apply = given
    else:
        raise InputError("preconditioner must be a name, a matrix, a LinearOperator or a function of a block")

    def precondition(R: Array) -> Array:
        view = R.view()
        view.flags.writeable = hasattr(given, "shape")  # A function that works in place would spoil the residual.
        W = np.asarray(apply(view))
        if W.shape != R.shape or not np.can_cast(W.dtype, R.dtype, "same_kind"):
            raise InputError(f"the preconditioner turned a {R.dtype} block {R.shape} into a {W.dtype} one {W.shape}")
        if not np.isfinite(W.sum()):
            raise InputError("the preconditioner gave values that are not finite")
        return np.array(W, R.dtype, copy=np.may_share_memory(W, R) or not W.flags.writeable or None)

    return precondition


def _jacobi(level: Level) -> BlockMap:
    require_positive_diagonal([level])
    diagonal = level.diagonal[:, None]
    return lambda R: R / diagonal

"""The preconditioners that a user can name or bring."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.linalg.inputs import users_preconditioner
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.ranks import Split
from femgrass.linalg.sparse import diagonal_like, shifted
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.factorisation import affordable, beats_multigrid, exact_inverse
from femgrass.precondition.hierarchy import Level, hierarchy, require_positive_diagonal
from femgrass.precondition.multigrid import Multigrid
from femgrass.precondition.shift import Family
from femgrass.precondition.structure import Structure


def has_entries(pencil: Pencil) -> bool:
    """Whether A and M are matrices, not mere operators."""
    return all(sp.issparse(S) or isinstance(S, Split) for S in (pencil.A.matrix, pencil.M.matrix))


def family(pencil: Pencil, structure: Structure, choice: Any, method: str | None) -> Family:
    """The family for a `preconditioner` option. "laplacian" and "jacobi-davidson" start from multigrid."""
    if isinstance(choice, Family):
        return choice
    if choice is not None and not isinstance(choice, str):
        return fixed(users_preconditioner(choice, pencil.rows))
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
    invert = structure.inverse or (lambda K: Multigrid(hierarchy(K, structure, pencil.A.compiled)))
    return _inverses(A, M, invert, may_factorise=automatic)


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


def _jacobi(level: Level) -> BlockMap:
    require_positive_diagonal([level])
    diagonal = level.diagonal[:, None]
    return lambda R: R / diagonal

"""The preconditioners that a user can name or bring."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.inputs import users_preconditioner
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import diagonal_like, diagonal_matrix, diagonal_of, has_entries, shifted
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.chebyshev import ChebyshevFilter, is_diffusive, suits_filter
from femgrass.precondition.factorisation import affordable, beats_multigrid, exact_inverse
from femgrass.precondition.hierarchy import Level, hierarchy, require_positive_diagonal
from femgrass.precondition.hints import Hints
from femgrass.precondition.schwarz import cycle
from femgrass.precondition.shift import Factory

_OVERFILL = 1.5  # A lumped potential falls short of the consistent one on some modes.


def factory(pencil: Pencil, hints: Hints, choice: Any, method: str | None) -> Factory:
    """The factory for a `preconditioner` option. "laplacian" and "jacobi-davidson" start from multigrid."""
    A, M = pencil.A.matrix, pencil.M.matrix
    if isinstance(choice, Factory):
        return choice
    if choice is not None and not isinstance(choice, str):
        return fixed(users_preconditioner(choice, pencil.rows))
    if choice == "none" or (choice is None and not has_entries(A, M)):
        return fixed(np.copy)
    if not has_entries(A, M):
        raise InputError(f"the {choice} preconditioner needs the entries of A and M, not a LinearOperator")
    jacobi = Factory(lambda shift: _jacobi(pencil, shift))
    if choice == "jacobi":
        return jacobi
    automatic = choice is None and method is None
    if factorises(A, choice, method):
        return _inverses(A, M, exact_inverse)
    invert = hints.inverse or (lambda K: cycle(hierarchy(K, hints, pencil.A.compiled), hints))
    cycles = _inverses(A, M, invert, may_factorise=automatic)
    if not (automatic and hints.definite and hints.inverse is None and suits_filter(pencil)):
        return cycles

    def filtered(fallback: Callable[[], Factory | None]) -> Factory:
        return replace(jacobi, fallback=fallback, directions=ChebyshevFilter(pencil))

    first = replace(cycles, without_levels=partial(filtered, cycles.fallback))
    known = hints.assembled or hints.near_kernel is not None
    return first if known or is_diffusive(pencil) else filtered(lambda: first)


def factorises(A: Matrix, choice: Any, method: str | None) -> bool:
    """Whether B is exact from the start."""
    return choice == "exact" if isinstance(choice, str) else choice is None and method is None and beats_multigrid(A)


def _inverses(A: Matrix, M: Matrix, invert: Callable[[Matrix], BlockMap], may_factorise: bool = False) -> Factory:
    """Exact or approximate inverses of A + σM."""

    def without_wells(well: Array) -> Factory:
        depth = np.maximum(-(A @ np.ones(len(well))).real, 0)  # Diffusion has no row sums: the lumped potential.
        return _inverses(shifted(A, diagonal_like(A, depth * well), _OVERFILL), M, invert, may_factorise)

    return Factory(
        lambda shift: invert(shifted(A, M, shift)),
        inverts=True,
        exact=invert is exact_inverse,
        fallback=lambda: _inverses(A, M, exact_inverse) if may_factorise and affordable(A) else None,
        without_wells=without_wells,
    )


def fixed(precondition: BlockMap) -> Factory:
    """The same B for every shift, which then only sets the scale of the residuals."""
    return Factory(lambda _: precondition)


def _jacobi(pencil: Pencil, shift: float) -> BlockMap:
    A = pencil.A.matrix
    require_positive_diagonal([level := Level(diagonal_like(A, diagonal_of(A) + shift * pencil.masses), False)])
    return Operator(diagonal_matrix(1 / level.diagonal), pencil.A.compiled)

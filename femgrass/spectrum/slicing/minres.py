"""Shifted solves without a factorisation: Paige and Saunders' MINRES, with a definite preconditioner."""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap
from femgrass.spectrum.slicing.staircase import Mark

_MOST_STEPS = 30_000
_ASIDE = 1e-6 / np.pi  # Of its size. A target is often an eigenvalue, where there is no solution, but this is none.


def minres(K: BlockMap, precondition: BlockMap, R: Array, tol: float) -> Array:
    """K⁻¹R for a Hermitian K, each column to this relative residual in the preconditioner's norm."""

    def dots(X: Array, Y: Array) -> Array:
        return np.einsum("ij,ij->j", X.conj(), Y).real

    def inverse(x: Array) -> Array:
        return np.divide(1, x, out=np.zeros(len(x)), where=x != 0)

    Z = precondition(R)
    if (dots(R, Z) < 0).any():
        raise InputError("the preconditioner is not positive definite")
    beta = first = residual = np.sqrt(dots(R, Z))
    X, previous, D, older = np.zeros((4, *R.shape), np.result_type(R, Z))
    (c, s), (c_old, s_old) = [(np.ones(len(beta)), np.zeros(len(beta)))] * 2  # The last two Givens rotations.
    for _ in range(_MOST_STEPS):
        if not (running := abs(residual) > tol * first).any():
            return X
        V, Q = Z * (running * inverse(beta)), R * (running * inverse(beta))  # A column that has ended is zero.
        R = K(V) - previous * beta
        R -= Q * (alpha := dots(V, R))
        Z = precondition(R)
        following = np.sqrt(abs(dots(R, Z)))
        diagonal = c * alpha - s * c_old * beta
        scale = inverse(np.hypot(diagonal, following))
        D, older = (V - D * (s * alpha + c * c_old * beta) - older * (s_old * beta)) * scale, D
        c_old, s_old, c, s = c, s, diagonal * scale, following * scale
        X += D * (c * residual)
        residual, previous, beta = -s * residual, Q, following
    raise InputError(
        f"without a factorisation, A − σM could not be solved in {_MOST_STEPS:,} steps; give the entries of A and M, "
        "or a better preconditioner"
    )


class Uncounted:
    """Stands in for `Counts` where nothing can be factorised. Its marks allow any number of modes on both sides."""

    def __init__(self, pencil: Pencil, precondition: BlockMap, scale: float, tol: float) -> None:
        self._pencil, self._precondition, self.scale, self._tol = pencil, precondition, scale, tol
        self._taken: set[float] = set()

    def factors(self, sigma: float, sign: int = 1) -> tuple[Mark, BlockMap]:
        """A shift at σ or just beside it, and the solver there."""
        self._taken.add(at := sigma if sigma in self._taken else sigma + sign * _ASIDE * max(abs(sigma), self.scale))

        pencil = self._pencil

        def shifted(X: Array) -> Array:
            return pencil.unforced(pencil.residual(X, np.full(X.shape[1], at)))

        return Mark(at, pencil.size), lambda R: minres(shifted, self._precondition, pencil.unforced(R), self._tol)

"""Projections Π = I − Y(CY)⁺C onto the null space of C, along the directions Y."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import adjoint
from femgrass.linalg.ldl.factor import Analysis, factorise
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr, product, scaled
from femgrass.linalg.types import Array, Matrix

Inverse = Callable[[Array, float], Array]
"""(R, η) ↦ (CY)⁺R, to the relative error η or better."""

DEPENDENT = 1e-12  # An eigenvalue of CY, with a unit diagonal, that may be a rounded zero.
_INDEPENDENT = 1e-9  # One that is so far above it that each pass of refinement gains three digits.
_PASSES = 5


@dataclass(eq=False)
class Projection:
    """C and Y are both sparse or both dense. The `rank` of C may be less than its rows."""

    C: Matrix
    Y: Matrix
    inverse: Inverse
    rank: int

    def __call__(self, X: Array, eta: float = 0, overwrite: bool = False) -> Array:
        """ΠX, whose columns meet the constraints."""
        C, Y = self._operators
        X = np.asarray(X, np.result_type(X, C.dtype, Y.dtype), order="C")
        return Y(self.inverse(C(X), eta), -1, [(1, X)], out=X if overwrite else None)

    def adjoint(self, R: Array, eta: float = 0) -> Array:
        """ΠᴴR: residuals without the forces Cᴴμ that the constraints exert. CY must be Hermitian."""
        C, Y = self._adjoints
        R = np.asarray(R, np.result_type(R, C.dtype, Y.dtype))
        return C(self.inverse(Y(R), eta), -1, [(1, R)])

    @cached_property
    def _operators(self) -> tuple[Operator, Operator]:
        return Operator(self.C), Operator(self.Y)

    @cached_property
    def _adjoints(self) -> list[Operator]:
        return [Operator(csr(S.T.conj()) if sp.issparse(S) else adjoint(S)) for S in (self.C, self.Y)]


def along_kernel(Y: Matrix, M: Matrix, invert: Callable[[Matrix], Inverse] | None) -> Projection:
    """The M-orthogonal projection off independent sparse columns."""
    S = product(C := product(csr(Y.T.conj()), M), Y)
    if invert is not None:
        return Projection(C, Y, invert(S), Y.shape[1])
    factors = factorise(S)
    return Projection(C, Y, lambda R, _: factors(R), Y.shape[1])


def sparse_projection(C: Matrix, Y: Matrix, name: str) -> Projection:
    """For a semidefinite CY with no zero on its diagonal. C and Y are scaled to make that diagonal 1."""
    scale = 1 / np.sqrt(C.multiply(Y.T).sum(axis=1).real)
    C, Y = scaled(C, scale), scaled(Y, np.ones(Y.shape[0]), scale)
    S = csr(C @ Y)
    analysis = Analysis(S, sp.eye_array(S.shape[0], format="csr"))
    factors = analysis.factorise(_INDEPENDENT)
    if not (small := factors.negative):
        factors = analysis.factorise(0)
        return Projection(C, Y, lambda R, _: factors(R), S.shape[0])
    factors = analysis.factorise(DEPENDENT)
    if factors.negative != small:
        raise InputError(
            f"{name} is too close to rank-deficient for double precision, but not exactly so; leave out what nearly "
            "repeats, or give it with all its digits"
        )

    def refined(R: Array, _: float) -> Array:
        X = factors(R)
        for _ in range(_PASSES - 1):
            X += factors(R - S @ X)
        return X

    return Projection(C, Y, refined, S.shape[0] - small)


def dense_projection(C: Array, Y: Array) -> Projection:
    """For independent rows."""
    inverse = np.linalg.inv(C @ Y)
    return Projection(C, Y, lambda R, _: inverse @ R, len(C))

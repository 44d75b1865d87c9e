"""The Rayleigh-Ritz step of LOBPCG, on a basis that stays M-orthonormal.

Follows Hetmaniuk and Lehoucq (2006) and Duersch, Shao, Yang and Gu (2018). It departs in storing only X and P, not
their images under A and M: the projection of the pencil on [X P] is known from the last step.
The rounding that this lets through is tracked, and the projection is computed afresh before it matters.
"""

import numpy as np
from scipy.linalg import solve_triangular

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import Buffer, adjoint, combine, hermitian, recombine
from femgrass.linalg.definite import MassError
from femgrass.linalg.dense import graded_eigh
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import ROUNDOFF
from femgrass.linalg.types import Array

_INDEPENDENT = 1e-6  # Least squared sine between W and the basis that Gram matrices alone can handle.
_MOST_NOISE = 1e-6  # Of a Ritz value, from cancellation in the projection. Later steps mend so much.
_PENALTY = 1e18  # So far above the lower modes, a residual's rounding along them would outweigh it under B⁻¹.
_MOST_DRIFT = 1e-11  # From orthonormality. The square of the default tol is ten times smaller.


class Subspace:
    """Up to `width` Ritz vectors X with values θ, and the last search directions P."""

    def __init__(self, pencil: Pencil, width: int, dtype: np.dtype) -> None:
        self.pencil, self.width = pencil, width
        self._X, self._P = (Buffer().block(pencil.rows, width, dtype) for _ in range(2))
        self.X, self.P = self._X[:, :0], self._P[:, :0]
        self.theta = np.empty(0)
        self.squared_residuals, self.residuals = np.full((2, width), np.inf)  # rᴴB⁻¹r, and its relative root.
        self._A = np.empty((0, 0), dtype)  # [X P]ᴴA[X P]
        self._drift = np.empty((0, 0), dtype)  # Estimates [X P]ᴴM[X P] − I.

    def room(self) -> tuple[Array, Array]:
        """Two blocks of scratch while the space is empty. The first can then be passed to `advance`."""
        return self._P, self._X

    def residual(self, first: int, out: Array) -> Array:
        """AX − MXθ from this column on."""
        R = self.pencil.residual(self.X[:, first:], self.theta[first:], out=out)
        if len(jumps := np.flatnonzero(abs(self.theta[1:]) > _PENALTY * np.maximum.accumulate(abs(self.theta))[:-1])):
            soft, stiff = self.X[:, : jumps[-1] + 1], R[:, max(jumps[-1] + 1 - first, 0) :]
            stiff -= self.pencil.M(soft) @ self.pencil.metric.pairing(soft, stiff)
        return R

    def correct(self, overlap: Array) -> None:
        """Take XᴴR for the last columns of X, which is the error in the projection of A."""
        m, locked = len(self.theta), len(self.theta) - overlap.shape[1]
        self._A[:m, locked:m] = overlap + np.diag(self.theta)[:, locked:]
        # Each entry is known from two residuals. That of the smaller |θ| has the smaller rounding error.
        known, size = self._A[:m, :m], np.where(np.arange(m) < locked, np.inf, abs(self.theta))
        self._A[:m, :m] = hermitian(np.where(size <= size[:, None], known, adjoint(known)))
        self.theta = self._A.diagonal()[:m].real.copy()

    def mixing(self) -> Array:
        """How far each θ would move if the block were rotated to remove the couplings that `correct` has found."""
        m = len(self.theta)
        couplings, gaps = abs(self._A[:m, :m]) * (1 - np.eye(m)), abs(self.theta - self.theta[:, None])
        return (couplings * (couplings / np.maximum(np.maximum(gaps, couplings), np.finfo(float).tiny))).sum(axis=0)

    def advance(self, W: Array, locked: int | None = None) -> None:
        """Replace X by the lowest Ritz vectors in span[X P W], and P by the change of all but the first `locked`.

        Without `locked` no P is kept. W may be overwritten.
        """
        basis = [self.X, self.P]
        if self._drift.diagonal().real.max(initial=0) > _MOST_DRIFT:
            self._refresh()
        AW, MW = self.pencil.project([*basis, W], W)
        T, sines = _complement(MW)
        if sines[0] < _INDEPENDENT:  # Orthogonalise W itself; what is still dependent after that is dropped.
            recombine([*basis, W], T / np.sqrt(np.maximum(sines, 1e-14)), W, W[:, :0])
            W = self.pencil.feasible(W)  # The step above has magnified its errors.
            AW, MW = self.pencil.project([*basis, W], W)
            T, sines = _complement(MW)
        keep, known = sines >= _INDEPENDENT, len(self._A)
        T = np.hstack([np.eye(len(T), known), T[:, keep] / np.sqrt(sines[keep])])
        A = np.hstack([np.vstack([self._A, adjoint(AW[:known])]), AW])
        values, Z = graded_eigh(hermitian(adjoint(T) @ A @ T))
        basis, norms = [*basis, W], np.append(np.ones(known), abs(MW[known:].diagonal()))
        ritz = T @ Z  # The Ritz vectors in the basis.
        if (ROUNDOFF * (np.sqrt(abs(A.diagonal())) @ abs(ritz)) ** 2 > _MOST_NOISE * abs(values)).any():
            S, values, U = self._separated(basis, ritz)
            basis, A, Z, ritz = [S, W[:, :0], W[:, :0]], np.diag(values), Z @ U, np.eye(len(values))
            known, norms, self._drift = 0, np.ones(len(values)), np.empty((0, 0))

        m = min(self.width, len(values))
        Q = np.linalg.qr(adjoint(Z[m if locked is None else locked : m, m:]))[0]
        C = np.hstack([ritz[:, :m], ritz[:, m:] @ Q])
        self.X, self.P, self.theta = self._X[:, :m], self._P[:, : Q.shape[1]], values[:m]
        recombine(basis, C, self.X, self.P)
        self._A = hermitian(adjoint(C) @ A @ C)
        self._drift = adjoint(C[:known]) @ self._drift @ C[:known] + 2 * ROUNDOFF * (adjoint(C) * norms) @ C

    def _separated(self, basis: list[Array], ritz: Array) -> tuple[Array, Array, Array]:
        """All Ritz vectors and values, and the rotation from the given ones, for a basis with very stiff directions.

        The small eigenvalues are then lost in the projection. Each pass forms the vectors, and projects on them anew.
        """
        S, rotation = combine(*zip(basis, np.split(ritz, np.cumsum([X.shape[1] for X in basis[:-1]])), strict=True)), 1
        for _ in range(2):
            A, M = self.pencil.metric.pairings((S, self.pencil.A(S)), (S, self.pencil.M(S)))
            T = _orthonormaliser(M)
            values, Z = graded_eigh(hermitian(adjoint(T) @ A @ T))
            S, rotation = combine((S, T @ Z), out=S), np.dot(rotation, Z)
        return S, values, np.asarray(rotation)

    def _refresh(self) -> None:
        basis = [self.X, self.P, self.P[:, :0]]  # Three blocks, as the kernels have been compiled for.
        A, M = (
            np.hstack(part) for part in zip(*(self.pencil.project(basis, S) for S in basis if S.shape[1]), strict=True)
        )
        T = _orthonormaliser(M)
        recombine(basis, T, self.X, self.P)
        self._A, self._drift = hermitian(adjoint(T) @ A @ T), np.zeros_like(self._drift)


def _orthonormaliser(gram: Array) -> Array:
    """L⁻ᴴ. Being triangular, it mixes no column into an earlier one."""
    return adjoint(solve_triangular(np.linalg.cholesky(hermitian(gram)), np.eye(len(gram)), lower=True))


def _complement(MW: Array) -> tuple[Array, Array]:
    """From [S W]ᴴMW with S orthonormal: T for which [S W]T is orthogonal, also to S, and its squared norms."""
    if not np.isfinite(MW).all():
        raise InputError("the matrices or the preconditioner gave values that are not finite")
    known = len(MW) - MW.shape[1]
    norms = np.sqrt(abs(MW[known:].diagonal()))
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    G = MW[:known] * scale
    sines, V = np.linalg.eigh(hermitian(MW[known:]) * scale * scale[:, None] - adjoint(G) @ G)
    if sines[0] < -1e-3:
        raise MassError
    return np.vstack([-G @ V, scale[:, None] * V]), sines

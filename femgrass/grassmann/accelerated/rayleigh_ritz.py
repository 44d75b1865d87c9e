"""The Rayleigh-Ritz step of LOBPCG, on a basis that stays M-orthonormal.

Follows Hetmaniuk and Lehoucq (2006) and Duersch, Shao, Yang and Gu (2018). It departs in storing only X and P, not
their images under A and M: the projection of the pencil on [X P] is known from the last step.
The rounding that this lets through is tracked, and the projection is computed afresh before it matters.
"""

import numpy as np
from scipy.linalg import solve_triangular

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import Buffer, adjoint, hermitian, recombine
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array

_INDEPENDENT = 1e-6  # Least squared sine between W and the basis that Gram matrices alone can handle.
_MOST_DRIFT = 1e-11


class Subspace:
    """Up to `width` Ritz vectors X with values θ, and the last search directions P."""

    def __init__(self, pencil: Pencil, width: int, dtype: np.dtype) -> None:
        self.pencil, self.width = pencil, width
        self._X, self._P = (Buffer().block(pencil.rows, width, dtype) for _ in range(2))
        self.X, self.P = self._X[:, :0], self._P[:, :0]
        self.theta = np.empty(0)
        self._A = np.empty((0, 0), dtype)  # [X P]ᴴA[X P]
        self._drift = np.empty((0, 0), dtype)  # Estimates [X P]ᴴM[X P] − I.

    def room(self) -> tuple[Array, Array]:
        """Two blocks of scratch while the space is empty. The first can then be passed to `advance`."""
        return self._P, self._X

    def correct(self, overlap: Array) -> None:
        """Take XᴴR for the last columns of X, which is the error in the projection of A."""
        m, locked = len(self.theta), len(self.theta) - overlap.shape[1]
        self._A[:m, locked:m] = overlap + np.diag(self.theta)[:, locked:]
        self._A[locked:m, :m] = adjoint(self._A[:m, locked:m])
        self.theta = self._A.diagonal()[:m].real.copy()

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
            AW, MW = self.pencil.project([*basis, W], W)
            T, sines = _complement(MW)
        keep, known = sines >= _INDEPENDENT, len(self._A)
        T = np.hstack([np.eye(len(T), known), T[:, keep] / np.sqrt(sines[keep])])
        A = np.hstack([np.vstack([self._A, adjoint(AW[:known])]), AW])
        values, Z = _lowest_first(hermitian(adjoint(T) @ A @ T), self.width)

        m = min(self.width, len(values))
        Q = np.linalg.qr(adjoint(Z[m if locked is None else locked : m, m:]))[0]
        C = T @ np.hstack([Z[:, :m], Z[:, m:] @ Q])
        self.X, self.P, self.theta = self._X[:, :m], self._P[:, : Q.shape[1]], values[:m]
        recombine([*basis, W], C, self.X, self.P)
        self._A = hermitian(adjoint(C) @ A @ C)
        norms = np.append(np.ones(known), abs(MW[known:].diagonal()))
        self._drift = adjoint(C[:known]) @ self._drift @ C[:known] + 2e-16 * (adjoint(C) * norms) @ C

    def _refresh(self) -> None:
        basis = [self.X, self.P, self.P[:, :0]]  # Three blocks, as the kernels have been compiled for.
        A, M = (
            np.hstack(part) for part in zip(*(self.pencil.project(basis, S) for S in basis if S.shape[1]), strict=True)
        )
        T = adjoint(solve_triangular(np.linalg.cholesky(hermitian(M)), np.eye(len(M)), lower=True))
        recombine(basis, T, self.X, self.P)
        self._A, self._drift = hermitian(adjoint(T) @ A @ T), np.zeros_like(self._drift)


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
        raise InputError("M is not positive definite")
    return np.vstack([-G @ V, scale[:, None] * V]), sines


def _lowest_first(H: Array, wanted: int) -> tuple[Array, Array]:
    """The eigenpairs of H, the lowest of them accurate even if the highest are larger by many orders.

    LAPACK's errors are relative to the largest eigenvalue. So where that dwarfs the wanted ones (jumps, graded meshes),
    the inverse of the shifted matrix is diagonalised instead; Cholesky's errors are relative to each row's own size.
    """
    values, Z = np.linalg.eigh(H)
    if len(values) <= wanted or values[-1] < 1e5 * (scale := abs(values[:wanted]).max()):
        return values, Z
    shift = 2 * scale + 1e-14 * values[-1]
    inverse = solve_triangular(np.linalg.cholesky(H + shift * np.eye(len(H))), np.eye(len(H)), lower=True)
    Z = np.linalg.eigh(adjoint(inverse) @ inverse)[1][:, ::-1]
    return (adjoint(Z) @ H @ Z).diagonal().real, Z

"""Davidson's method, for an operator whose products cost more than all else: a Fock operator, or a Hessian.

It is the subspace acceleration of `lobpcg`, but keeps the image of each basis vector and has no guard vectors, so a
step takes one product for each mode. A full basis restarts from the last two iterates, as LOBPCG does at every step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femgrass.linalg.types import Array, BlockMap

_INDEPENDENT = 1e-8  # The least part of a new vector that must lie outside the basis.


class Ritz(NamedTuple):
    """Values θ, vectors x, and the square of each residual in the B⁻¹ norm."""

    values: Array
    vectors: Array
    errors: Array
    active: Array  # Whether each is still to be improved. The caller may clear entries.


def davidson(A: BlockMap, M: BlockMap, precondition: BlockMap, W: Array, room: int) -> Iterator[Ritz]:
    """Towards as many of the lowest eigenpairs as the real start W has columns, in a basis of `room` times that many.

    The iterates stay in the span of W and the range of the preconditioner. They end when that is exhausted.
    """
    k, size = W.shape[1], 0
    V, AV = (np.empty((len(W), room * k), order="F") for _ in range(2))
    H, C = np.zeros((room * k, room * k)), np.zeros((0, 0))
    while (grown := _extend(V, size, W, M)) > size:
        del W
        AV[:, size:grown] = A(V[:, size:grown])
        H[size:grown, :grown] = AV[:, size:grown].T @ V[:, :grown]
        H[:size, size:grown] = H[size:grown, :size].T
        values, vectors = np.linalg.eigh(H[:grown, :grown])
        previous, C, size = np.pad(C, ((0, grown - size), (0, 0))), vectors[:, :k], grown
        X, R = (_times(block[:, :size], C) for block in (V, AV))
        R -= M(X) * values[:k]
        W = precondition(R)
        errors = abs(np.einsum("ni,ni->i", R, W))
        del R
        yield Ritz(values[:k], X, errors, active := np.ones(len(errors), bool))
        del X
        W = W if active.all() else W[:, active]
        if size + W.shape[1] > room * k:
            Q = np.linalg.qr(np.hstack([C, previous]))[0]
            for block in (V, AV):
                block[:, : Q.shape[1]] = _times(block[:, :size], Q)
            H[: Q.shape[1], : Q.shape[1]], C, size = Q.T @ H[:size, :size] @ Q, Q.T @ C, Q.shape[1]


def _extend(V: Array, size: int, W: Array, M: BlockMap) -> int:
    """Append the columns of W to the first `size` of V, M-orthonormally. Returns the new size."""
    for column in W.T:
        w, basis = V[:, size : size + 1], V[:, :size]
        w[:, 0] = column
        before = np.vdot(w, M(w))
        for _ in range(2 if size else 0):
            w -= _times(basis, basis.T @ M(w))
        if (after := np.vdot(w, M(w))) > _INDEPENDENT**2 * before:
            w /= np.sqrt(after)
            size += 1
    return size


def _times(V: Array, C: Array) -> Array:
    """VC, column-major as V is."""
    return C.T.dot(V.T).T

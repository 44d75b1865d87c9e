"""Approximate eigenpairs from inside the spectrum, and their errors as the matrices themselves show them.

Let x = Σ cⱼuⱼ have the Rayleigh quotient θ and the residual r, and let w = (A − σM)⁻¹r. Its coefficients are
cⱼ(λⱼ − θ)/(λⱼ − σ), so with d = |θ − σ| the error Σ |cⱼ|²(λⱼ − θ) is at most |wᴴr| + ‖w‖²(d + d²/gap). That is Temple's
inequality, and without a gap d‖w‖ is Weinstein's. Neither needs M⁻¹, nor trusts the iteration that found x.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from femgrass.linalg.blocks import combine, hermitian
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap

_SAFETY = 4  # The gap is an estimate, and the errors of a cluster's members may add up.
_LEAST_LEVEL = 1e-3  # Where σ all but equals an eigenvalue, its residual is measured against this share of it.


class Pairs(NamedTuple):
    """Ascending values, and for each its vector, relative residual and error. The error leaves out rounding."""

    values: Array
    vectors: Array
    residuals: Array
    errors: Array
    neighbours: tuple[float, float] = (-np.inf, np.inf)
    """Estimates of the next eigenvalue on either side."""

    def part(self, start: int, stop: int) -> "Pairs":
        """Those from `start` to before `stop`."""
        line = np.concatenate([self.neighbours[:1], self.values, self.neighbours[1:]])
        values, vectors, residuals, errors = (x[..., start:stop] for x in self[:4])
        return Pairs(values, vectors, residuals, errors, (line[start], line[start + len(values) + 1]))

    def nearest(self, target: float, k: int) -> int:
        """Where the k nearest to the target start. Of two that are as near, the lower is taken."""
        return int((self.values[k:] - target < target - self.values[: max(len(self.values) - k, 0)]).sum())


def joined(parts: Sequence[Pairs], pencil: Pencil) -> Pairs:
    """The pairs of slices that follow each other."""
    if len(parts) == 1:
        return parts[0]
    empty = Pairs(np.empty(0), np.empty((pencil.rows, 0), pencil.dtype), np.empty(0), np.empty(0))
    values, vectors, residuals, errors = (np.concatenate([part[i] for part in (empty, *parts)], -1) for i in range(4))
    if (np.diff(values) < 0).any():  # By rounding, where a cut has passed through a cluster.
        order = np.argsort(values, kind="stable")
        values, vectors, residuals, errors = (x[..., order] for x in (values, vectors, residuals, errors))
    ends = parts or [empty]
    return Pairs(values, vectors, residuals, errors, (ends[0].neighbours[0], ends[-1].neighbours[1]))


def dots(X: Array, Y: Array) -> Array:
    """|xⱼᴴyⱼ| for each column j."""
    return abs(np.einsum("ij,ij->j", X.conj(), Y))


def orthogonalised(pencil: Pencil, X: Array, others: Sequence[Array]) -> Array:
    """X without its parts along these M-orthonormal blocks."""
    MX = pencil.M(X) if others else X
    for Y in others:
        X = combine((X, 1), (Y, -pencil.metric.pairing(Y, MX)))
    return X


def rayleigh_ritz(pencil: Pencil, X: Array) -> tuple[Array, Array]:
    """The Ritz values and vectors in the span of X."""
    A, M = pencil.metric.pairings((X, pencil.A(X)), (X, pencil.M(X)))
    theta, U = eigh(hermitian(A), hermitian(M))
    return theta, combine((X, U))


def measured(
    pencil: Pencil,
    X: Array,
    sigma: float,
    solve: BlockMap,
    neighbours: tuple[float, float],
    scale: float,
    indefinite: bool,
) -> tuple[Pairs, Array]:
    """The Ritz pairs in the span of X, and the corrections W: X − W is a step of inverse iteration."""
    metric, (theta, X) = pencil.metric, rayleigh_ritz(pencil, X)
    R, MX = pencil.residual(X, theta), pencil.M(X)
    coupling = metric.pairing(X, R)  # What rounding has left undone of the Rayleigh-Ritz step.
    W = solve(R := combine((R, 1), (MX, -coupling), out=R))
    W = combine((W, 1), (X, -metric.pairing(MX, W)), out=W)
    squares, energy = dots(W, pencil.M(W)), dots(W, R)
    d, gap = abs(theta - sigma), np.minimum(theta - neighbours[0], neighbours[1] - theta)
    if indefinite:  # A is the metric then, and no eigenvalue is nearer to the negative ones than to zero.
        squares, gap = np.maximum(squares, dots(W, pencil.A(W)) / theta), np.minimum(gap, theta)
    temple = np.divide(squares * d**2, gap, out=np.full(len(d), np.inf), where=gap > 0)
    errors = _SAFETY * (energy + squares * d + np.minimum(temple, d * np.sqrt(squares)))
    residuals = np.sqrt(squares) * d / np.maximum(d, _LEAST_LEVEL * np.maximum(abs(theta), scale))
    return Pairs(theta, X, residuals, errors + np.linalg.norm(coupling, axis=0), neighbours), W

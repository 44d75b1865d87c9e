"""Knyazev's LOBPCG: the paper's subspace acceleration, with the exact minimum over the last two iterates and B⁻¹R.

Guard vectors beyond the k wanted ones widen the gap that sets the rate. The first guard must itself come close to an
eigenvector: that shows a lower mode that the start lacks, and tells whether k cuts a multiple eigenvalue.
Modes that have converged are locked softly: they stay in the Rayleigh-Ritz step but cost no cycle.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.jacobi_davidson import jacobi_davidson
from femgrass.grassmann.objective import Iterate
from femgrass.linalg.blocks import Buffer
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array

_GUARD_TOL = (2e-3, 2e-2)  # The first guard follows tol within this range. Above it, missed modes go unnoticed.

Directions = Callable[[Array, Array, Array, int, float], Array]
"""R, W = B⁻¹R, θ, k and the factor by which R must yet fall ↦ directions that are better than W."""

Search = tuple[Array, Array, Callable[[Array], Array]]
"""XᴴR and each rᴴB⁻¹r, from one reduction; and θ ↦ directions like B⁻¹R, which holds until B is used again."""


class Preconditioner(Protocol):
    """B⁻¹, which may adapt itself to the Ritz values."""

    hard_locked: int
    """So many of the lowest modes are locked for good, since B no longer serves them."""

    def __call__(self, R: Array, out: Array | None = None) -> Array: ...

    def search(self, X: Array, R: Array, out: Array | None = None) -> Search: ...

    def sizes(self, X: Array, theta: Array) -> Array: ...

    def review(self, space: Subspace, k: int, converged: int, rate: float, done: bool) -> bool: ...


def plain_search(metric: Metric, X: Array, R: Array, W: Array) -> Search:
    """The search along W = B⁻¹R itself."""
    squares, overlap = metric.pairings((W, R), (X, R))
    return overlap, abs(squares.diagonal()), lambda _: W


def block_width(k: int, size: int) -> int:
    """The wanted modes and their guards. The kernels take as long for a few columns fewer than a multiple of eight."""
    least = k + max(4, k // 5)
    return min(size, least + -least % 8)


def residual_targets(k: int, tol: float) -> Array:
    """For the wanted modes and the first guard."""
    return np.append(np.full(k, max(tol, 1e-100)), np.clip(tol, *_GUARD_TOL))


def lobpcg(
    space: Subspace, B: Preconditioner, k: int, tol: float, davidson: bool = False, directions: Directions | None = None
) -> Iterator[Iterate]:
    """The iterates from the Ritz vectors in `space`, which each step overwrites."""
    pencil, buffers = space.pencil, (Buffer(), Buffer())
    residuals, worst = space.residuals, np.inf
    locked = hard_locked = 0
    targets = residual_targets(k, tol)[: space.width]
    while True:
        X, theta = space.X[:, locked:], space.theta[locked:]
        R, W = (buffer.block(len(X), X.shape[1], X.dtype) for buffer in buffers)
        R = space.residual(locked, out=R)
        overlap, squares, search = B.search(space.X, R, out=W)
        space.correct(overlap)
        space.squared_residuals[locked:] = squares
        residuals[locked:] = np.sqrt(squares / B.sizes(space.X, space.theta)[locked:])

        excess = residuals[: len(targets)] / targets
        previous, worst = worst, excess.max()
        converged = int(np.argmin(np.append(excess[: min(k, space.width - 1)] < 0.5, False)))
        before, done = B.hard_locked, worst <= 1
        if (done and locked > hard_locked) or B.review(space, k, converged, worst / previous, done):
            hard_locked = B.hard_locked if B.hard_locked != before else hard_locked
            locked, worst = (
                hard_locked,
                np.inf,
            )  # Locked modes have turned a little since, or B has changed: measure again.
            continue
        order = np.argsort(space.theta[:k], kind="stable")  # The correction can swap equal values.
        rotation = None if (order == np.arange(k)).all() else np.eye(k)[:, order]
        energy = float(space.theta[:k].sum())
        guard = float(residuals[k]) if (excess[k:] > 1).any() else 0
        yield Iterate(space.X[:, :k], energy, space.theta[order], residuals[order], rotation, guard)

        W = jacobi_davidson(pencil, B, space.X, theta, R) if davidson else search(theta)
        R, W = (Y[:, max(converged - locked, 0) :] for Y in (R, W))
        space.advance(directions(R, W, space.theta, k, worst) if directions else W, converged)
        locked = hard_locked if worst * worst / previous < 2 else converged  # The last iteration measures all.

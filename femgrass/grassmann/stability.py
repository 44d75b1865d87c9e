"""Is a stationary point a minimum? The paper's theorem assumes so: a Hessian that is positive on the tangent space.

Descent keeps every symmetry of its start, and so can end at a saddle. The Hessian is X ↦ (I − Dᴴ)(G′(Φ)X − MXΛ) for the
gradient G(Φ) = A(Φ)Φ. Its products are differences of G, so an energy need supply nothing more.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from femgrass.grassmann.accelerated.davidson import davidson
from femgrass.grassmann.geometry import geodesic_from, restricted, tangent
from femgrass.grassmann.loop import deferred_interrupt
from femgrass.grassmann.objective import Objective
from femgrass.grassmann.result import Record, Result
from femgrass.linalg.blocks import combine
from femgrass.linalg.types import Array, BlockMap

_DIFFERENCE = 1e-7  # The step of a difference quotient: near the root of the rounding error, as energies may be rough.
MOST_SADDLES = 10
_SETTLED = 0.1  # A negative direction with the amplitude a in x leaves a residual of aθ. The search ends at this a.
_ROOM = 4  # Tangent vectors in the basis. With their images they take less memory than the history of DIIS.
_ANGLES = 0.025 * 2.0 ** np.arange(7)  # Up to a right angle, beyond which a geodesic turns back.

Resume = Callable[[Array, tuple[Record, ...]], Result]
"""Minimise from a block, and add to this history."""


class Curvature(NamedTuple):
    """The least that a search found, its direction, and whether the energy is convex; None if the search was cut."""

    value: float
    direction: Array
    convex: bool | None


def lowest_curvature(
    J: Objective, Phi: Array, start: Array, flat: float, most: int, G: BlockMap | None = None
) -> Curvature:
    """The Hessian's lowest eigenpair, for J's gradient or for G, in so many steps. Within `flat` of zero is zero.

    A tangent block is one real vector to the eigensolver, since the Hessian of a complex energy is only real-linear.
    """
    if Phi.shape[0] == Phi.shape[1]:  # The manifold is one point.
        return Curvature(np.inf, start, True)
    gradient, precondition = G or (lambda X: J.energy(X)[1]), restricted(J.metric, Phi, J.precondition)
    Lambda = J.metric.pairing(Phi, here := gradient(Phi))

    def hessian(X: Array) -> Array:
        change = gradient(Phi + _DIFFERENCE * X)
        change -= here
        return combine((change, 1 / _DIFFERENCE), (J.metric.dual(X), -Lambda), out=change)

    def vector(X: Array) -> Array:
        return np.asarray(X, Phi.dtype).ravel("F").view(float)[:, None]

    def block(x: Array) -> Array:
        return np.ascontiguousarray(x[:, 0]).view(Phi.dtype).reshape(Phi.shape, order="F")

    def on_vectors(function: BlockMap) -> BlockMap:
        return lambda x: vector(function(block(x)))

    H, M, B_inverse = map(on_vectors, (hessian, J.metric.dual, precondition))
    steps = davidson(H, M, B_inverse, vector(tangent(J.metric, Phi, start)), _ROOM)
    del start
    with deferred_interrupt() as interrupted:
        for (theta,), x, (error,), _ in islice(steps, most):
            unit = np.vdot(M(x), on_vectors(J.precondition)(M(x)))  # So the scale of B does not matter.
            if (settled := np.sqrt(error / unit) < max(_SETTLED * abs(theta), flat)) or interrupted.is_set():
                break
    return Curvature(float(theta), block(x), False if theta < -flat else True if settled else None)


def below_saddle(J: Objective, state: Result, direction: Array) -> Array | None:
    """The lowest of a few points on the geodesic in a direction of negative curvature; None if none is lower."""
    path, lowest, best = geodesic_from(J.metric, state.vectors, direction), state.energy, None
    for angle in _ANGLES:
        if (energy := J.energy(Phi := path(angle))[0]) < lowest:
            lowest, best = energy, Phi
        elif best is not None:
            break
    return best


def judged(state: Result, convex: bool | None) -> Result:
    """The result with the Hessian's verdict."""
    notes = {
        True: (),
        False: ("this is a saddle of the energy, not a minimum, and descent from it did not end at one",),
        None: ("the Hessian's lowest eigenvalue was not found, so this may be a saddle of the energy",),
    }
    return replace(state, verified=convex, verification="hessian", warnings=(*state.warnings, *notes[convex]))


def local_minimum(J: Objective, state: Result, resume: Resume, curvature: Callable[[Result], Curvature]) -> Result:
    """Leave each saddle downhill and go on."""
    for saddles in range(MOST_SADDLES + 1):
        if not state.converged:
            return state
        _, direction, convex = curvature(state)
        if convex is not False or saddles == MOST_SADDLES or (Phi := below_saddle(J, state, direction)) is None:
            break
        del direction
        state = resume(Phi, state.history)
    return judged(state, convex)

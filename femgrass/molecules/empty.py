"""The search for an empty orbital below the highest occupied one."""

import numpy as np

from femgrass.grassmann.geometry import restricted
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, BlockMap
from femgrass.molecules.energy.total import Hamiltonian

LEVEL_NOISE = 1e-3  # hartree; orbital energies nearer than this count as equal
_MOST_STEPS = 40


def lowest_empty(A: Hamiltonian, precondition: BlockMap, highest: float, seed: int) -> tuple[float, Array]:
    """Davidson's method, from a random start towards the lowest eigenpair of A(Φ) among those orthogonal to Φ.

    A share w of a state below the highest occupied level ε leaves a residual of about √w (θ − ε) at the Rayleigh
    quotient θ. The search ends when that rules out w > 1e-4, or has found θ < ε and settled.
    """
    space, metric = A.orbitals.space, Metric(A.orbitals.space.M)
    precondition = restricted(metric, A.orbitals.Phi, precondition)
    w = precondition(metric.dual(precondition(_noise(A, seed))))
    basis, images = (np.empty((space.size, _MOST_STEPS), order="F") for _ in range(2))
    projection = np.zeros((_MOST_STEPS, _MOST_STEPS))
    for m in range(_MOST_STEPS):
        for _ in range(2 if m else 0):
            w -= basis[:, :m].dot(metric.pairing(basis[:, :m], metric.dual(w)))
        V, AV = basis[:, : m + 1], images[:, : m + 1]
        V[:, m:] = w / np.sqrt(metric.gram(w))
        AV[:, m:] = A(V[:, m:])
        projection[m, : m + 1] = AV[:, m] @ V
        levels, C = np.linalg.eigh(projection[: m + 1, : m + 1], UPLO="L")
        theta, x = float(levels[0]), V.dot(C[:, :1])
        r = AV.dot(C[:, :1]) - theta * metric.dual(x)
        w = precondition(r)
        if np.sqrt(abs(np.vdot(r, w))) < 0.01 * max(abs(theta - highest), 10 * LEVEL_NOISE):
            break
    return theta, x


def _noise(A: Hamiltonian, seed: int) -> Array:
    """White noise, confined to the molecule by the highest orbitals' density, holds every symmetry."""
    space, top = A.orbitals.space, A.orbitals.values[-8:]
    envelope = np.sqrt(np.einsum("iq,iq->q", top, top) / space.weights)
    return space.load(np.random.default_rng(seed).standard_normal((1, len(envelope))), envelope)

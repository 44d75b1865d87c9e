"""The lowest empty orbitals: eigenpairs of A(Φ) that are orthogonal to the occupied ones of their spin."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from femgrass.base.memory import require_memory
from femgrass.grassmann.accelerated.davidson import davidson
from femgrass.grassmann.geometry import restricted, tangent
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array
from femgrass.molecules.energy.total import Hamiltonian

MOST_EMPTY = 50
_SHIFT = 0.2  # hartree; of the preconditioner, between a valence orbital's kinetic energy and the vacuum's
_SPACING = 0.02  # hartree; typical of empty levels. A residual r moves a level by r² over this.
_ADMIXTURE = (
    0.3  # Of the next few antibonding orbitals to each, since atomic orbitals may have them in the wrong order.
)
_NEXT_FEW = 4
_FRONTIER = 8  # The highest so many orbitals say where the molecule is.
_MOST_STEPS = 100
_ROOM = 8  # Basis vectors for each vector that is followed.


class Empty(NamedTuple):
    """Levels, ascending, with their orbitals and spins."""

    energies: Array
    vectors: Array
    spins: Array


def empty_orbitals(A: Hamiltonian, count: int, antibonding: Array, seed: int) -> Empty:
    """So many of each spin."""
    spins, rng = range(2 // A.orbitals.occupation), np.random.default_rng(seed)
    energies, vectors = zip(*(_of_spin(A, spin, count, antibonding, rng) for spin in spins), strict=True)
    labels, order = np.repeat(spins, list(map(len, energies))), np.argsort(np.hstack(energies), kind="stable")
    return Empty(np.hstack(energies)[order], np.hstack(vectors)[:, order], labels[order])


def _of_spin(
    A: Hamiltonian, spin: int, count: int, antibonding: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Compact antibonding orbitals and diffuse ones hardly overlap, so a search from one kind stays with it.

    Both kinds are followed, each vector until it has converged or cannot fall among the lowest any more.
    """
    space, system, metric = A.orbitals.space, A.energy.system, Metric(A.orbitals.space.M)
    require_memory(8.0 * space.size * 2 * count * (2 * _ROOM + 4), f"a search for {count} empty orbitals")
    occupied = A.orbitals.Phi[:, A.orbitals.columns.get(spin, slice(0))]
    smooth = space.preconditioner(np.array([_SHIFT]))
    compact = antibonding[:, 0 if spin else system.unpaired :][:, : count + _NEXT_FEW]
    shape = compact.shape[1], min(count, compact.shape[1])
    compact = compact @ (np.eye(*shape) + _ADMIXTURE * rng.standard_normal(shape))
    start = np.asfortranarray(np.hstack([compact, smooth(metric.dual(smooth(_noise(A, count, rng))))]))
    if occupied.size:
        start, smooth = tangent(metric, occupied, start), restricted(metric, occupied, smooth)
    for ritz in islice(davidson(lambda X: A(X, spin), metric.dual, smooth, start, _ROOM), _MOST_STEPS):
        margin = np.maximum(ritz.values - ritz.values[:count][-1], 0)
        ritz.active[:] = ritz.errors / _SPACING > system.accuracy + margin
    return ritz.values[:count], ritz.vectors[:, :count]


def _noise(A: Hamiltonian, count: int, rng: np.random.Generator) -> Array:
    """White noise, confined to the molecule by the highest orbitals' density, holds every symmetry."""
    space, top = A.orbitals.space, A.orbitals.values[-_FRONTIER:]
    envelope = np.sqrt(np.einsum("iq,iq->q", top, top) / space.weights)
    return space.load(rng.standard_normal((count, len(envelope))), envelope)

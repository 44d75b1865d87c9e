"""How much of a body's mass each mode sets moving."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femgrass.fem.assembly.vector import integrals
from femgrass.fem.sample import Sample, samples
from femgrass.fem.space import Space
from femgrass.fem.structural.results import in_space
from femgrass.linalg.types import Array

_SPIN = np.cross(np.eye(3)[:, None], np.eye(3))  # The rotation about axis a moves a point x by Σ x_r SPIN[a, r].


def inertia(
    space: Space, modes: Array, density: Callable[[Sample], Array], metres: float, total: Callable[[Array], Array]
) -> dict[str, Any]:
    """The fields of `Vibrations` for these modes. `total` sums over the ranks that share the body."""
    d, order = space.mesh.dimension, 2 * space.element.degree + 2
    origin = total(space.points.sum(axis=0)) / total(np.array([space.size]))  # It keeps digits in a distant body.

    def weights(sample: Sample) -> Array:
        arms = sample.x - origin[:, None, None]
        return density(sample) * np.concatenate([np.ones_like(arms[:1]), arms])

    sums = integrals(space, samples(space.mesh, order), weights, 1 + d)
    masses, mass = sums[:, 0], total(sums[:, :1].sum(axis=0))  # ∫ρφ and ∫ρ
    offset = total(sums[:, 1:].sum(axis=0)) / mass
    moments = metres * (sums[:, 1:] - masses[:, None] * offset)  # ∫ρφ (x − centroid)
    squares = total((moments * metres * (space.points - origin - offset)).sum(axis=0))  # As x = Σ x_i φ_i.

    u, moving = in_space(modes), in_space(np.ones((1, *modes.shape[1:-1], 1)))[0, :, 0]
    turning = np.einsum("arc,rcm->am", _SPIN[:, :d], np.tensordot(moments.T, u, 1))
    return {
        "participation_factors": total(np.vstack([np.tensordot(masses, u, 1), turning])).T,
        "total_masses": np.concatenate([mass * moving, np.einsum("arc,r,c->a", _SPIN[:, :d] ** 2, squares, moving)]),
        "centroid": origin + offset,
    }

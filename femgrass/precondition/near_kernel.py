"""What the user can tell multigrid about bare matrices of elasticity: the modes of least energy, or the nodes."""

from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.inputs import block
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hints import Hints


def rigid_motions(x: Array) -> Array:
    """The near-kernel of elasticity (point, component, motion): translations along each axis, then rotations."""
    count, d = x.shape
    translations = np.broadcast_to(np.eye(d), (count, d, d))
    rotations = np.cross(np.eye(3), np.pad(x, ((0, 0), (0, 3 - d)))[:, None]).swapaxes(1, 2)
    return np.concatenate([translations, rotations[:, :d, 3 - d * (d - 1) // 2 :]], axis=2)


def rigid_near_kernel(points: Array) -> Array:
    """The rigid motions (interleaved component, motion) of these points, all of one size."""
    x = points - points.mean(axis=0)
    return rigid_motions(x / (abs(x).max() or 1)).reshape(x.size, -1)


def users_hints(A: Matrix, near_kernel: Any, coordinates: Any) -> Hints:
    """The hints from the arguments of `eigensolve` of these names."""
    n = A.shape[0]
    if near_kernel is not None and coordinates is not None:
        raise InputError("give near_kernel or coordinates, not both: the coordinates stand for the rigid-body modes")
    if near_kernel is not None:
        modes = block("near_kernel", near_kernel, n)
        if modes.dtype.kind == "c" and np.dtype(A.dtype).kind != "c":
            raise InputError("near_kernel is complex, but A is real")
        return Hints(near_kernel=modes)
    if coordinates is None:
        return Hints()
    points = block("coordinates", coordinates)
    if 2 * len(points) == n and points.shape[1] == 3 and not np.ptp(points[:, 2]):  # As files give a flat mesh.
        points = points[:, :2]
    if points.dtype.kind == "c" or points.shape[1] > 3 or points.size != n:
        raise InputError(
            f"coordinates needs a row for each node whose displacements (x, y, z) are consecutive unknowns, so {n:,} "
            f"real numbers in all; its shape is {points.shape}. For any other numbering give near_kernel"
        )
    d = points.shape[1]
    return Hints(near_kernel=rigid_near_kernel(points), block_size=d, points=points.repeat(d, axis=0))

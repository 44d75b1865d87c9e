"""Local coordinate systems. Angles are in degrees."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import Array

_PARALLEL = 1e-12  # The sine below which rounding alone sets the normal of two directions


class Frame(NamedTuple):
    """A right-handed Cartesian frame."""

    origin: Array
    axes: Array
    """One to a row."""

    def to_global(self, points: Array) -> Array:
        return self.origin + points @ self.axes

    def to_local(self, points: Array) -> Array:
        return (points - self.origin) @ self.axes.T


def frame_through(origin: Array, on_axis: Array, in_plane: Array, axis: int = 0) -> Frame:
    """The frame with this axis through one point, and the next axis on the side of another."""
    along, beside = on_axis - origin, in_plane - origin
    normal = np.cross(along, beside)
    if not np.linalg.norm(normal) > _PARALLEL * np.linalg.norm(along) * np.linalg.norm(beside):
        raise InputError("the three points that define a coordinate system lie on one line")
    axes = np.array([along, np.cross(normal, along), normal])
    return Frame(origin, np.roll(axes / np.linalg.norm(axes, axis=1, keepdims=True), axis, axis=0))


def from_cylindrical(r: Array, azimuth: Array, z: Array) -> Array:
    return np.stack([r * cosdg(azimuth), r * sindg(azimuth), z], axis=-1)


def from_spherical(r: Array, polar: Array, azimuth: Array) -> Array:
    """The polar angle counts from the z-axis."""
    return from_cylindrical(r * sindg(polar), azimuth, r * cosdg(polar))

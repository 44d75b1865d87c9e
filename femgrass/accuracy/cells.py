"""What the estimates and the bounds need to know of the cells."""

import numpy as np

from femgrass.fem.sample import Sample, samples
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh

_DIGITS = 1e-12  # Of its coordinates. A cell of this size has four digits left for its shape.
_UNDERFLOW = 1e-30  # Of the mesh's width. Products of its powers stay in range.
_STRAIGHT = 1e-13  # Of the coordinates: the bulge that writing them leaves.


def squared_diameters(sample: Sample, a: Array) -> Array:
    """h²/a for each cell. For a matrix a, the longest edge in the coordinates that turn the operator into −Δ."""
    kind = KINDS[sample.mesh.kind]
    a = a.mean(axis=-2)
    if a.ndim == 1:
        edges = sample.nodes[:, kind.edges[:, 1]] - sample.nodes[:, kind.edges[:, 0]]
        return (edges**2).sum(axis=0).max(axis=0) / a
    inverse = sample.inverse.mean(axis=-2)
    metric = np.linalg.inv(np.einsum("ai...,ij...,bj...->...ab", inverse, a, inverse))
    edges = kind.corners[kind.edges[:, 1]] - kind.corners[kind.edges[:, 0]]
    return np.einsum("ea,cab,eb->ec", edges, metric, edges).max(axis=0)


def is_curved(mesh: Mesh) -> bool:
    """Whether any cell is bent. Meshers write quadratic cells for polygons too, with 16 digits or fewer."""
    if mesh.midpoints is None:
        return False
    return any(_bulge(sample) > _STRAIGHT * np.abs(mesh.points).max() for sample in samples(mesh, 0))


def _bulge(sample: Sample) -> float:
    ends = KINDS[sample.mesh.kind].edges
    return float(np.abs(sample.nodes[:, -len(ends) :] - sample.nodes[:, ends].mean(axis=2)).max())


def least_sizes(mesh: Mesh, finest: float) -> Array:
    """For each vertex, the size below which a cell's coordinates have too few digits, or its volume underflows."""
    return np.maximum(
        _DIGITS * abs(mesh.points).max(axis=1), max(finest, _UNDERFLOW) * np.ptp(mesh.points, axis=0).max()
    )


def too_small(mesh: Mesh, finest: float = 0) -> Array:
    """The cells that cannot be divided."""
    return np.ptp(mesh.points.T[:, mesh.cells.T], axis=1).max(axis=0) < least_sizes(mesh, finest)[mesh.cells[:, 0]]

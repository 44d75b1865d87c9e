"""What the estimates and the bounds need to know of the cells."""

import numpy as np

from femgrass.fem.sample import Sample, samples
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh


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
    return any(_bulge(sample) > 1e-13 * np.abs(mesh.points).max() for sample in samples(mesh, 0))


def _bulge(sample: Sample) -> float:
    ends = KINDS[sample.mesh.kind].edges
    return float(np.abs(sample.nodes[:, -len(ends) :] - sample.nodes[:, ends].mean(axis=2)).max())


def least_sizes(mesh: Mesh) -> Array:
    """For each vertex, the size below which a cell's coordinates have too few digits, or its volume underflows."""
    return np.maximum(1e-12 * abs(mesh.points).max(axis=1), 1e-30 * np.ptp(mesh.points, axis=0).max())


def too_small(mesh: Mesh) -> Array:
    """The cells that cannot be divided."""
    return np.ptp(mesh.points.T[:, mesh.cells.T], axis=1).max(axis=0) < least_sizes(mesh)[mesh.cells[:, 0]]

"""Lengths, areas and volumes of straight and curved cells in any ambient dimension."""

import numpy as np
from skfem.quadrature import get_quadrature

from femgrass.mesh.kinds import Array, Kind

NEGLIGIBLE = 1e-9
"""A share of a length or a measure that may be rounding: far above a double's, and far below any feature."""


def stretch(tangents: Array) -> Array:
    """det J from tangents (..., direction, coordinate), with its sign; √det(JᵀJ) on curves and surfaces in space."""
    dimension, ambient = tangents.shape[-2:]
    a = tangents[..., 0, :]
    if dimension == 1:
        return a[..., 0] if ambient == 1 else np.linalg.norm(a, axis=-1)
    b = tangents[..., 1, :]
    if ambient == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    normal = np.cross(a, b)
    return np.linalg.norm(normal, axis=-1) if dimension == 2 else np.einsum("...i,...i", normal, tangents[..., 2, :])


def stretches(kind: Kind, nodes: Array) -> tuple[Array, Array]:
    """`stretch` (cell, point) at the points of a rule that integrates det J exactly, and the rule's weights."""
    curved = nodes.shape[1] > len(kind.corners)
    if kind.simplex and not curved:
        return stretch(nodes[:, 1:] - nodes[:, :1])[:, None], np.array([1 / [1, 2, 6][kind.dimension - 1]])
    X, weights = get_quadrature(kind.linear.refdom, 5 if curved else 3)
    gradients = kind.shapes(X.T, curved=curved)[1]
    tangents = np.tensordot(nodes - nodes[:, :1], gradients, (1, 2))  # The shift keeps digits far from the origin.
    return stretch(np.moveaxis(tangents, 1, -1)), weights


def place(points: Array) -> str:
    """The centre of some points, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in np.atleast_2d(points).mean(axis=0)) + ")"

"""Straight cells that stand for a round shape: notice them, and say how far off their eigenvalues are."""

import numpy as np
from scipy.sparse import csr_array

from femgrass.accuracy.cells import is_curved
from femgrass.accuracy.shape.sensitivity import relative_change
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.structural.outline import CORNER, STRAIGHT, Outline, arcs
from femgrass.grassmann.options import Options
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.mesh.topology import find_rows, incidence


def chord_warnings(given: Discretisation, k: int, options: Options) -> list[str]:
    """A warning with the distance to the eigenvalues of the smooth shape, if the mesh looks like a sampled one."""
    if not (shifts := _shifts(given.mesh)).any():
        return []
    return [
        "the mesh looks like a curved shape sampled by straight cells. The error estimates are for those; the smooth "
        f"shape's eigenvalues differ by up to about {relative_change(given, [shifts], k, options)[0]:.1e} more. If you "
        "mean that shape, give curved cells or its CAD file"
    ]


def _shifts(mesh: Mesh) -> Array:
    """From each quadratic node to the smooth shape."""
    points, nodes = quadratic_nodes(mesh)
    inner, shifts = nodes[:, mesh.cells.shape[1] :], np.zeros_like(points)
    if mesh.dimension == mesh.points.shape[1] == 2:
        shifts[inner] = arcs(Outline(mesh, mesh.boundary))[1] - points[inner]
        return shifts
    if is_curved(mesh):
        return shifts
    edges = mesh.cells[:, KINDS[mesh.kind].edges].reshape(-1, 2)
    if mesh.dimension == 1:
        shifts[inner.ravel()] = _bulges(mesh.points, edges)
        return shifts
    triangles = mesh.boundary.vertices if mesh.dimension == 3 else mesh.cells
    ends = triangles[:, KINDS["triangle"].edges]
    chords = np.diff(mesh.points[ends], axis=2)[:, :, 0]
    normals, sampled = _corner_normals(mesh, triangles)
    first, second = normals[sampled][:, KINDS["triangle"].edges].transpose(2, 0, 1, 3)
    # The middle of the cubic that leaves each end in its tangent plane
    rise = sum(sign * n * (chords[sampled] * n).sum(axis=2, keepdims=True) for sign, n in ((-1, first), (1, second)))
    middles = inner.ravel()[find_rows(ends[sampled].reshape(-1, 2), edges)]
    np.add.at(shifts, middles, np.reshape(rise, (-1, 3)) / 8)
    shifts /= np.bincount(middles, minlength=len(points)).clip(1)[:, None]
    if mesh.dimension == 2 and (bulges := _bulges(mesh.points, rim := mesh.boundary.vertices)).any():
        shifts[inner.ravel()[find_rows(rim, edges)]] = bulges
    return shifts


def _bulges(points: Array, segments: Array) -> Array:
    """From the middle of each segment to the curve in space, if that turns a little at both of its ends."""
    chords = points[segments[:, ::-1]] - points[segments]  # (segment, end, coordinate)
    lengths = np.linalg.norm(chords, axis=2, keepdims=True)
    inward, spans = np.zeros_like(points), np.zeros((len(points), 1))
    np.add.at(inward, segments, chords / lengths)
    np.add.at(spans, segments, lengths)
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(inward, axis=1) / 2, 1))[segments]
    smooth = (np.bincount(segments.ravel())[segments] == 2) & (turns > STRAIGHT) & (turns < CORNER)
    curvatures = 2 * inward[segments] / spans[segments]
    return -(curvatures * lengths**2).mean(axis=1) / 8 * smooth.all(axis=1, keepdims=True)


def _corner_normals(mesh: Mesh, triangles: Array) -> tuple[Array, Array]:
    """The mean normal (triangle, corner) on this side of any crease, and the triangles that bend at every corner."""
    x = mesh.points[triangles]
    normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if mesh.dimension == 3:
        inward = mesh.points[mesh.cells[mesh.boundary.cells]].mean(axis=1) - x[:, 0]
        normals *= -np.sign((normals * inward).sum(axis=1, keepdims=True))
    corners = incidence(triangles.reshape(-1, 1), len(mesh.points))
    own, other = (corners @ corners.T).nonzero()
    cosines = (normals[own // 3] * normals[other // 3]).sum(axis=1)
    signs = np.sign(cosines) if mesh.dimension == 2 else np.ones(len(own))  # A surface's cells face either way.
    smooth = signs * cosines > np.cos(CORNER)
    means = csr_array((signs * smooth, (own, other // 3))) @ normals
    bends = np.bincount(own, smooth & (signs * cosines < np.cos(STRAIGHT))).reshape(-1, 3)
    return (means / np.linalg.norm(means, axis=1, keepdims=True)).reshape(-1, 3, 3), bends.min(axis=1) > 0

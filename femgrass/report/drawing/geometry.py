"""What is drawn of a mesh: its cells as small simplices, their sections by a plane, and its outline."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS, Kind
from femgrass.mesh.mesh import Mesh, cell_nodes
from femgrass.mesh.topology import entities

_CREASE = np.cos(np.radians(40))  # Faces of a mesh of a round body meet at less.
_TRIANGLES, SEGMENTS = 12_000, 2000  # About so many look smooth.
_CURVED_PIECES = 20_000
_MOST_DIVISIONS = 12
INVISIBLE = 1e-3  # A share of a mode's peak that no colour would show

# The triangles in which a plane cuts a tetrahedron with its first 1, 2 or 3 vertices below, as triples of edges.
_EDGES = np.array(list(combinations(range(4), 2)))
_SECTIONS = ((1, [0, 1, 2]), (2, [1, 2, 3]), (2, [2, 3, 4]), (3, [2, 4, 5]))


class Pieces(NamedTuple):
    """Straight simplices, each inside one cell."""

    cells: Array
    X: Array
    """Reference coordinates: (piece, vertex, direction)."""
    x: Array
    """Positions: (piece, vertex, coordinate)."""


def pieces(mesh: Mesh, divisions: int, cells: Array | None = None) -> Pieces:
    """The cells, or some of them, with each edge divided so many times."""
    cells = np.arange(len(mesh.cells)) if cells is None else cells
    pattern = _pattern(KINDS[mesh.kind], divisions)
    x = _mapped(mesh, cells, pattern.reshape(-1, mesh.dimension)).reshape(-1, pattern.shape[1], mesh.points.shape[1])
    return Pieces(np.repeat(cells, len(pattern)), np.tile(pattern, (len(cells), 1, 1)), x)


def subdivided(triangles: Pieces, divisions: int) -> Pieces:
    """The triangles with each edge divided so many times."""
    pattern = _pattern(KINDS["triangle"], divisions)
    weights = np.concatenate([1 - pattern.sum(axis=2, keepdims=True), pattern], axis=2)
    X, x = ((weights @ corners[:, None]).reshape(-1, *corners.shape[1:]) for corners in triangles[1:])
    return Pieces(np.repeat(triangles.cells, len(pattern)), X, x)


def _pattern(kind: Kind, divisions: int) -> Array:
    """Kuhn's simplices of the unit cube. Those with X₁ ≥ X₂ ≥ … fill one simplex, which differences map to ours."""
    cube = box([(0, 1)] * kind.dimension, divisions)
    X = cube.points[cube.cells]
    if not kind.simplex:
        return X
    X = -np.diff(X, append=0)
    return X[(X > -1e-9).all(axis=(1, 2))]


def _mapped(mesh: Mesh, cells: Array, X: Array) -> Array:
    """The images (cell, point, coordinate) of the same reference points in each of these cells."""
    return KINDS[mesh.kind].shapes(X, curved=mesh.midpoints is not None)[0] @ cell_nodes(mesh, cells)


def fine_enough(mesh: Mesh, cells: int) -> int:
    """Divisions at which so many cells of this mesh show no false corners."""
    straight = KINDS[mesh.kind].simplex and mesh.midpoints is None
    return 1 if straight else int(np.clip((_CURVED_PIECES / max(cells, 1)) ** (1 / mesh.dimension), 1, _MOST_DIVISIONS))


def section(mesh: Mesh, axis: int, height: float) -> Pieces:
    """The triangles in which the plane x[axis] = height cuts a three-dimensional mesh."""
    heights = mesh.points[:, axis][mesh.cells]
    margin = 0 if mesh.midpoints is None else np.ptp(heights, axis=1) / 2
    near = np.flatnonzero((heights.min(axis=1) - margin <= height) & (height <= heights.max(axis=1) + margin))
    cells, X, x = pieces(mesh, fine_enough(mesh, len(near)), near)

    both = np.take_along_axis(np.concatenate([X, x], axis=2), x[..., axis].argsort(axis=1)[..., None], axis=1)
    below = np.count_nonzero(both[..., 3 + axis] < height, axis=1)
    triangles, owners = [], []
    for count, edges in _SECTIONS:
        low, high = (both[below == count][:, ends] for ends in _EDGES[edges].T)
        share = (height - low[..., 3 + axis]) / (high - low)[..., 3 + axis]
        triangles.append(low + share[..., None] * (high - low))
        owners.append(cells[below == count])
    return Pieces(np.concatenate(owners), *np.split(np.concatenate(triangles), 2, axis=2))


def skin(mesh: Mesh) -> Pieces:
    """The boundary of a three-dimensional mesh, as small triangles."""
    kind, facets, found = KINDS[mesh.kind], mesh.boundary, []
    facet = KINDS[kind.facet]
    unit = Mesh(facet.name, facet.corners, np.arange(len(facet.corners))[None])
    pattern = pieces(unit, divisions_for(len(facets.cells))).X
    for side, corners in enumerate(kind.corners[kind.facets]):
        X, cells = corners[0] + pattern @ (corners[[1, -1]] - corners[0]), facets.cells[facets.sides == side]
        x = kind.shapes(X.reshape(-1, 3), curved=mesh.midpoints is not None)[0] @ cell_nodes(mesh, cells)
        found.append((np.repeat(cells, len(X)), np.tile(X, (len(cells), 1, 1)), x.reshape(-1, 3, 3)))
    return Pieces(*map(np.concatenate, zip(*found, strict=True)))


def divisions_for(faces: int) -> int:
    """Divisions at which so many faces show how a mode bends between its nodes."""
    return int(np.clip(np.sqrt(_TRIANGLES / faces), 1, _MOST_DIVISIONS))


def border(mesh: Mesh) -> Array:
    """The boundary of a two-dimensional mesh as lines (line, point, coordinate). It includes both banks of a slit."""
    kind, facets = KINDS[mesh.kind], mesh.boundary
    lines = [
        _mapped(mesh, facets.cells[facets.sides == side], np.linspace(first, second, 9))
        for side, (first, second) in enumerate(kind.corners[kind.facets])
    ]
    return np.concatenate(lines)


def wireframe(mesh: Mesh, towards_eye: Array) -> Array:
    """The creases and the silhouette of a three-dimensional mesh, as lines (line, point, coordinate)."""
    facets = mesh.boundary.vertices
    edges, numbers = entities(facets, KINDS[KINDS[mesh.kind].facet].edges)
    owners = np.argsort(numbers.ravel(), kind="stable") // numbers.shape[1]
    starts = np.searchsorted(np.sort(numbers.ravel()), np.arange(len(edges)))
    first, second = mesh.points[edges.T]
    centres = mesh.points[facets].mean(axis=1)
    # The normals of the two facets at each edge, turned so that they are opposite where the boundary is flat.
    one, other = (unit(np.cross(unit(second - first), centres[owners[starts + i]] - first)) for i in (0, 1))
    drawn = ((one * other).sum(axis=1) > -_CREASE) | ((one @ towards_eye) * (other @ towards_eye) > 0)
    return np.linspace(first[drawn], second[drawn], int(np.clip(SEGMENTS / max(drawn.sum(), 1), 4, 200)), axis=1)


def unit(vectors: Array) -> Array:
    """Rows of length 1, or 0."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny)


def values_at(space: Space, values: Array, cells: Array, X: Array) -> Array:
    """The function with these values (node, ...) at reference points X (point, direction), each in its own cell."""
    return np.einsum("ip,pi...->p...", space.element.tabulate(X.T)[0], values[space.cell_nodes[cells]])

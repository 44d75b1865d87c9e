"""Repairs that cannot change what the file means: seams, cells written twice and cells of zero size."""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.geometry import place, stretches
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, cell_measures, cell_nodes
from femgrass.mesh.repair.contacts import coincident, hanging
from femgrass.mesh.repair.simplices import repeats_a_vertex
from femgrass.mesh.shapes import Block
from femgrass.mesh.topology import boundary_facets, distinct, vertex_hashes

_SIX_DIGITS, _SINGLE_PRECISION = 3e-6, 3e-7  # A few units in the last place
_SMALL = 1e-12  # Only a cell below this share of the box round the origin can be flat, so only those are tested.
_ROUNDING = 2e-15  # Ten units in the last place of a double
_MOST_CUTS = 32  # Of one triangle, at T-junctions. What is left is reported later.


def round_off(points: Array) -> float:
    """How far apart two copies of a point may be after a trip through single precision or six digits."""
    return float(_SIX_DIGITS * np.linalg.norm(np.ptp(points, axis=0)) + _SINGLE_PRECISION * np.abs(points).max())


def welded(blocks: list[Block], points: Array, notices: list[str]) -> Array:
    """The vertex that replaces each vertex when the seams between patches of a surface are closed."""
    sides = [np.stack([block.corners, np.roll(block.corners, 1, axis=1)], axis=2).reshape(-1, 2) for block in blocks]
    rim = boundary_facets(np.concatenate(sides), np.array([[0, 1]])).vertices
    target = coincident(points, rim, round_off(points))
    if count := np.count_nonzero(target != np.arange(len(points))):
        notices.append(f"{count:,} vertices on seams were welded to their copies")
    return target


def without_duplicates(block: Block, alias: Array) -> Block:
    """Each cell once. `alias` is set to lead from the number of a copy to that of the cell that stays."""
    weights = vertex_hashes(block.corners)
    sums = np.sort(sum(weights[column] for column in block.corners.T))
    if (sums[1:] != sums[:-1]).all():
        return block
    keys = block.corners
    if block.midpoints is not None and block.shape.dimension == 1:  # Two arcs may share both ends.
        arcs = np.unique(block.midpoints[:, 0], axis=0, return_inverse=True)[1]
        keys = np.column_stack([keys, keys.max() + 1 + arcs])
    first, number = distinct(keys)
    alias[block.origins] = block.origins[first[number]]
    return block.select(np.sort(first))


def without_flat_cells(block: Block, points: Array, notices: list[str], *, has_seams: bool) -> Block:
    """Drop cells of zero size. Where that would open a crack that cannot be mended, refuse."""
    if not len(block.corners):
        raise InputError("every cell has zero size")
    mesh = Mesh(block.shape.name, points, block.corners, block.midpoints)
    if not len(flat := flat_cells(mesh)):
        return block
    if len(flat) == len(mesh.cells):
        raise InputError("every cell has zero size")
    inside = np.setdiff1d(flat[~repeats_a_vertex(block.corners[flat])], mesh.boundary.cells)
    if len(inside) and not has_seams:
        where = place(points[block.corners[inside[0]]])
        raise InputError(f"{len(inside):,} cells inside the mesh have zero size, one at {where}; mesh the domain again")
    notices.append(f"{len(flat):,} cells of zero size were dropped, one at {place(points[block.corners[flat[0]]])}")
    return block.select(np.delete(np.arange(len(mesh.cells)), flat))


def flat_cells(mesh: Mesh) -> Array:
    """The cells of zero size."""
    small = np.flatnonzero(cell_measures(mesh) <= _SMALL * np.abs(mesh.points).max() ** mesh.dimension)
    return small[_heights_vanish(mesh, small)]


def _heights_vanish(mesh: Mesh, cells: Array) -> Array:
    """Whether measure / largest facet is lost in the rounding of the coordinates. Thin or tangled is not flat."""
    corners = mesh.points[mesh.cells[cells]]
    tangents = corners[:, 1:] - corners[:, :1]
    spans = np.cross(tangents[:, :, None], tangents[:, None]) if mesh.dimension == 3 else tangents[:, None]
    facet = np.abs(spans).max(axis=(1, 2, 3)) if mesh.dimension > 1 else 1
    J, weights = stretches(KINDS[mesh.kind], cell_nodes(mesh, cells))
    return np.abs(J) @ weights <= _ROUNDING * np.abs(corners).max(axis=(1, 2)) * facet


def without_t_junctions(block: Block, points: Array, notices: list[str]) -> Block:
    """Cut each triangle at the vertices that the patch across a seam has on its side."""
    sides, before = KINDS["triangle"].facets, len(block.corners)
    for _ in range(_MOST_CUTS):
        boundary = boundary_facets(block.corners, sides)
        vertex, row = hanging(points, block.corners, boundary)
        if not len(row):
            break
        cut, first = np.unique(boundary.cells[row], return_index=True)
        ends = sides[boundary.sides[row[first]]]
        block = block.select(np.concatenate([np.arange(len(block.corners)), cut]))
        block.corners[cut, ends[:, 0]] = vertex[first]
        block.corners[np.arange(-len(cut), 0), ends[:, 1]] = vertex[first]
    if count := len(block.corners) - before:
        notices.append(f"{count:,} hanging nodes on seams were joined to the triangles beside them")
    return block

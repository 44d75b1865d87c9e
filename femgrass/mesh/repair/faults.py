"""Faults that no repair can mend without guessing: an error if no answer could be right, else a notice."""

import math
from collections.abc import Iterator

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.geometry import NEGLIGIBLE, place, stretch, stretches
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, cell_nodes, chunks
from femgrass.mesh.repair.cells import round_off
from femgrass.mesh.repair.contacts import COINCIDENT, coincident, crossed_diagonals, hanging
from femgrass.mesh.topology import bodies

LARGEST_COORDINATE = 1e30  # And the inverse of the smallest extent: squares of volumes must fit a double.
_TANGLED = 0.5  # |∫ det J| / ∫ |det J| where a quarter of a cell is folded over. Meshers' curved cells fold far less.


def diagnose(mesh: Mesh) -> list[str]:
    """Notices on all that the user should check."""
    slits = list(_coincident_nodes(mesh))
    return [*_folded_cells(mesh), *slits, *_hanging_nodes(mesh, has_slits=bool(slits)), *_overlaps(mesh)]


def boundary_only_notices(mesh: Mesh) -> Iterator[str]:
    """A mesher that is told to save only named groups often writes the boundary and leaves out the domain."""
    ambient, closed = mesh.points.shape[1], not len(mesh.boundary.cells)
    if mesh.dimension < ambient and (closed or mesh.dimension == 1):
        shape, interior = (("curves", "area or volume"), ("a closed surface", "volume"))[mesh.dimension - 1]
        yield (
            f"the file holds only {shape}, and the problem is posed there. "
            f"If that is only the boundary of your domain, mesh its {interior} and save those cells too"
        )


def require_coordinates(points: Array) -> None:
    """Refuse points that double precision cannot compute with."""
    if not np.abs(points).max() <= LARGEST_COORDINATE:
        raise InputError(f"some coordinates are not numbers, infinite, or beyond {LARGEST_COORDINATE:g}")
    if 0 < np.abs(points - points[0]).max() < 1 / LARGEST_COORDINATE:
        raise InputError(f"the mesh is smaller than {1 / LARGEST_COORDINATE:g}; choose another unit of length")


def require_midpoints_near(mesh: Mesh) -> None:
    """Refuse a curved mesh whose vertices were scaled or moved without its quadratic nodes."""
    for chunk in chunks(mesh) if mesh.midpoints is not None else ():
        corners, midpoints = np.split(cell_nodes(mesh, chunk), [mesh.cells.shape[1]], axis=1)
        offsets = np.abs(midpoints - corners.mean(axis=1, keepdims=True)).max(axis=(1, 2))
        if (far := offsets > 2 * np.ptp(corners, axis=1).max(axis=1)).any():
            raise InputError(
                f"the midpoints of the curved cell near {place(corners[far.argmax()])} lie far outside it; "
                "move a mesh's midpoints with its points"
            )


def _folded_cells(mesh: Mesh) -> Iterator[str]:
    kind = KINDS[mesh.kind]
    if mesh.dimension < mesh.points.shape[1] or (kind.simplex and mesh.midpoints is None):
        return
    rules = (stretches(kind, cell_nodes(mesh, chunk)) for chunk in chunks(mesh))
    unfolded = np.concatenate([np.abs(J @ weights) / (np.abs(J) @ weights) for J, weights in rules])
    worst = place(mesh.points[mesh.cells[unfolded.argmin()]])
    if unfolded.min() < _TANGLED:
        raise InputError(f"the cell near {worst} is tangled: its Jacobian changes sign. Check the order of its nodes")
    if count := np.count_nonzero(unfolded < 1 - NEGLIGIBLE):
        yield f"{count:,} cells are slightly tangled (their Jacobian changes sign), the worst near {worst}"


def _coincident_nodes(mesh: Mesh) -> Iterator[str]:
    rim = mesh.boundary.vertices if mesh.dimension > 1 else mesh.cells[mesh.boundary.cells]
    sides = np.stack([rim, np.roll(rim, 1, axis=1)], axis=2).reshape(-1, 2)
    twins = coincident(mesh.points, sides, round_off(mesh.points))
    copies = np.flatnonzero(twins != np.arange(len(twins)))
    if len(copies):  # On a strongly graded mesh, near is not yet coincident.
        edges = mesh.cells[np.isin(mesh.cells, copies).any(axis=1)][:, KINDS[mesh.kind].edges].reshape(-1, 2)
        shortest = np.full(len(twins), np.inf)
        np.minimum.at(shortest, edges, np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2))
        gaps = np.linalg.norm(mesh.points[copies] - mesh.points[twins[copies]], axis=1)
        copies = copies[gaps < COINCIDENT * shortest[copies]]
    if len(copies):
        yield (
            f"{len(copies):,} nodes are coincident with others, one at {place(mesh.points[copies[0]])}. "
            "They were kept, so the mesh is cut there as by a slit; merge them in your mesher if no cut is meant"
        )


def _hanging_nodes(mesh: Mesh, *, has_slits: bool) -> Iterator[str]:
    if mesh.kind == "tetra" and len(quads := crossed_diagonals(mesh.points, mesh.boundary)):
        raise InputError(
            f"the mesh is not conforming: the cells on either side of the face at {place(mesh.points[quads[0]])} "
            "cut it along different diagonals. Mesh it with tetrahedra only, or with pyramids next to the hexahedra"
        )
    vertex, row = hanging(mesh.points, mesh.cells, mesh.boundary)
    if not len(row):
        return
    found = f"{len(np.unique(vertex)):,} hanging nodes, one at {place(mesh.points[vertex[0]])}"
    body = bodies(mesh.cells, len(mesh.points))
    within_a_body = (body[vertex] == body[mesh.boundary.vertices[row, 0]]).any()
    if within_a_body and not has_slits and mesh.dimension == mesh.points.shape[1]:
        raise InputError(f"the mesh is not conforming: it has {found}. Neighbouring cells must share whole sides")
    yield f"the mesh has {found}. The cells that touch there are not joined, and their sides count as boundary"


def _overlaps(mesh: Mesh) -> Iterator[str]:
    """By the divergence theorem the boundary encloses the sum of the cells' measures, unless some cover others."""
    if mesh.dimension < mesh.points.shape[1] or mesh.midpoints is not None or mesh.kind == "hexahedron":
        return
    facets, centres = mesh.points[mesh.boundary.vertices], mesh.points[mesh.cells[mesh.boundary.cells]].mean(axis=1)
    outward = np.sign(stretch(facets - centres[:, None]))
    cones = outward * stretch(facets - mesh.points[0]) / math.factorial(mesh.dimension)
    if abs(cones.sum() - mesh.measure) > NEGLIGIBLE * (mesh.measure + np.abs(cones).sum()):
        yield f"some cells overlap: they measure {mesh.measure:.9g}, but their boundary holds {cones.sum():.9g}"

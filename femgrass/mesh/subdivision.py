"""A mesh of simplices cut into smaller ones, with its names, fields and curved geometry."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from femgrass.mesh.cad.surfaces import snapped
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, Part, cell_nodes, chunks
from femgrass.mesh.refine import inherited_fields

Pieces = tuple[Array, Array]
"""The vertices of simplices, one to a row, and the number of the larger simplex that each came from."""


class Subdivision(NamedTuple):
    """A fine mesh, and how it lies in the coarse one, whose vertices keep their numbers."""

    mesh: Mesh
    prolongation: csr_array
    """Interpolates fields of degree 1: fine vertices × coarse vertices."""
    parents: Array
    """The coarse cell of each fine cell, in ascending order."""
    corners: Array
    """The vertices of each fine cell in the reference coordinates of its parent: (cell, vertex, direction)."""

    def then(self, finer: "Subdivision") -> "Subdivision":
        """This subdivision followed by one of its mesh."""
        outer = self.corners[finer.parents]
        corners = outer[:, :1] + finer.corners @ (outer[:, 1:] - outer[:, :1])
        return Subdivision(finer.mesh, finer.prolongation @ self.prolongation, self.parents[finer.parents], corners)


def undivided(mesh: Mesh) -> Subdivision:
    """The mesh as a subdivision of itself."""
    count, corners = len(mesh.cells), KINDS[mesh.kind].corners
    return Subdivision(
        mesh, eye_array(len(mesh.points), format="csr"), np.arange(count), np.tile(corners, (count, 1, 1))
    )


def subdivided(mesh: Mesh, points: Array, P: csr_array, pieces: Pieces, cut: Callable[[Array], Pieces]) -> Subdivision:
    """The mesh with these vertices, which P interpolates, and these cells. `cut` divides its facets and edges alike."""
    cells, parents = pieces
    parts = {name: _divided(part, cut, parents) for name, part in mesh.parts.items()}
    fine = replace(mesh, points=points, cells=cells, parts=parts, **inherited_fields(mesh, P, parents))
    # The reference coordinates of a point are its weights on all vertices of the cell but the first.
    rows, columns = np.broadcast_arrays(cells[:, :, None], mesh.cells[parents, None, 1:])
    corners = P[rows.ravel(), columns.ravel()].reshape(rows.shape)
    if mesh.midpoints is not None:
        fine = snapped(_bent(fine, mesh, parents, corners), mesh)
    return Subdivision(fine, P, parents, corners)


def _divided(part: Part, cut: Callable[[Array], Pieces], parents: Array) -> Part:
    facets, edges = (cut(rows)[0] if len(rows) and rows.shape[1] > 1 else rows for rows in (part.facets, part.edges))
    cells = np.flatnonzero(np.isin(parents, part.cells)).astype(np.int32)
    return Part(cells=cells, facets=facets, edges=edges, vertices=part.vertices)


def _bent(fine: Mesh, coarse: Mesh, parents: Array, corners: Array) -> Mesh:
    """The fine mesh with its nodes where the quadratic maps of the coarse cells put them."""
    kind = KINDS[fine.kind]
    inside_child = kind.shapes(kind.nodes, curved=False)[0]
    nodes = np.empty((len(parents), len(kind.nodes), fine.points.shape[1]))
    for chunk in chunks(fine):
        weights = kind.shapes((inside_child @ corners[chunk]).reshape(-1, kind.dimension), curved=True)[0]
        nodes[chunk] = weights.reshape(-1, len(kind.nodes), len(kind.nodes)) @ cell_nodes(coarse, parents[chunk])
    points = fine.points.copy()
    points[fine.cells] = nodes[:, : len(kind.corners)]
    points[: len(coarse.points)] = coarse.points  # To the last bit.
    return replace(fine, points=points, midpoints=nodes[:, len(kind.corners) :].copy())

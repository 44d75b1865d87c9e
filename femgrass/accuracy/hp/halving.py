"""Cut single edges, in all cells that have them. Unlike Rivara's bisection, that does not spread through the layers."""

from typing import Any

import numpy as np

from femgrass.fem.periodic import leaders, periodic_sides
from femgrass.fem.space import lagrange_space
from femgrass.linalg.types import Array
from femgrass.mesh.grade import halve_edges
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.subdivision import Subdivision, undivided
from femgrass.mesh.topology import distinct

_CLEARANCE = (
    1.8  # The sum of a vertex's edges over the opposite one: 2 in an equilateral triangle, √2 at a right angle.
)


def halved(mesh: Mesh, times: Array, periodic: Any) -> Subdivision:
    """The mesh once each cell has been cut so many times across its longest edge."""
    step, owed = undivided(mesh), times.astype(float)
    while (chosen := np.flatnonzero(owed > 0)).size:
        finer = cut_edges(step.mesh, chosen, _lengths(step.mesh, chosen).argmax(axis=1), periodic)
        step, owed = step.then(finer), (owed - np.log2(np.bincount(finer.parents)))[finer.parents]
    return step


def narrowed(mesh: Mesh, vertices: Array, periodic: Any) -> Subdivision:
    """Triangles with narrow angles at these vertices.

    Each layer repeats the far edges, and polynomials on an edge converge at the rate of the largest ellipse round it
    that leaves the singularity out (Bernstein).
    """
    step, local = undivided(mesh), KINDS[mesh.kind].edges
    while True:
        marked = np.isin(step.mesh.cells, vertices)
        cells = np.flatnonzero(marked.any(axis=1))
        lengths, opposite = _lengths(step.mesh, cells), marked[cells][:, 3 - local.sum(axis=1)]
        cell, edge = np.nonzero(opposite & (lengths.sum(axis=1, keepdims=True) < (1 + _CLEARANCE) * lengths))
        if not len(cell):
            return step
        step = step.then(cut_edges(step.mesh, cells[cell], edge, periodic))


def _lengths(mesh: Mesh, cells: Array) -> Array:
    ends = mesh.points[mesh.cells[cells][:, KINDS[mesh.kind].edges]]
    return np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)


def cut_edges(mesh: Mesh, cells: Array, local: Array, periodic: Any) -> Subdivision:
    """Halve these edges of these cells, and their periodic images."""
    ends = mesh.cells[:, KINDS[mesh.kind].edges]
    edges = ends[cells, local]
    if pairs := periodic_sides(mesh, periodic):
        space = lagrange_space(mesh, 2)
        orbits = leaders(space, pairs)[space.cell_nodes[:, mesh.cells.shape[1] :]]
        edges = ends[np.isin(orbits, orbits[cells, local])]
    return halve_edges(mesh, edges[distinct(edges)[0]])

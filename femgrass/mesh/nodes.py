"""The quadratic nodes of a mesh: the vertices of its refinement, and the nodes of a field of degree 2."""

import numpy as np

from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import entities


def number_nodes(mesh: Mesh) -> tuple[list[Array], Array]:
    """For each of `Kind.supports`, the vertices around each new node; and the numbers of all nodes of each cell."""
    supports, numbers, count = [], [mesh.cells], len(mesh.points)
    for local in KINDS[mesh.kind].supports:
        rows, number = entities(mesh.cells, local)
        supports.append(rows)
        numbers.append(number + count)
        count += len(rows)
    return supports, np.concatenate(numbers, axis=1)


def place_nodes(mesh: Mesh, supports: list[Array], numbers: Array) -> Array:
    """The coordinates of the nodes of `number_nodes`."""
    centres = [sum(np.take(mesh.points, column, axis=0) for column in rows.T) / rows.shape[1] for rows in supports]
    points = np.concatenate([mesh.points, *centres])
    if mesh.midpoints is not None:
        points[numbers[:, mesh.cells.shape[1] :]] = mesh.midpoints
    return points


def quadratic_nodes(mesh: Mesh) -> tuple[Array, Array]:
    """The coordinates of all quadratic nodes, vertices first, and their numbers in each cell."""
    supports, numbers = number_nodes(mesh)
    return place_nodes(mesh, supports, numbers), numbers

"""Keep a mesh on the curved faces and edges of its CAD model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femgrass.mesh.cad.kernel import ask
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, cell_measures
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.mesh.topology import find_rows

_SAFE_MOVE = 0.05  # Of a cell's least height. A longer move could fold the thin cells of a graded mesh.


def patches(mesh: Mesh, nodes: Array) -> Iterator[tuple[tuple[int, int], Array]]:
    """Each face or edge of the model, with the numbers of the quadratic `nodes` of each triangle or segment on it."""
    assert mesh.cad is not None
    edges = mesh.cells[:, KINDS[mesh.kind].edges].reshape(-1, 2)
    for entity, name in mesh.cad.entities.items():
        if entity[0] == mesh.dimension:
            yield entity, nodes[mesh.parts[name].cells]
        else:
            rows = mesh.parts[name].facets
            found = find_rows(rows[:, KINDS[KINDS[mesh.kind].facet].edges].reshape(-1, 2), edges)
            yield entity, np.hstack([rows, nodes[:, mesh.cells.shape[1] :].ravel()[found].reshape(len(rows), -1)])


def projected(mesh: Mesh, requests: list[tuple[list[tuple[int, int]], Array]]) -> list[Array]:
    """For each list of faces or edges and its rows of points, the nearest points on all of them."""
    assert mesh.cad is not None
    ambient = mesh.points.shape[1]
    requests = [(entities, np.pad(x, ((0, 0), (0, 3 - ambient)))) for entities, x in requests]
    return [x[:, :ambient] for x in ask("project", mesh.cad.source, mesh.cad.suffix, requests)]


def snapped(mesh: Mesh, coarse: Mesh) -> Mesh:
    """A refinement of the coarse mesh, with its new nodes moved onto the model."""
    if coarse.cad is None or not coarse.cad.curved or not coarse.cad.describes(coarse):
        return mesh
    points, nodes = quadratic_nodes(mesh)
    new = np.arange(len(points)) >= len(coarse.points)
    new[nodes[:, mesh.cells.shape[1] :]] = new[mesh.cells[:, KINDS[mesh.kind].edges]].any(axis=2)
    owners: dict[int, list[tuple[int, int]]] = {}
    for entity, rows in patches(mesh, nodes):
        for node in np.unique(rows[new[rows]]):
            owners.setdefault(node, []).append(entity)
    groups: dict[tuple[tuple[int, int], ...], list[int]] = {}
    for node, entities in owners.items():
        if not coarse.cad.curved.isdisjoint(entities):
            groups.setdefault(tuple(entities), []).append(node)

    moved = points.copy()
    images = projected(mesh, [(list(entities), points[members]) for entities, members in groups.items()])
    for members, image in zip(groups.values(), images, strict=True):
        moved[members] = image
    unsafe = nodes[np.linalg.norm(moved - points, axis=1)[nodes] > _SAFE_MOVE * _heights(mesh)[:, None]]
    moved[unsafe] = points[unsafe]
    return replace(mesh, points=moved[: len(mesh.points)], midpoints=moved[nodes[:, mesh.cells.shape[1] :]])


def _heights(mesh: Mesh) -> Array:
    """About the least of each cell, and never much more."""
    diameters = np.linalg.norm(np.ptp(mesh.points[mesh.cells], axis=1), axis=1)
    return (1, 2, 6)[mesh.dimension - 1] * cell_measures(mesh) / diameters ** (mesh.dimension - 1)

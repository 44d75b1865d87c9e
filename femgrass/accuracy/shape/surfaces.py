"""Bring a mesh so near its CAD model that the gap hardly moves the eigenvalues.

Quadratic cells with their nodes on a surface miss it by O(h⁴) on average, whatever the degree of the elements. This
comes before the adaptive run, since the thin cells of a graded mesh cannot follow the surface.
"""

from typing import NamedTuple

import numpy as np

from femgrass.accuracy.hp.halving import cut_edges
from femgrass.accuracy.shape.sensitivity import relative_change
from femgrass.accuracy.transfer import carried
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.quadrature import rule
from femgrass.grassmann.options import Options
from femgrass.linalg.types import Array
from femgrass.mesh.cad.surfaces import patches, projected
from femgrass.mesh.geometry import stretch
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.mesh.topology import locate

_SHARE = 0.6  # Of the accuracy. The gap's error falls more slowly than the elements', so it gets the larger part.
_SAFETY = 1.25  # On a change that elements of degree 2 measure on a coarse mesh
_AIM = 0.9  # Of the goal, so that one measurement more is enough
_ROUNDS = 3
_LEAST_GAIN = 0.95  # A sweep that leaves more of the gap has met the model's own tolerance.


class Gaps(NamedTuple):
    """Between the triangles or segments on curved faces and edges, and the model."""

    shifts: Array
    """Of the quadratic nodes, that would close the gaps on average."""
    volumes: Array
    """Of each gap."""
    edges: Array
    """The edge of each triangle or segment that is most bent."""


def fitted(
    given: Discretisation, k: int, options: Options, accuracy: float, max_dofs: int
) -> tuple[Discretisation, float]:
    """The discretisation with enough cells on curved surfaces, and the relative error that the gap leaves."""
    periodic, gaps = getattr(given.physics, "periodic", None), _gaps(given.mesh)
    most_cells = max_dofs / (2 * given.mesh.dimension) ** 2 / given.components  # Leaves room for degree 5 or so.
    error = _SAFETY * relative_change(given, gaps.shifts, k, options)
    for _ in range(_ROUNDS):
        start, goal = given, _AIM * _SHARE * accuracy * gaps.volumes.sum() / max(error, 1e-300)
        while error > _SHARE * accuracy and (total := gaps.volumes.sum()) > goal and len(given.mesh.cells) < most_cells:
            order = np.argsort(-gaps.volumes)  # Dörfler's rule; a cut closes about two thirds of a gap.
            worst = order[
                : 1 + np.searchsorted(np.cumsum(gaps.volumes[order]), min(1.5 * (total - _AIM * goal), total / 2))
            ]
            where = locate(gaps.edges[worst], given.mesh.cells, KINDS[given.mesh.kind].edges)
            given = carried(given, cut_edges(given.mesh, where.cells, where.sides, periodic))
            if (gaps := _gaps(given.mesh)).volumes.sum() > _LEAST_GAIN * total:
                break
        if given is start:
            break
        error = _SAFETY * relative_change(given, gaps.shifts, k, options)
    return given, error


def _gaps(mesh: Mesh) -> Gaps:
    assert mesh.cad is not None
    points, nodes = quadratic_nodes(mesh)
    shifts, weights, volumes, edges = np.zeros_like(points), np.zeros((len(points), 1)), [], []
    for entity, rows in patches(mesh, nodes):
        if entity not in mesh.cad.curved:
            continue
        kind = KINDS[("line", "triangle")[entity[0] - 1]]
        X, w = rule(kind.name, 4)
        values, gradients = kind.shapes(X[..., 0].T, curved=True)
        x, middles = values @ points[rows], rows[:, len(kind.corners) :]
        gap = projected(mesh, [([entity], x.reshape(-1, x.shape[-1]))])[0].reshape(x.shape) - x
        dx = abs(stretch(np.einsum("qan,cni->cqai", gradients, points[rows]))) * w[:, 0]
        volume = np.einsum("cq,cqi->ci", dx, gap)
        np.add.at(shifts, middles, volume[:, None])
        np.add.at(weights, middles, (dx @ values[:, len(kind.corners) :].sum(axis=1))[:, None, None])
        ends = rows[:, kind.edges]
        bulges = np.linalg.norm(points[middles] - points[ends].mean(axis=2), axis=2)
        volumes.append(np.linalg.norm(volume, axis=1))
        edges.append(ends[np.arange(len(rows)), bulges.argmax(axis=1)])
    return Gaps(shifts / np.where(weights, weights, 1), np.concatenate(volumes), np.concatenate(edges))

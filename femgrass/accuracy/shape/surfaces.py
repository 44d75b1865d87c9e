"""Bring a mesh so near its CAD model that the gap hardly moves the eigenvalues.

Quadratic cells with their nodes on a surface miss it by O(h⁴) on average, whatever the degree of the elements. This
comes before the adaptive run, since the thin cells of a graded mesh cannot follow the surface.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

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

    shifts: list[Array]
    """Two ways for the quadratic nodes to close the gaps."""
    volumes: Array
    """Of each gap."""
    edges: Array
    """The edge of each triangle or segment that is most bent."""


def fitted(
    given: Discretisation, k: int, options: Options, accuracy: float, max_dofs: int
) -> tuple[Discretisation, float, float]:
    """The discretisation with enough cells on curved surfaces, the gap's relative error, and the least |λ| in that."""
    periodic, gaps = getattr(given.physics, "periodic", None), _gaps(given.mesh)
    most_cells = max_dofs / (2 * given.mesh.dimension) ** 2 / given.components  # Leaves room for degree 5 or so.
    change, least = relative_change(given, gaps.shifts, k, options)
    for _ in range(_ROUNDS):
        error = _SAFETY * change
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
        change, least = relative_change(given, gaps.shifts, k, options)
    return given, _SAFETY * change, least


def _gaps(mesh: Mesh) -> Gaps:
    """The midpoints close the gap's mean in each cell, or all nodes move by its L² projection.

    The gap has an odd part of order h³, which moves the eigenvalues as much as the mean where the curvature varies.
    Only the projection holds that part; but where it dwarfs the mean, a coarse solve can lose the mean in it.
    """
    assert mesh.cad is not None
    points, nodes = quadratic_nodes(mesh)
    mass, moments, volumes, edges = csc_array((len(points),) * 2), np.zeros_like(points), [], []
    means, weights, held = np.zeros_like(points), np.zeros((len(points), 1)), np.zeros(len(points), bool)
    for entity, rows in patches(mesh, nodes):
        kind = KINDS[("line", "triangle")[entity[0] - 1]]
        if entity not in mesh.cad.curved:  # Flat sides stay in place, as a function may mark them.
            held[rows[:, : len(kind.corners)]] |= entity[0] < mesh.dimension
            continue
        X, w = rule(kind.name, 6)
        values, gradients = kind.shapes(X[..., 0].T, curved=True)
        x, middles = values @ points[rows], rows[:, len(kind.corners) :]
        gap = projected(mesh, [([entity], x.reshape(-1, x.shape[-1]))])[0].reshape(x.shape) - x
        dx = abs(stretch(np.einsum("qan,cni->cqai", gradients, points[rows]))) * w[:, 0]
        np.add.at(moments, rows, local := np.einsum("cq,qn,cqi->cni", dx, values, gap))
        np.add.at(means, middles, local.sum(axis=1, keepdims=True))
        np.add.at(weights, middles, (dx @ values[:, len(kind.corners) :].sum(axis=1))[:, None, None])
        i, j = (each.ravel() for each in np.broadcast_arrays(rows[:, :, None], rows[:, None]))
        mass += csc_array((np.einsum("cq,qm,qn->cmn", dx, values, values).ravel(), (i, j)), mass.shape)
        ends = rows[:, kind.edges]
        bulges = np.linalg.norm(points[middles] - points[ends].mean(axis=2), axis=2)
        volumes.append(np.linalg.norm(local.sum(axis=1), axis=1))
        edges.append(ends[np.arange(len(rows)), bulges.argmax(axis=1)])
    shifts, on = np.zeros_like(points), np.flatnonzero(mass.diagonal() * ~held)
    shifts[on] = splu(mass[on][:, on]).solve(moments[on])
    off = mass.diagonal()[inner := nodes[:, mesh.cells.shape[1] :]] == 0  # Straight edges stay straight.
    shifts[inner[off]] = shifts[mesh.cells[:, KINDS[mesh.kind].edges][off]].mean(axis=1)
    return Gaps([means / np.where(weights, weights, 1), shifts], np.concatenate(volumes), np.concatenate(edges))

"""Carry a problem and its modes to another mesh or degree."""

from typing import TypeVar

import numpy as np

from femgrass.fem.discretisation import Discretisation
from femgrass.fem.periodic import leaders
from femgrass.fem.space import lagrange_space
from femgrass.linalg.types import Array
from femgrass.mesh.bisect import bisect
from femgrass.mesh.subdivision import Subdivision

D = TypeVar("D", bound=Discretisation)

_COARSENING = 3  # Multigrid takes steps of at least this ratio in the vertices, or its cycle would cost too much.
_NODES_AT_ONCE = 1 << 14


def bisected(coarse: Discretisation, times: Array) -> Subdivision:
    """The mesh once each cell has been cut so many times, with its periodic sides still alike."""
    twins = []
    for pair in coarse.regularity().periodic:
        leader = leaders(lagrange_space(coarse.mesh, 1), [pair])
        sides = (np.unique(side.vertices) for side in pair[1:])
        twins.append(np.array([vertices[np.argsort(leader[vertices])] for vertices in sides]))
    return bisect(coarse.mesh, times, twins)


def carried(coarse: D, step: Subdivision, degree: int | None = None) -> D:
    """The same physics on a subdivision of the mesh. Every discretisation of an adaptive run is made here."""
    P, older = step.prolongation, coarse.prolongations
    if older and older[0].shape[0] < _COARSENING * older[0].shape[1]:
        P, older = P @ older[0], older[1:]
    prolongations = coarse.prolongations if step.mesh is coarse.mesh else (P, *older)
    return type(coarse)(coarse.physics, step.mesh, degree or coarse.degree, prolongations)


def prolonged(old: Discretisation, vectors: Array, new: Discretisation, step: Subdivision) -> Array | None:
    """Modes on the unknowns of `new`, a larger space, so nothing is lost. None if they are not nodal values."""
    if old.regularity().energy_fields is not None:
        return None
    space, count = new.space, vectors.shape[1]
    nodal = (old.unknowns.extension @ vectors).reshape(old.space.size, -1)
    owner = np.empty(space.size, np.int64)
    owner[space.cell_nodes.ravel()] = np.arange(space.cell_nodes.size)
    weights, values = space.element.vertex_weights(), np.empty((space.size, nodal.shape[1]), nodal.dtype)
    for start in range(0, space.size, _NODES_AT_ONCE):
        cell, local = np.divmod(owner[start : start + _NODES_AT_ONCE], len(weights))
        X = np.einsum("nv,nva->an", weights[local], step.corners[cell])
        table = old.space.element.tabulate(X)[0]
        values[start : start + len(cell)] = (table.T[:, None] @ nodal[old.space.cell_nodes[step.parents[cell]]])[:, 0]
    E = new.unknowns.extension  # Its columns are orthogonal.
    return E.T.conj() @ values.reshape(-1, count) / (abs(E) ** 2).sum(axis=0)[:, None]

"""Carry a problem and its modes to a bisected mesh."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from femgrass.accuracy.result import Step
from femgrass.fem.periodic import leaders
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.fem.space import lagrange_space
from femgrass.linalg.types import Array
from femgrass.mesh.bisect import Bisection, bisect

_COARSENING = 3  # Multigrid takes steps of at least this ratio in the vertices, or its cycle would cost too much.


def bisected(coarse: ScalarDiscretisation, times: Array) -> Bisection:
    """The mesh once each cell has been cut so many times, with its periodic sides still alike."""
    return bisect(coarse.mesh, times, _twins(coarse))


def carried(coarse: ScalarDiscretisation, step: Bisection) -> ScalarDiscretisation:
    """The same physics on the bisected mesh."""
    P, older = step.prolongation, coarse.prolongations
    if older and older[0].shape[0] < _COARSENING * older[0].shape[1]:
        P, older = P @ older[0], older[1:]
    return ScalarDiscretisation(coarse.physics, step.mesh, coarse.degree, (P, *older))


def replayed(start: ScalarDiscretisation, steps: Sequence[Step]) -> Iterator[ScalarDiscretisation]:
    """The meshes of an adaptive run again, as far as its steps fit them."""
    yield start
    for step in steps[1:]:
        if len(step.bisections) != len(start.mesh.cells):
            return
        yield (start := carried(start, bisected(start, step.bisections)))


def interpolation(coarse: ScalarDiscretisation, fine: ScalarDiscretisation, step: Bisection) -> csr_array:
    """The matrix from values at the coarse nodes to the fine unknowns. The spaces are nested, so nothing is lost."""
    space, element = fine.space, fine.space.element
    owner = np.empty(space.size, np.int64)
    owner[space.cell_nodes.ravel()] = np.arange(space.cell_nodes.size)
    cell, local = np.divmod(owner[fine.unknowns.nodes], len(element.nodes))
    weights = element.tabulate(np.einsum("nv,nva->an", element.vertex_weights()[local], step.corners[cell]))[0].T
    columns, starts = coarse.space.cell_nodes[step.parents[cell]], np.arange(0, weights.size + 1, weights.shape[1])
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(cell), coarse.space.size))


def _twins(discretisation: ScalarDiscretisation) -> list[Array]:
    """For each pair of periodic sides, the vertices of one above their images on the other."""
    twins = []
    for pair in discretisation.conditions.periodic:
        leader = leaders(lagrange_space(discretisation.mesh, 1), [pair])
        sides = (np.unique(side.vertices) for side in pair[1:])
        twins.append(np.array([vertices[np.argsort(leader[vertices])] for vertices in sides]))
    return twins

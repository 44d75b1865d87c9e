"""Fluxes through facets, as values at the facets' nodes, and how neighbours share them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.element import lagrange
from femgrass.fem.periodic import leaders
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import Kind
from femgrass.mesh.topology import entities, find_rows


class Skeleton(NamedTuple):
    """All facets of a mesh. Periodic images are one."""

    facets: Array
    """Their numbers (side, cell)."""
    spread: csr_array
    """From values at the nodes of each facet to (side, node of the side, cell), with Bloch's phases. Its adjoint sums
    the cells' outflows to their jump. Facets on which u = 0 have no values."""


def skeleton(discretisation: ScalarDiscretisation) -> Skeleton:
    space, conditions, phase = discretisation.space, discretisation.conditions, discretisation.unknowns.phase
    sides = space.element.kind.facets
    facets = entities(space.mesh.cells, sides)[1].T.copy()
    nodes = space.cell_nodes.T[space.element.nodes_on(sides)]
    factors = np.ones(nodes.shape) if phase is None else phase[nodes]
    for pair in conditions.periodic:
        leader, (_, one, other) = leaders(space, [pair]), pair
        twin = find_rows(leader[other.vertices], leader[one.vertices])
        facets[other.sides, other.cells] = facets[one.sides[twin], one.cells[twin]]
        for side in (one, other):
            nodes[side.sides, :, side.cells] = leader[nodes[side.sides, :, side.cells]]
    free = np.bincount(facets.ravel()) > 0
    free[facets[conditions.dirichlet.sides, conditions.dirichlet.cells]] = False
    rank = sum(nodes > nodes[:, [position]] for position in range(nodes.shape[1]))
    columns = (np.cumsum(free) - 1)[facets][:, None] * nodes.shape[1] + rank
    kept = np.broadcast_to(free[facets][:, None], nodes.shape)
    starts, shape = np.append(0, np.cumsum(kept)), (nodes.size, np.count_nonzero(free) * nodes.shape[1])
    return Skeleton(facets, csr_array((factors[kept], columns[kept], starts), shape=shape))


def outer_normals(kind: Kind) -> Array:
    """Those (side, direction) of the reference simplex, as long as its facets are large.

    The gradients of the barycentric coordinates sum to 0, so those of a facet's vertices sum to its outer normal.
    """
    return lagrange(kind.name, 1).tabulate(kind.corners[:1].T)[1][kind.facets, :, 0].sum(axis=1)

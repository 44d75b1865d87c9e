"""How far the eigenvalues move with the boundary.

The problem is solved on a mesh and on the same mesh slightly bent. Their discretisation errors are nearly equal and
cancel, so a coarse mesh will do. A shape derivative would not: a chord's length has none.
"""

from dataclasses import replace

import numpy as np

from femgrass.accuracy.adapt import GUARDS
from femgrass.base.errors import muted
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.space import lagrange_space
from femgrass.grassmann.options import Options
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

_ZERO = 1e-7  # Of the largest eigenvalue. Constants and rigid motions stay at zero on any shape.


def relative_change(given: Discretisation, shifts: list[Array], k: int, options: Options) -> tuple[float, float]:
    """The largest among the k eigenvalues under any of these shifts of the nodes, and the least |λ| but zeros."""
    with muted():
        meshes = given.mesh, *(_bent(given, each) for each in shifts)
        before, *after = both = [type(given)(given.physics, each, 2, given.prolongations) for each in meshes]
        count = min(k + GUARDS, *(int(np.count_nonzero(each.matrices()[1].diagonal())) for each in both))
        first = before.eigenpairs(count, Options(target=options.target, seed=options.seed))
        old, new = first.eigenvalues, []
        for each in after:
            x0 = first.vectors if each.unknowns.size == before.unknowns.size else None
            new.append(each.eigenpairs(count, Options(target=options.target, x0=x0)).eigenvalues)
    wanted = np.argsort(old if options.target is None else abs(old - options.target))[:k]
    wanted = wanted[abs(old[wanted]) > _ZERO * abs(old).max()]
    return float(abs(np.array(new)[:, wanted] / old[wanted] - 1).max(initial=0)), min(abs(old[wanted]), default=0.0)


def _bent(given: Discretisation, shifts: Array) -> Mesh:
    """The mesh with its quadratic nodes moved by these shifts (node, coordinate)."""
    mesh, space = given.mesh, lagrange_space(given.mesh, 2)
    points = space.points + shifts
    for _, *sides in given.regularity().periodic:  # They must stay alike.
        for nodes in (space.nodes_on(side, space.element.kind.facets) for side in sides):
            points[nodes] = space.points[nodes]
    midpoints = points[space.cell_nodes[:, mesh.cells.shape[1] :]]
    return replace(mesh, points=points[: len(mesh.points)], midpoints=midpoints)

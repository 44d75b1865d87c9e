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

_ZERO = 1e-7  # Of the largest eigenvalue. Constants and rigid motions stay at zero on any shape.


def relative_change(given: Discretisation, shifts: Array, k: int, options: Options) -> float:
    """The largest among the k eigenvalues, if the quadratic nodes move by these shifts (node, coordinate)."""
    mesh, space = given.mesh, lagrange_space(given.mesh, 2)
    points = space.points + shifts
    for _, *sides in given.regularity().periodic:  # They must stay alike.
        for nodes in (space.nodes_on(side, space.element.kind.facets) for side in sides):
            points[nodes] = space.points[nodes]
    bent = replace(mesh, midpoints=points[space.cell_nodes[:, mesh.cells.shape[1] :]])
    with muted():
        before, after = (type(given)(given.physics, each, 2, given.prolongations) for each in (mesh, bent))
        count = min(k + GUARDS, *(int(np.count_nonzero(each.matrices()[1].diagonal())) for each in (before, after)))
        first = before.eigenpairs(count, Options(target=options.target, seed=options.seed))
        x0 = first.vectors if after.unknowns.size == before.unknowns.size else None
        old, new = first.eigenvalues, after.eigenpairs(count, Options(target=options.target, x0=x0)).eigenvalues
    wanted = np.argsort(old if options.target is None else abs(old - options.target))[:k]
    wanted = wanted[abs(old[wanted]) > _ZERO * abs(old).max()]
    return float(abs(new[wanted] / old[wanted] - 1).max(initial=0))

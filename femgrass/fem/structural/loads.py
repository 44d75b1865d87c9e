"""The loads that make a structure buckle, and the stiffness that they take from it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.fem.assembly import terms
from femgrass.fem.assembly.vector import assemble_scalar, integrals
from femgrass.fem.boundary import essential
from femgrass.fem.coefficient import bind
from femgrass.fem.sample import Sample, facet_samples
from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

Stress = Callable[[Sample], Array]
"""σ (coordinate, coordinate, point, cell)."""

_ROUNDING = 1e-7  # A compression below this share of the largest stress is the error of the static solve.


def forces(space: Space, loads: Any) -> Array:
    """∫ t φ (node, component) for tractions t by boundary."""
    if not (isinstance(loads, Mapping) and loads):
        raise InputError("loads must map boundaries to tractions, as in {'top': [0, 0, -1e6]}")
    mesh, total = space.mesh, np.zeros(space.points.shape)
    for where, traction in loads.items():
        facets = essential(mesh, {"loads": where})[0].dirichlet
        t = bind(traction, mesh, f"load on {where!r}" if isinstance(where, str) else "load", "vector")
        total += integrals(space, facet_samples(mesh, facets, 2 * space.element.degree + 2), t, mesh.dimension)
    return total


def membrane_stress(given: Any, mesh: Mesh) -> Stress:
    """A symmetric 2 × 2 matrix of coefficients, of any sign."""
    pieces = given.values() if isinstance(given, Mapping) else [given]
    coefficient = bind(given, mesh, "stress", "tensor")

    def at(sample: Sample) -> Array:
        values = coefficient.field.at(sample)
        if values.ndim != 4 or any(np.ndim(np.array(piece, object)) == 1 for piece in pieces):
            raise InputError("the stress must be a 2 × 2 matrix, as in [[-1, 0], [0, 0]] for a compression along x")
        coefficient.require(np.isfinite(values), "finite", sample)
        coefficient.require(abs(values[0, 1] - values[1, 0]) <= 1e-6 * abs(values).max(), "symmetric", sample)
        return values

    return at


def geometric_stiffness(space: Space, nodes: Unknowns, order: int, stress: Stress) -> sp.csr_array:
    """−∫ σ ∇u · ∇v for scalar u and v. It is positive only where σ compresses."""
    extremes = [0.0]

    def entries(sample: Sample) -> Array:
        sigma = stress(sample)
        principal = np.linalg.eigvalsh(np.moveaxis(sigma, (0, 1), (2, 3)))
        extremes.extend([principal.min(), principal.max()])
        return -terms.stiffness(space.element, sample, sigma)

    G = assemble_scalar(space, nodes, order, entries)
    if not -min(extremes) > _ROUNDING * max(extremes):
        reason = "it only stretches, and compression is negative" if max(extremes) else "it stresses nothing"
        raise InputError(f"the load causes no buckling: {reason}")
    return G

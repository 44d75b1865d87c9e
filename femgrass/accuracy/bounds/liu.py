"""Rough lower bounds after X. Liu (2015), extended to potentials. docs/accuracy.md has the proof.

With m the least value of V/ρ, and μ the eigenvalues of a Crouzeix-Raviart problem whose potential is a little below
V − mρ, the equation's eigenvalues are at least m + μ / (1 + μ/G). For the Laplacian m = 0 and G = 1/(κh)².
"""

from dataclasses import replace
from itertools import product
from math import factorial, prod

import numpy as np

from femgrass.accuracy.bounds.crouzeix_raviart import CrouzeixRaviart
from femgrass.accuracy.bounds.inertia import certified
from femgrass.accuracy.cells import squared_diameters
from femgrass.fem.coefficient import Coefficient, Field
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample, samples
from femgrass.fem.scalar import Physics, ScalarDiscretisation
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Status
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refine
from femgrass.spectrum.lowest import solve_quietly

_TOL = 1e-7  # The bound loses the square of the residual.

KAPPA = {"line": 1 / np.pi, "triangle": 0.1893, "tetra": 0.3804}
"""‖e‖ ≤ κh ‖∇e‖ on a cell of diameter h, if e has mean zero on each facet."""


def lower_bounds(physics: Physics, mesh: Mesh, k: int, seed: int) -> Array:
    """Lower bounds on the k lowest eigenvalues of the equation itself."""
    mesh = replace(mesh, midpoints=None)
    if len(mesh.boundary.cells) == mesh.cells.size:  # No facet lies inside, so there may be no unknown.
        mesh = refine(mesh)
    problem = ScalarDiscretisation(physics, mesh, 1) if mesh.kind == "line" else CrouzeixRaviart(physics, mesh)
    V, (low, high, rho) = problem.operator.potential, potential_range(problem)
    m, stiffness = float(low.min()), 1 / (rho * KAPPA[mesh.kind] ** 2 * _squared_diameters(problem))

    # Where W = V/ρ − m is not zero, part of the stiffness g = a/(ρκ²h²) pays for using the interpolant in ∫ Wρu².
    G = (stiffness / np.where(high > m, 2, 1)).min()
    if V is not None:
        spare = stiffness - G
        share = np.divide(spare, spare + (high - m), out=np.zeros(len(rho)), where=high > m)
        relaxed = Field(lambda at: share[at.cells] * (V(at) - m * rho[at.cells]), V.field.degree)
        problem.operator = replace(problem.operator, potential=Coefficient(V.name, relaxed))

    A, M = problem.assemble()
    found = solve_quietly(A, M, min(k, A.shape[0]), Options(tol=_TOL, seed=seed), problem.hints())
    if found.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    mu = np.pad(certified(A, M, found.eigenvalues, found.vectors), (0, k - len(found.eigenvalues)), "edge")
    return m + mu / (1 + mu / G)


def potential_range(problem: ScalarDiscretisation) -> tuple[Array, Array, Array]:
    """On each cell, bounds of V/ρ from below and above, and ρ."""
    V, rho = problem.operator.potential, polynomial_range(problem.operator.density, problem.mesh)[0]
    low, high = np.zeros((2, len(rho))) if V is None else polynomial_range(V, problem.mesh) / rho
    return low, high, rho


def polynomial_range(coefficient: Coefficient, mesh: Mesh) -> Array:
    """Values (low or high, cell) that enclose a polynomial on each cell: it is a mean of its Bernstein coefficients."""
    degree = max(int(coefficient.field.degree), 1)
    powers = np.array([row for row in product(range(degree + 1), repeat=mesh.dimension + 1) if sum(row) == degree])
    multinomials = [factorial(degree) / prod(map(factorial, row)) for row in powers]
    bernstein = ((powers[:, None] / degree) ** powers).prod(axis=-1) * multinomials  # At the points powers / degree.
    lattice, ends = points_only(powers[:, 1:].T / degree), np.empty((2, len(mesh.cells)))
    for batch in samples(mesh, 2 * degree):
        values = coefficient(Sample(mesh, batch.cells, lattice))
        controls = values if len(values) == 1 else np.linalg.solve(bernstein, values)
        ends[0, batch.cells], ends[1, batch.cells] = controls.min(axis=0), controls.max(axis=0)
    return ends


def _squared_diameters(problem: ScalarDiscretisation) -> Array:
    h2 = np.empty(len(problem.mesh.cells))
    for sample in samples(problem.mesh, 0):
        h2[sample.cells] = squared_diameters(sample, problem.operator.diffusion(sample))
    return h2

"""Multigrid or a factorisation, for a stiffness matrix whose difficulty is known; and a static solve by either."""

from itertools import islice

import numpy as np

from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.ldl.factor import Analysis, factorise
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.factorisation import beats_multigrid
from femgrass.precondition.multigrid import multigrid
from femgrass.precondition.structure import Structure

# Measured for ten modes of solids: even without fill, a solve by factorisation takes as long as so many iterations with
# multigrid; and an iteration takes as long as so many of the estimated operations for each entry of the matrix.
_LEAST_ITERATIONS, _OPERATIONS = 22, 800
_FITS = 100_000  # Unknowns whose factors take about a gigabyte at most.
_STATIC_TOL, _STATIC_STEPS = 1e-10, 500


def factorising_pays(A: Matrix, iterations: float) -> bool:
    """Whether a factorisation fits in memory and beats so many iterations with multigrid."""
    budget = (iterations - _LEAST_ITERATIONS) * _OPERATIONS  # For each entry. A cube, the worst shape, takes about n.
    if budget <= 0 or A.shape[0] < min(budget, _FITS):  # Spare the analysis, which is a tenth of such a solve.
        return bool(budget > 0)
    analysis = Analysis(A)
    return analysis.estimate.operations < budget * A.nnz and analysis.fits()


def static_solution(A: Matrix, f: Array, structure: Structure, *, exact: bool) -> Array:
    """A⁻¹f by conjugate gradients with multigrid; by a factorisation if asked for, faster, or the last resort."""
    if not (exact or beats_multigrid(A)) and f.any():
        u = np.zeros((len(f), 1))
        for step in islice(
            conjugate_gradients(Operator(A), multigrid(A, structure), f[:, None], Metric()), _STATIC_STEPS
        ):
            u += step.length * step.direction
            if step.error[0] < _STATIC_TOL**2:
                return u[:, 0]
    return factorise(A)(f[:, None])[:, 0]

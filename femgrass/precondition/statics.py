"""Multigrid or a factorisation, for a stiffness matrix whose difficulty is known; and static solves by either."""

from itertools import islice

import numpy as np

from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.ldl.factor import Analysis, factorise
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.factorisation import beats_multigrid
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import multigrid

# Measured for ten modes of solids: even without fill, a solve by factorisation takes as long as so many iterations with
# multigrid; and an iteration takes as long as so many of the estimated operations for each entry of the matrix.
_LEAST_ITERATIONS, _OPERATIONS = 22, 800
_FITS = 100_000  # Unknowns whose factors take about a gigabyte at most.
_TOL, _MOST_STEPS = 1e-9, 500


def factorising_pays(A: Matrix, iterations: float) -> bool:
    """Whether a factorisation fits in memory and beats so many iterations with multigrid."""
    budget = (iterations - _LEAST_ITERATIONS) * _OPERATIONS  # For each entry. A cube, the worst shape, takes about n.
    if budget <= 0 or A.shape[0] < min(budget, _FITS):  # Spare the analysis, which is a tenth of such a solve.
        return bool(budget > 0)
    analysis = Analysis(A)
    return analysis.estimate.operations < budget * A.nnz and analysis.fits()


class Statics:
    """Conjugate gradients for a stiffness matrix A, with its factors if that is asked for or faster, else multigrid."""

    def __init__(self, A: Matrix, hints: Hints, *, exact: bool) -> None:
        self.A, self.B = A, factorise(A) if exact or beats_multigrid(A) else multigrid(A, hints)

    def solve(self, f: Array) -> Array:
        """A⁻¹f. Should multigrid fail, A is factorised after all."""
        u = np.zeros((len(f), 1))
        for count, step in enumerate(conjugate_gradients(Operator(self.A), self.B, f[:, None], Metric())):
            u += step.length * step.direction
            if step.error[0] < _TOL**2:
                break
            if count == _MOST_STEPS:
                self.B = factorise(self.A)
                return self.B(f[:, None])[:, 0]
        return u[:, 0]

    def stays_definite(self, change: Matrix) -> bool:
        """Whether A + change is definite. Were it not, CG could not solve a random system without meeting that."""
        R = np.random.default_rng(0).standard_normal((self.A.shape[0], 1)) * np.sqrt(self.A.diagonal())[:, None]
        for step in islice(conjugate_gradients(Operator(csr(self.A + change)), self.B, R, Metric()), _MOST_STEPS):
            if step.indefinite[0] or step.error[0] < _TOL**2:
                return not step.indefinite[0]
        return False

"""The auxiliary-space preconditioner for curl ν curl + σε, and the Poisson solve that removes gradients.

Follows Hiptmair and Xu (SIAM J. Numer. Anal. 45, 2007): a field is a rough part, which smoothing treats, plus the
interpolant Πw of a continuous vector field, plus a gradient. As in Kolev and Vassilevski's AMS (J. Comput. Math. 27,
2009) the vector fields get the Galerkin matrix ΠᴴKΠ. It departs in having no cycle for the gradients, since the
eigensolver projects them out. What is left is one multigrid cycle over the levels

    the functions that are no gradients → those of degree 1 → linear vector fields → aggregates of these.

The vector fields are visited twice. With one visit the condition number in 3D rose from 1.2 to 2.8 over three
refinements; with two it reaches 1.5.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.krylov import conjugate_gradients
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator, is_large
from femgrass.linalg.sparse import csr, diagonal_matrix
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.factorisation import beats_multigrid, exact_inverse
from femgrass.precondition.hierarchy import Level, hierarchy
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import Multigrid, multigrid

_DEFINITE = 1e-9  # Π has a null space. This share of the diagonal covers it, and is far below (h / extent)².


def auxiliary_space(K: Matrix, rotational: Array, prolongations: Sequence[Matrix], waves: Array) -> BlockMap:
    """B⁻¹ ≈ K⁻¹ up to gradients. The prolongations end in Π, and `waves` are the smoothest of its vector fields."""
    levels, size, compiled = [], K.shape[0], is_large(K)
    K = csr(K[rotational][:, rotational]) if len(rotational) < size else K
    for P in prolongations:
        levels.append(Level(K, compiled, P, twice=P is prolongations[-1]))
        K = levels[-1].coarsen(K)
    components = waves.shape[1]
    diagonal = K.diagonal().real.reshape(-1, components).max(axis=1).repeat(components)
    K = csr(K + diagonal_matrix(_DEFINITE * np.where(diagonal > 0, diagonal, diagonal.max())))
    cycle = Multigrid(levels + hierarchy(K, Hints(near_kernel=waves, block_size=components), compiled))
    for level in cycle.levels:  # The cycle has scaled copies of its own.
        level.K = sp.csr_array(level.K.shape)
    restriction = csr(sp.eye_array(size, format="csr")[rotational])
    gather, scatter = Operator(restriction, compiled), Operator(csr(restriction.T), compiled)

    def precondition(R: Array) -> Array:
        part = gather(R.astype(np.result_type(R, cycle.dtype), copy=False))
        return scatter(cycle(part, out=part))

    return precondition


def poisson_solver(S: Matrix, count: int, hints: Hints) -> Callable[[Array, float], Array]:
    """(R, η) ↦ S⁻¹R to the relative error η in energy. S is a Laplacian of `count` rows, bordered by a few more."""
    L = csr(S[:count, :count]) if count < S.shape[0] else S
    if not count or beats_multigrid(L):
        inverse = exact_inverse(S)
        return lambda R, _: inverse(R)
    laplacian, cycle = Operator(L), multigrid(L, hints)

    def solve(R: Array, eta: float) -> Array:
        X = np.zeros(R.shape, np.result_type(R, L.dtype))
        steps = conjugate_gradients(laplacian, cycle, R, Metric())
        for step in takewhile(lambda step: step.error.max() > eta**2, steps):
            X += step.direction * step.length
        return X

    if count == S.shape[0]:
        return solve
    border = S[:count, count:].toarray()
    harmonic = solve(border, 0)
    schur = np.linalg.inv(S[count:, count:].toarray() - border.conj().T @ harmonic)

    def bordered(R: Array, eta: float) -> Array:
        last = schur @ (R[count:] - harmonic.conj().T @ R[:count])
        return np.vstack([solve(R[:count], eta) - harmonic @ last, last])

    return bordered

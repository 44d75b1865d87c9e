"""`minimize` where its defaults are tried hardest."""

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import femgrass as fg


def minimized(A, M, N, **options):
    x0 = np.random.default_rng(0).normal(size=(A.shape[0], N))
    inverse = splu((A + M).tocsc()).solve
    return fg.minimize(lambda Phi: (np.vdot(Phi, A @ Phi), A @ Phi), x0, M=M, preconditioner=inverse, **options)


@pytest.mark.parametrize("neumann", [False, True])
@pytest.mark.parametrize("N", [1, 3])
@pytest.mark.parametrize("method", ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"])
def test_a_random_start_on_a_fine_mesh_does_not_leave_the_step_short(grid, method, N, neumann):
    A, M, exact = grid([2000], neumann=neumann)
    result = minimized(A, M, N, method=method, maxiter=100, tol=1e-5)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, exact[:N], rtol=1e-7, atol=1e-6)


def test_a_projection_goes_with_the_default_method(grid):
    A, M, exact = grid([20])
    np.testing.assert_allclose(minimized(A, M, 2, projection="gram-schmidt").eigenvalues, exact[:2])

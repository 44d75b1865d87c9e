"""`minimize` where its defaults are tried hardest."""

import numpy as np
import pytest
from scipy.linalg import eigh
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


@pytest.mark.parametrize("method", ["projected-gradient", "cg", "diis", "scf"])
def test_verify_leaves_a_saddle_that_symmetry_keeps(method):
    """Two sites with an attraction: equal densities give −1 − β/4, and the minimum is −β/2 − 1/β."""
    hopping, beta = np.array([[0.0, -1.0], [-1.0, 0.0]]), 4

    def energy(Phi):
        density = (Phi**2).sum(axis=1)
        return np.vdot(Phi, hopping @ Phi) - beta / 2 * density @ density, (hopping - np.diag(beta * density)) @ Phi

    saddle, minimum = (fg.minimize(energy, np.ones((2, 1)), method=method, verify=verify) for verify in (False, True))
    assert saddle.energy == pytest.approx(-1 - beta / 4) and saddle.verified is None
    assert minimum.energy == pytest.approx(-beta / 2 - 1 / beta) and minimum.verified


@pytest.mark.parametrize(("dtype", "scale"), [(float, 1), (complex, 1), (float, 1e-9)])
def test_verify_finds_the_mode_that_a_start_skips(grid, dtype, scale):
    A, M, exact = grid([200])
    x0 = eigh(A.toarray(), M.toarray())[1][:, [0, 2]].astype(dtype)
    options = {"M": M, "preconditioner": lambda R: splu(A.astype(dtype).tocsc()).solve(R), "verify": True}
    result = fg.minimize(lambda Phi: (scale * np.vdot(Phi, A @ Phi), scale * A @ Phi), x0, **options)
    assert result.verified and result.verification == "hessian"
    np.testing.assert_allclose(result.eigenvalues, scale * exact[:2])

"""Every method on a product of two Grassmann manifolds."""

import numpy as np
import pytest

from femgrass.grassmann.nonlinear import follow, largest_multiplier, nonlinear_options, orthonormal
from femgrass.grassmann.objective import Objective
from femgrass.grassmann.product import ProductMetric

METHODS = ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"]
PROJECTED = [{"method": "tangent-gradient", "projection": name} for name in ("gram-schmidt", "rayleigh-ritz")]


@pytest.mark.parametrize("given", [{"method": method} for method in METHODS] + PROJECTED, ids=str)
def test_each_factor_finds_its_own_lowest_space(given):
    """The two spaces share vectors, and their levels interleave."""
    levels, spins = np.arange(1.0, 9), np.array([0, 0, 0, 1, 1])

    def energy(Phi):
        gradient = (levels[:, None] + 0.5 * np.resize(spins, Phi.shape[1])) * Phi
        return float(np.vdot(Phi, gradient)), gradient

    J = Objective(energy, ProductMetric(None, [3, 2]), np.copy, largest_multiplier())
    start = orthonormal(J, np.random.default_rng(0).normal(size=(8, 5)))
    result = follow(J, start, *nonlinear_options(given), None, lambda _: lambda X: energy(X)[1])
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, [1, 2, 3, 1.5, 2.5])
    np.testing.assert_allclose(abs(result.vectors), np.eye(8)[:, [0, 1, 2, 0, 1]], atol=1e-4)

import numpy as np
import pytest


@pytest.fixture(scope="session")
def rectangle(grid):
    """342 unknowns; the lowest eigenvalues are simple."""
    return grid((20, 19), [1.0, 0.77])


@pytest.fixture(scope="session")
def assert_modes():
    """Check that a result is converged, and holds the given eigenvalues with M-orthonormal Ritz vectors."""

    def check(result, A, M, exact, rtol=1e-9, scale=None):
        k, X = len(result.eigenvalues), result.vectors
        scale = abs(exact[: k + 1]).max() if scale is None else scale
        assert result.converged
        assert result.eigenvalues.dtype == float
        assert (np.diff(result.eigenvalues) >= 0).all()
        np.testing.assert_allclose(result.eigenvalues, exact[:k], rtol=0, atol=rtol * scale)
        np.testing.assert_allclose(X.conj().T @ (X if M is None else M @ X), np.eye(k), atol=1e-10)
        np.testing.assert_allclose(X.conj().T @ (A @ X), np.diag(exact[:k]), rtol=0, atol=10 * rtol * scale)

    return check

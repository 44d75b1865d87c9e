"""The exact inverse against dense solves."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import femgrass as fg
from femgrass.linalg.sparse import csr
from femgrass.precondition.factorisation import exact_inverse
from femgrass.precondition.hierarchy import NotDefiniteError

rng = np.random.default_rng(0)


def banded(n, width, dtype, lowest):
    """A shuffled Hermitian matrix with this bandwidth and least eigenvalue."""
    offsets = [1, width // 2 + 1, width]
    bands = [rng.normal(size=n - j) * (np.exp(1j * rng.normal(size=n - j)) if dtype is complex else 1) for j in offsets]
    K = sum(np.diag(band, j) for band, j in zip(bands, offsets, strict=True))
    K = K + K.conj().T
    order = rng.permutation(n)
    return (K + (lowest - np.linalg.eigvalsh(K)[0]) * np.eye(n))[order][:, order]


@pytest.mark.parametrize("width", [3, 20, 37])  # The first is SuperLU's, the others are factorised as bands.
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("block", [float, complex])
def test_the_inverse_is_exact_in_any_units(width, dtype, block):
    K, units = banded(311, width, dtype, 1e-3), 10 ** rng.uniform(-8, 8, (311, 1))
    R = rng.normal(size=(311, 5)) * (1j if block is complex else 1)
    X = exact_inverse(csr(sp.csr_array(units * K * units.T)))(units * R)
    np.testing.assert_allclose(units * X, np.linalg.solve(K, R), atol=1e-7)


@pytest.mark.parametrize("width", [3, 20])
def test_a_slightly_indefinite_matrix_is_refused(width):
    with pytest.raises(NotDefiniteError):
        exact_inverse(csr(sp.csr_array(banded(311, width, float, -1e-6))))


@pytest.mark.parametrize("k", [2, 4, 6])
def test_a_loose_tolerance_needs_no_iteration_and_misses_no_copy(k):
    """Three equal strings, so that every eigenvalue is threefold."""
    string = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(200, 200))
    with warnings.catch_warnings(action="ignore"):
        result = fg.eigensolve(sp.block_diag([string] * 3), k=k, tol=1e-4)
    exact = 4 * np.sin(np.arange(1, 3).repeat(3)[:k] * np.pi / 402) ** 2
    assert result.converged and result.iterations == 0
    assert (abs(result.eigenvalues - exact) <= result.eigenvalue_errors).all()

"""Pencils whose M is semidefinite or indefinite, against LAPACK on the pencil turned round."""

import numpy as np
import pytest
import scipy.linalg as dense
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu

import femgrass as fg

METHODS = [None, "lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis"]
pytestmark = pytest.mark.filterwarnings("ignore:k = .* cuts")


def above(A, M, shift):
    """The finite eigenvalues above −shift, for a definite A + shift M."""
    mu = dense.eigvalsh(M.toarray(), (A + shift * M).toarray())[::-1]
    return 1 / mu[mu > 1e-12 * mu[0]] - shift


def assert_right(result, A, M, exact):
    k, X = len(result.eigenvalues), result.vectors
    scale = abs(exact[: k + 1]).max()
    assert result.converged
    assert (abs(result.eigenvalues - exact[:k]) <= result.eigenvalue_errors + 1e-12 * scale).all()
    assert result.eigenvalue_errors.max() < 1e-6 * scale
    np.testing.assert_allclose(X.conj().T @ (M @ X), np.eye(k), atol=1e-8)
    np.testing.assert_allclose(X.conj().T @ (A @ X), np.diag(exact[:k]), atol=1e-7 * scale)


def pencil(kind, grid):
    A, M, _ = grid((15, 13), [1, 0.77], neumann="free" in kind)
    n, x = A.shape[0], np.linspace(-1, 1, A.shape[0])
    if "massless" in kind:
        keep = sp.diags_array((np.arange(n) % 3 == 0) * 1.0)
        return A - ("offset" in kind) * 300 * keep @ M @ keep, keep @ M @ keep
    if "three" in kind:
        return A, sp.diags_array(np.isin(np.arange(n), [3, 70, 150]) * 1.0)
    if "low rank" in kind:
        Y = np.random.default_rng(0).normal(size=(n, 12))
        return A, sp.csr_array(Y @ Y.T)
    if "complex" in kind:
        return A, sp.diags_array([1j * np.ones(n - 1), x + 0.5, -1j * np.ones(n - 1)], offsets=[-1, 0, 1])
    if "hollow" in kind:
        return A, sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1])
    return A, sp.diags_array(x - 0.3)  # The negative eigenvalues are nearer to zero.


SEMIDEFINITE = ["massless", "massless, free", "massless, offset", "three", "three, free", "low rank", "low rank, free"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [*SEMIDEFINITE, "both signs", "complex", "hollow"])
def test_every_method(grid, kind, method):
    A, M = pencil(kind, grid)
    result = fg.eigensolve(A, M, 3, method=method, verify=True)
    assert_right(result, A, M, above(A, M, 0 if kind not in SEMIDEFINITE else 400 if "offset" in kind else 1))
    assert result.verified


@pytest.mark.parametrize("method", [None, "cg"])
@pytest.mark.parametrize("neumann", [False, True])
def test_mass_on_one_side_of_a_large_mesh(grid, interval, neumann, method):
    """Separation of variables: each mode along the side gives a tridiagonal problem across."""
    (a, m), (b, w) = interval(np.linspace(0, 1, 81), neumann), interval(np.linspace(0, 1, 71), True)
    end = sp.diags_array(np.eye(71)[-1])
    A, M = sp.kron(a, w) + sp.kron(m, b), sp.kron(m, end)
    exact = [
        1 / np.linalg.inv((mu * w + b + end).toarray())[-1, -1] - 1 for mu in dense.eigvalsh(a.toarray(), m.toarray())
    ]
    result = fg.eigensolve(A, M, 4, method=method)
    assert_right(result, A, M, np.array(exact))
    assert result.iterations < (25 if method is None else 80)


@pytest.mark.parametrize("kind", ["massless, free", "both signs"])
def test_units_operators_and_preconditioners(grid, kind):
    A, M = pencil(kind, grid)
    exact, S = above(A, M, "free" in kind), sp.diags_array(10 ** np.random.default_rng(0).uniform(-9, 9, A.shape[0]))
    assert_right(fg.eigensolve(S @ A @ S, S @ M @ S, 3), S @ A @ S, S @ M @ S, exact)
    inverse = splu((A + ("free" in kind) * 20 * M).tocsc()).solve
    assert_right(fg.eigensolve(aslinearoperator(A), aslinearoperator(M), 3, preconditioner=inverse), A, M, exact)


def test_the_callback_and_the_checkpoint_hold_the_given_eigenvalues(grid, tmp_path):
    A, M = pencil("both signs", grid)
    seen, options = [], {"method": "cg", "checkpoint": tmp_path / "run.npz"}
    result = fg.eigensolve(A, M, 2, callback=lambda now: seen.append((now.eigenvalues, now.vectors)), **options)
    np.testing.assert_allclose(seen[-1][0], above(A, M, 0)[:2])
    np.testing.assert_allclose(seen[-1][1], result.vectors)
    again = fg.eigensolve(A, M, 2, **options)
    assert (again.iterations, again.warnings) == (0, ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda A, M: (A, sp.diags_array((np.arange(342) < 2) * 1.0)), "only 2 finite"),
        (lambda A, M: (A, sp.diags_array(np.where(np.arange(342) < 2, 1e4, -1))), "only 2 positive"),
        (lambda A, M: (A, -M), "only 0 positive"),
        (lambda A, M: (A, 0 * M), "M is zero"),
        (lambda A, M: (A - 100 * M, sp.diags_array(np.linspace(-1, 1, 342))), "indefinite.*eigs"),
    ],
)
def test_refusals(rectangle, change, message):
    with pytest.raises(fg.InputError, match=message):
        fg.eigensolve(*change(*rectangle[:2]), 3)

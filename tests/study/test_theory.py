"""The predicted rate against dense computations, closed forms and runs."""

import numpy as np
import pytest
import scipy.linalg as dense
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg
from femgrass.study.start import turned_start


@pytest.mark.parametrize("phase", [0, 1j])
@pytest.mark.parametrize("k", [1, 4])
def test_the_ends_are_those_of_the_dense_hessian_of_all_orbitals(phase, k):
    rng = np.random.default_rng(2)
    draws = rng.normal(size=(3, 30, 30)) + phase * rng.normal(size=(3, 30, 30))
    A, M, inverse_B = (X @ X.conj().T / 30 + np.eye(30) for X in draws)
    A -= 3 * M  # Indefinite, which the Hessian does not see.
    values, V = dense.eigh(A, M)
    dual = M @ V[:, k:]  # In the basis of the other modes, the Hessian is diagonal.
    hessian = np.diag(np.subtract.outer(values[k:], values[:k]).T.ravel())
    spectrum = np.linalg.eigvals(np.kron(np.eye(k), dual.conj().T @ inverse_B @ dual) @ hessian).real

    theory = fg.predict_rate(A, M, k, preconditioner=inverse_B, step=0.01)
    assert (theory.ellipticity, theory.continuity) == pytest.approx((spectrum.min(), spectrum.max()), rel=1e-6)
    assert theory.gap == pytest.approx(values[k] - values[k - 1])
    assert theory.rate == pytest.approx(abs(1 - 0.01 * spectrum).max())
    steps = theory.best_step * np.array([0.999, 1, 1.001])
    rates = abs(1 - np.outer(steps, spectrum)).max(axis=1)
    assert rates.argmin() == 1
    assert theory.best_rate == pytest.approx(rates[1])


def test_the_exact_inverse_has_the_rate_of_inverse_iteration(grid):
    A, M, exact = grid((20, 17), [1, 0.7])
    theory = fg.predict_rate(A, M, 3, preconditioner="exact")
    assert theory.rate == pytest.approx(exact[2] / exact[3])
    assert theory.continuity == pytest.approx(1 - exact[0] / exact[-1], rel=5e-3)


def test_without_a_preconditioner_the_ends_are_differences_of_eigenvalues():
    values = np.arange(1.0, 41) ** 2
    theory = fg.predict_rate(aslinearoperator(np.diag(values)), k=2)
    assert (theory.ellipticity, theory.continuity) == pytest.approx((9 - 4, 1600 - 1))


@pytest.mark.parametrize(
    ("physics", "options"),
    [
        ({"potential": "-40*exp(-4*r^2)"}, {}),
        ({"neumann": "all"}, {"seed": 3}),
        ({"vector_potential": "[-y, x]"}, {"step": 0.8}),
        ({"potential": "5*x"}, {"preconditioner": "laplacian"}),
    ],
)
def test_a_run_has_the_predicted_step_and_rate(physics, options):
    problem = fg.Problem(fg.box([(-1.5, 1.5), (-1, 1)], 3), refine=2, **physics)
    theory = fg.predict_rate(problem, k=1, **options)
    result = problem.solve(1, method="geodesic", tol=1e-8, x0=turned_start, **options)
    assert result.step == theory.step
    assert result.rate == pytest.approx(theory.rate, abs=0.02)


def test_a_reordered_algebraic_hierarchy_is_that_of_the_run(grid):
    A, M, _ = grid((130, 110), [1, 0.7])
    assert fg.predict_rate(A, M, 1).step == fg.eigensolve(A, M, 1, method="geodesic", tol=0.1).step


def test_a_step_past_the_limit_does_not_converge(grid):
    A, M, _ = grid((20, 17), [1, 0.7])
    limit = 2 / fg.predict_rate(A, M, 1).continuity
    assert fg.predict_rate(A, M, 1, step=1.05 * limit).rate == pytest.approx(1.1)
    assert fg.eigensolve(A, M, 1, step=0.95 * limit).converged
    with pytest.warns(fg.ConvergenceWarning):
        assert not fg.eigensolve(A, M, 1, step=1.05 * limit).converged


def test_cutting_a_multiple_eigenvalue_promises_no_rate(grid):
    A, M, _ = grid((16, 16))
    with pytest.warns(fg.FemgrassWarning, match="cuts a multiple eigenvalue"):
        theory = fg.predict_rate(A, M, 2)
    assert (theory.gap, theory.ellipticity, theory.rate, theory.best_rate) == (0, 0, 1, 1)
    assert theory.continuity == pytest.approx(1, abs=0.05)


def test_a_flat_energy_has_no_rate():
    with pytest.warns(fg.FemgrassWarning, match="cuts a multiple eigenvalue"):
        theory = fg.predict_rate(np.eye(5), k=2)
    assert (theory.rate, theory.best_rate) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k must be"),
        ({"k": 7}, "all the unknowns"),
        ({"k": 8}, "too large"),
        ({"M": 3}, "k=…"),
        ({"step": "armijo"}, "one fixed step"),
        ({"step": -1}, "positive"),
        ({"preconditioner": "jacobi-davidson"}, "changes with every iterate"),
        ({"A": np.triu(np.ones((9, 9)))}, "not symmetric"),
        ({"A": "drum.msh"}, "must be a sparse matrix"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(fg.InputError, match=message):
        fg.predict_rate(**{"A": fg.Problem(fg.box([(0, 1)], 4))} | arguments)

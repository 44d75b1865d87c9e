"""The paper's algorithms against its formulas, written out densely."""

import numpy as np
import pytest
import scipy.linalg as dense

import femgrass as fg

ALGORITHMS = ["projected-gradient", "tangent-gradient", "geodesic"]
METHODS = [*ALGORITHMS, "cg", "diis", "lobpcg"]
pytestmark = pytest.mark.filterwarnings("ignore::femgrass.ConvergenceWarning")


@pytest.fixture(params=[float, complex])
def small(request):
    """A, M, B⁻¹ and an M-orthonormal Φ that is far from the minimum."""
    rng = np.random.default_rng(1)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if request.param is complex else 0)

    A, M, B = (X @ X.conj().T / 12 + np.eye(12) for X in draw(3, 12, 12))
    Phi = draw(12, 3)
    return A, M, np.linalg.inv(B), Phi @ np.linalg.inv(dense.sqrtm(Phi.conj().T @ M @ Phi))


def projector(Phi, M):
    return Phi @ np.linalg.solve(Phi.conj().T @ M @ Phi, Phi.conj().T @ M)


def paper_step(method, A, M, inverse_B, Phi, alpha):
    I, D = np.eye(len(A)), projector(Phi, M)
    R = A @ Phi - M @ Phi @ (Phi.conj().T @ A @ Phi)
    if method == "projected-gradient":
        return Phi - inverse_B @ R * alpha
    if method == "tangent-gradient":
        return Phi - (I - D) @ inverse_B @ R * alpha
    X = (I - D) @ inverse_B @ (I - D.conj().T) @ A
    adjoint_X = np.linalg.solve(M, X.conj().T @ M)
    return dense.expm(-alpha * ((I - D) @ X @ D - D @ adjoint_X @ (I - D))) @ Phi


def energy(Phi, A, M):
    return np.trace(np.linalg.solve(Phi.conj().T @ M @ Phi, Phi.conj().T @ A @ Phi)).real


@pytest.mark.parametrize("method", ALGORITHMS)
def test_one_step_is_the_papers_formula(small, method):
    A, M, inverse_B, Phi = small
    result = fg.eigensolve(A, M, 3, method=method, x0=Phi, preconditioner=inverse_B, step=0.7, maxiter=1)
    assert result.iterations == 1
    for other in ALGORITHMS:
        distance = abs(projector(result.vectors, M) - projector(paper_step(other, *small, 0.7), M)).max()
        assert distance < 1e-12 if other == method else distance > 1e-4


@pytest.mark.parametrize("method", ALGORITHMS[:2])
@pytest.mark.parametrize("projection", ["cholesky", "gram-schmidt", "rayleigh-ritz"])
def test_all_projections_give_the_same_subspaces(small, method, projection):
    A, M, inverse_B, Phi = small
    options = {"x0": Phi, "preconditioner": inverse_B, "step": 0.3, "maxiter": 2, "projection": projection}
    result = fg.eigensolve(A, M, 3, method=method, **options)
    for _ in range(2):
        Phi = paper_step(method, A, M, inverse_B, Phi, 0.3)
        Phi = Phi @ np.linalg.inv(dense.sqrtm(Phi.conj().T @ M @ Phi))
    np.testing.assert_allclose(projector(result.vectors, M), projector(Phi, M), atol=1e-12)


def test_a_step_per_orbital_scales_the_ritz_vectors_residuals(small):
    A, M, inverse_B, Phi = small
    steps = np.array([0.2, 0.5, 0.9])
    result = fg.eigensolve(A, M, 3, x0=Phi, preconditioner=inverse_B, step=steps, maxiter=1)
    ritz = Phi @ np.linalg.eigh(Phi.conj().T @ A @ Phi)[1]
    expected = paper_step("projected-gradient", A, M, inverse_B, ritz, steps)
    np.testing.assert_allclose(projector(result.vectors, M), projector(expected, M), atol=1e-12)


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_exact_line_search_beats_every_fixed_step(small, method):
    A, M, inverse_B, Phi = small
    result = fg.eigensolve(A, M, 3, method=method, x0=Phi, preconditioner=inverse_B, step="exact", maxiter=1)
    least = min(energy(paper_step(method, *small, alpha), A, M) for alpha in np.geomspace(0.05, 5, 400))
    assert least - 1e-3 < result.energy <= least + 1e-9


def test_geodesics_stay_on_the_manifold_without_projection(rectangle, monkeypatch):
    A, M, _ = rectangle
    monkeypatch.setattr("femgrass.grassmann.objective.Objective.project", None)
    result = fg.eigensolve(A, M, 3, method="geodesic", preconditioner="jacobi", tol=0, maxiter=300)
    assert result.iterations == 300
    np.testing.assert_allclose(result.vectors.T @ M @ result.vectors, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("method", [*METHODS, None])
def test_every_method_equals_dense_eigh(grid, small, assert_modes, method):
    for A, M in (small[:2], [S.toarray() for S in grid((9, 8), [1, 0.6])[:2]]):
        exact = dense.eigh(A, M, eigvals_only=True)
        result = fg.eigensolve(A, M, 4, method=method)
        assert_modes(result, A, M, exact)
        np.testing.assert_allclose(result.eigenvalues, exact[:4], rtol=1e-9)
        assert result.method == (method or "lobpcg")


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_really_runs_with_pyamg_however_small(grid, monkeypatch, method):
    from femgrass.precondition import aggregation

    calls, original = [], aggregation.standard_aggregation
    monkeypatch.setattr(aggregation, "standard_aggregation", lambda graph: calls.append(1) or original(graph))
    A, M, exact = grid((13,))
    result = fg.eigensolve(A, M, 2, method=method)
    assert calls
    assert result.iterations > 0
    np.testing.assert_allclose(result.eigenvalues, exact[:2], rtol=1e-9)


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.parametrize("step", [None, "armijo", "exact", "per-orbital"])
def test_step_rules_descend_from_a_rough_start(rectangle, assert_modes, method, step):
    A, M, exact = rectangle
    result = fg.eigensolve(
        A, M, 3, method=method, step=step, x0=np.random.default_rng(0).normal(size=(342, 3)), tol=1e-9
    )
    assert_modes(result, A, M, exact)
    assert np.diff([record.energy for record in result.history]).max() < 1e-10 * result.energy


@pytest.mark.parametrize("method", ["tangent-gradient", "cg", "diis", "lobpcg"])
@pytest.mark.parametrize("preconditioner", ["multigrid", "exact", "jacobi-davidson", "jacobi", "none"])
def test_every_preconditioner_gives_the_same_modes(grid, assert_modes, method, preconditioner):
    A, M, exact = grid((9, 8), [1, 0.77])
    assert_modes(fg.eigensolve(A, M, 3, method=method, preconditioner=preconditioner), A, M, exact)


def test_the_exact_inverse_is_simultaneous_inverse_iteration(rectangle):
    A, M, exact = rectangle
    result = fg.eigensolve(A, M, 3, method="projected-gradient", preconditioner="exact", step=1, tol=1e-10)
    assert result.rate == pytest.approx(exact[2] / exact[3], abs=0.01)


def test_jacobi_davidson_and_acceleration_save_iterations(rectangle):
    A, M, _ = rectangle
    plain = fg.eigensolve(A, M, 3, method="tangent-gradient").iterations
    for options in ({"method": "diis"}, {"method": "cg"}, {"method": "geodesic", "preconditioner": "jacobi-davidson"}):
        assert fg.eigensolve(A, M, 3, **options).iterations <= plain / 2


def test_the_scale_of_a_users_preconditioner_does_not_matter(rectangle, assert_modes):
    A, M, exact = rectangle
    inverse = np.linalg.inv(A.toarray())
    runs = [fg.eigensolve(A, M, 3, method="geodesic", preconditioner=c * inverse) for c in (1e-12, 1, 1e12)]
    assert len({result.iterations for result in runs}) == 1
    assert_modes(runs[0], A, M, exact)

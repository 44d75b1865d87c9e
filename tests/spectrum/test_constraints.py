"""`constraints` and `deflate` against LAPACK on a basis of the null space."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg
from femgrass.equations.base import discretisation_of

pytestmark = pytest.mark.filterwarnings("error")
METHODS = [None, "lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis"]


def reference(A, M, C):
    C = C.toarray() if sp.issparse(C) else np.atleast_2d(C)
    Z = scipy.linalg.null_space(C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), 1e-300), 1e-10)
    return scipy.linalg.eigh(Z.conj().T @ (A @ Z), Z.conj().T @ (M @ Z), eigvals_only=True)


def ties(first, second, n):
    """Rows x[first] = x[second]."""
    identity = sp.eye_array(n, format="csr")
    return identity[first] - identity[second]


def cases(n):
    rng, many = np.random.default_rng(0), ties(np.arange(60), n - 1 - 2 * np.arange(60), n)
    few = rng.standard_normal((3, n))
    return {
        "mean": np.ones(n),
        "dense, dependent and in any units": np.vstack([few, few[0] + few[1], 0 * few[0]])
        * [[1e-9], [1], [1e12], [3], [1]],
        "complex": few + 1j * few[::-1] ** 2,
        "points": sp.eye_array(n, format="csr")[[100, 171]],
        "ties": many,
        "ties, dependent and in any units": sp.vstack([1e8 * many, many[:9] - 1e-2 * many[9:18], sp.csr_array((2, n))]),
        "ties and means": np.vstack([many.toarray(), np.ones(n), np.ones(n) + many.toarray()[0]]),
    }


@pytest.mark.parametrize("name", cases(342))
@pytest.mark.parametrize("method", METHODS[:2])
def test_constraints(rectangle, assert_modes, name, method):
    A, M, _ = rectangle
    C = cases(A.shape[0])[name]
    result, exact = fg.eigensolve(A, M, 3, constraints=C, method=method, verify=True), reference(A, M, C)
    assert_modes(result, A, M, exact)
    assert (result.verified, result.verification) == (True, "inertia")
    assert (abs(result.eigenvalues - exact[:3]) <= result.eigenvalue_errors + 1e-11 * exact[3]).all()
    assert (abs(C @ result.vectors) <= 1e-10 * (abs(C) @ np.ones((A.shape[0], 1))) * abs(result.vectors).max()).all()


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in METHODS[2:]]
    + [{"preconditioner": name} for name in ("exact", "jacobi", "none", "jacobi-davidson")],
)
def test_every_method_and_preconditioner(rectangle, assert_modes, options):
    A, M, _ = rectangle
    C = cases(A.shape[0])["ties and means"]
    assert_modes(fg.eigensolve(A, M, 1, constraints=C, **options), A, M, reference(A, M, C))


@pytest.mark.parametrize("method", METHODS[:3])
def test_deflating_known_modes_gives_the_next(rectangle, assert_modes, method):
    A, M, exact = rectangle
    Y = scipy.linalg.eigh(A.toarray(), M.toarray(), subset_by_index=(0, 6))[1]
    assert_modes(fg.eigensolve(A, M, 3, deflate=Y, method=method, x0=Y), A, M, exact[7:])


def test_deflating_the_constant_of_a_singular_matrix(grid, assert_modes):
    A, M, exact = grid((12, 9), [1, 0.7], neumann=True)
    for method in METHODS[:3]:
        assert_modes(fg.eigensolve(A, M, 3, deflate=np.ones(A.shape[0]), method=method), A, M, exact[1:])


def test_operators(rectangle, assert_modes):
    A, M, _ = rectangle
    Y, C = sp.eye_array(A.shape[0], format="csc")[:, 200:250], cases(A.shape[0])["ties"]
    exact = reference(A, M, sp.vstack([C, Y.T @ M]))
    assert_modes(fg.eigensolve(aslinearoperator(A), aslinearoperator(M), 2, constraints=C, deflate=Y), A, M, exact)
    assert_modes(fg.eigensolve(A, M, 2, constraints=C, deflate=Y), A, M, exact)


@pytest.mark.parametrize("method", METHODS[:2])
def test_many_sparse_gradients_with_one_to_spare(spectrum, assert_modes, method):
    """Between magnetic walls the gradients of all vertices sum to zero."""
    problem = fg.Maxwell(fg.box([(0, 1), (0, 0.7)], 7), conductor=None, degree=1)
    edges, (A, M) = discretisation_of(problem).edges, problem.matrices()
    G = edges.gradient(edges.potentials)
    assert_modes(fg.eigensolve(A, M, 3, deflate=G, method=method), A, M, spectrum(problem)[G.shape[1] - 1 :])


def test_constraints_beside_the_kernel_of_an_equation(assert_modes):
    problem = fg.Maxwell(fg.box([(0, 1), (0, 0.7)], 6), degree=1)
    (A, M), Y = problem.matrices(), discretisation_of(problem).hints().kernel
    C = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    for method in METHODS[:2]:
        result = problem.solve(3, constraints=C, method=method, verify=True)
        assert_modes(result, A, M, reference(A, M, np.vstack([C, (Y.T @ M).toarray()])))
        assert result.verified


@pytest.mark.parametrize("name", ["mean", "ties"])
def test_an_indefinite_matrix_in_mixed_units(rectangle, assert_modes, name):
    A, M, _ = rectangle
    C, A = cases(A.shape[0])[name], A - 200 * M
    D = sp.diags_array(10.0 ** (6 * (np.arange(A.shape[0]) % 2)))
    for method in METHODS[:2]:
        result = fg.eigensolve(D @ A @ D, D @ M @ D, 3, constraints=C @ D, method=method)
        assert_modes(result, D @ A @ D, D @ M @ D, reference(A, M, C))


def test_a_semidefinite_mass(rectangle):
    A, _, _ = rectangle
    M, C = sp.diags_array(np.arange(A.shape[0]) % 2 * 1.0), cases(A.shape[0])["ties and means"]
    for method in METHODS[:2]:
        result = fg.eigensolve(A, M, 3, constraints=C, method=method)
        np.testing.assert_allclose(result.eigenvalues, 1 / reference(M, A, C)[::-1][:3], rtol=1e-9)


@pytest.mark.parametrize("rows", [1, 7, 10])
def test_all_the_modes_that_are_left(assert_modes, rows):
    rng = np.random.default_rng(rows)
    A, C = np.diag(np.arange(1.0, 12)), rng.standard_normal((rows, 11))
    assert_modes(fg.eigensolve(A, k=11 - rows, constraints=C), A, None, reference(A, np.eye(11), C))
    with pytest.raises(fg.InputError, match=f"only {11 - rows} modes"):
        fg.eigensolve(A, k=12 - rows, constraints=np.vstack([C, C]))


def test_iterations_under_ties_or_a_mean_do_not_grow_with_the_mesh(grid):
    """Tying the ends of a Neumann box makes it periodic."""
    counts = []
    for cells in (16, 128):
        A, M, _ = grid((cells, 2 * cells), [1, 0.8], neumann=True)
        n, side = A.shape[0], np.arange(2 * cells + 1)
        C = sp.vstack([ties(side, n - len(side) + side, n), sp.csr_array((M @ np.ones(n))[None])])
        counts.append((result := fg.eigensolve(A, M, 3, constraints=C, method="lobpcg")).iterations)
    np.testing.assert_allclose(result.eigenvalues, np.pi**2 * np.array([1 / 0.64, 4, 4]), rtol=1e-3)
    assert counts[1] <= counts[0] + 4


def test_a_free_body_under_constraints_keeps_only_the_motions_that_they_allow():
    solid = fg.Elasticity(fg.box([(0, 1), (0, 0.5)], 3), young=1, poisson=0.3, density=1, plane="stress")
    C = sp.eye_array(solid.dofs, format="csr")[:2]
    exact = reference(*solid.matrices(), C)
    np.testing.assert_allclose(solid.solve(3, constraints=C).eigenvalues, exact[:3], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": np.ones((342, 2))}, r"shape \(342, 2\); it needs 342 columns"),
        ({"deflate": np.ones((2, 342))}, "it needs 342 rows"),
        ({"deflate": "rigid"}, "deflate must be a sparse or dense matrix"),
        ({"constraints": np.full(342, np.nan)}, "finite"),
        ({"constraints": sp.eye_array(342)}, "only 0 modes"),
        (
            {"constraints": sp.eye_array(40, 342) + 1e5 * sp.eye_array(342, format="csr")[np.arange(40) // 2]},
            "rank-deficient",
        ),
    ],
)
def test_bad_input(rectangle, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.eigensolve(*rectangle[:2], 1, **options)


def test_accuracy_is_refused():
    with pytest.raises(fg.InputError, match="unknowns of one mesh"):
        fg.Problem(fg.box([(0, 1)], 4), degree=1).solve(1, accuracy=1e-3, constraints=np.ones(3))


def assert_questions(solve, exact):
    low, high = (exact[4] + exact[5]) / 2, (exact[11] + exact[12]) / 2
    for options, places in [
        ({"interval": (low, high)}, range(5, 12)),
        ({"interval": (0, low)}, range(5)),
        ({"k": 3, "target": 0}, range(3)),
        ({"k": 1, "target": exact[8]}, [8]),
        ({"k": 1, "target": exact[8] + 0.1, "method": "geodesic"}, [8]),
        ({"k": 2, "which": "highest"}, range(len(exact) - 2, len(exact))),
        ({"k": len(exact)}, range(len(exact))),
    ]:
        result = solve(**options)
        np.testing.assert_allclose(result.eigenvalues, exact[places], rtol=1e-9)
        assert result.converged and list(result.indices) == list(places)
    for options, place in [({"target": exact[3] + 0.1}, 3), ({"which": "highest"}, -1)]:
        assert solve(k=1, preconditioner="multigrid", **options).eigenvalues[0] == pytest.approx(exact[place], rel=1e-9)


def test_other_questions_under_constraints(grid):
    A, M, _ = grid((13, 11), [1, 0.77])
    C = np.vstack([ties(np.arange(40), 119 - 2 * np.arange(40), 120).toarray()[np.arange(41) % 40], np.ones(120)])
    assert_questions(lambda **options: fg.eigensolve(A, M, constraints=C, **options), reference(A, M, C))


def test_other_questions_skip_the_kernel_of_an_equation(shapes, spectrum):
    problem = fg.Maxwell(shapes.mapped(shapes.unit("triangle", 6), lambda p: p + 0.3 * p[:, ::-1] ** [2, 3]), degree=1)
    assert_questions(problem.solve, spectrum(problem)[25:])


def test_modes_that_stray_into_the_kernel_are_never_called_converged(monkeypatch):
    """A projection that leaves a share of every gradient lets the zero modes in."""
    problem = fg.Maxwell(fg.box([(0, 1), (0, 0.7)], 6), degree=1)
    hints = discretisation_of(problem).hints()

    def sloppy(S):
        return lambda R, eta: np.linalg.solve(S.toarray(), R) * (1 if eta >= 1e-2 else 0.95)

    monkeypatch.setattr(discretisation_of(problem), "hints", lambda: replace(hints, kernel_inverse=sloppy))
    with pytest.warns(fg.FemgrassWarning):
        assert not problem.solve(2, method="lobpcg", maxiter=200).converged

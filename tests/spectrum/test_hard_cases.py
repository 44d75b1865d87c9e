"""Inputs on which other eigensolvers crash or miss an eigenvalue."""

import numpy as np
import pytest
import scipy.linalg as dense
import scipy.sparse as sp
from scipy.ndimage import laplace
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh, splu, spsolve

import femgrass as fg
from femgrass.grassmann.options import Options
from femgrass.precondition.hints import Hints
from femgrass.spectrum.questions import solve_pencil

LOBPCG = [None, "lobpcg"]
METHODS = [*LOBPCG, "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis"]
pytestmark = pytest.mark.filterwarnings("ignore:k = .* cuts", "ignore:the method first converged")


def shift_invert(A, M, k, sigma=0.0):
    return np.sort(eigsh(A.tocsc(), k, M.tocsc(), sigma=sigma, v0=np.cos(np.arange(A.shape[0])))[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["exact", "nearly", "deficient", "zero", "orthogonal", "high", "narrow", "wide"])
def test_any_start(rectangle, assert_modes, method, kind):
    A, M, exact = rectangle
    V = dense.eigh(A.toarray(), M.toarray())[1]
    x0 = {
        "exact": V[:, :3],
        "nearly": V[:, :3] + 1e-13 * V[:, 5:8],
        "deficient": V[:, [7, 7, 7]],
        "zero": 0 * V[:, :3],
        "orthogonal": V[:, 1:4],
        "high": V[:, -3:],
        "narrow": V[:, 1],
        "wide": V[:, 1:30],
    }[kind]
    assert_modes(fg.eigensolve(A, M, 3, x0=x0, method=method), A, M, exact)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_below_rounding_stops_early_and_says_so(rectangle, method):
    A, M, exact = rectangle
    with pytest.warns(fg.ConvergenceWarning, match="rounding"):
        result = fg.eigensolve(A, M, 3, tol=1e-20, method=method)
    assert (result.status, result.converged) == ("rounding-floor", False)
    assert result.iterations < (80 if method in LOBPCG else 600)
    np.testing.assert_allclose(result.eigenvalues, exact[:3], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_cutting_a_multiple_eigenvalue_is_right_and_told(grid, assert_modes, method):
    A, M, exact = grid((8, 8, 8))
    with pytest.warns(fg.FemgrassWarning, match="k = 3 cuts a multiple eigenvalue"):
        result = fg.eigensolve(A, M, 3, method=method)
    assert_modes(result, A, M, exact)
    assert "multiple" in result.warnings[0]
    assert not fg.eigensolve(A, M, 4, method=method).warnings


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [5, 40, 45])
def test_high_multiplicity(grid, assert_modes, method, k):
    A, M, exact = grid((12,))
    A, M = (sp.block_diag([S] * 40) for S in (A, M))
    assert_modes(fg.eigensolve(A, M, k, method=method), A, M, np.repeat(exact, 40))


@pytest.mark.parametrize("method", LOBPCG)
@pytest.mark.parametrize("k", [1, 70, 150, 341, 342])
def test_any_k(rectangle, assert_modes, method, k):
    A, M, exact = rectangle
    result = fg.eigensolve(A, M, k, method=method)
    assert_modes(result, A, M, exact)
    np.testing.assert_allclose(result.eigenvalues, exact[:k], rtol=1e-9)


def test_many_modes_on_the_compiled_path(grid, assert_modes):
    A, M, exact = grid((13, 14, 15))
    assert_modes(fg.eigensolve(A, M, 150), A, M, exact)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 2), (5, 4), (9, 2), (9, 9)])
def test_tiny_problems(grid, assert_modes, method, n, k):
    A, M, exact = grid((n + 1,))
    assert_modes(fg.eigensolve(A, M, k, method=method), A, M, exact)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("c", [0, 1, -3])
def test_multiples_of_the_identity(assert_modes, method, c):
    A = c * sp.eye_array(400)
    assert_modes(fg.eigensolve(A, k=3, method=method), A, None, np.full(400, c), scale=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("bodies", "k"), [(1, 1), (1, 3), (3, 3), (3, 4), (12, 2), (12, 13)])
def test_each_free_body_has_exactly_one_zero(grid, assert_modes, method, bodies, k):
    parts = [grid((12, 9), [1.5 if i == 0 else 0.9 - i / 50, 0.6], neumann=True) for i in range(bodies)]
    A, M = (sp.block_diag([part[i] for part in parts]) for i in (0, 1))
    result = fg.eigensolve(A, M, k, method=method)
    assert_modes(result, A, M, np.sort(np.concatenate([part[2] for part in parts])), scale=5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [-27, -100, -1e4, -1e7, 1e5])
def test_indefinite_and_offset_operators(rectangle, assert_modes, method, offset):
    A, M, exact = rectangle
    result = fg.eigensolve(A + offset * M, M, 3, method=method)
    assert_modes(result, A + offset * M, M, exact + offset)


@pytest.mark.parametrize("method", LOBPCG)
def test_a_negative_definite_matrix(rectangle, assert_modes, method):
    A, M, exact = rectangle
    assert_modes(fg.eigensolve(-A, M, 3, method=method), -A, M, -exact[::-1])


@pytest.mark.parametrize(("a", "m"), [(1e18, 1), (1e-18, 1), (1, 1e18), (1, 1e-18), (1e18, 1e-18), (1e-18, 1e18)])
@pytest.mark.parametrize("neumann", [False, True])
def test_units_change_nothing(grid, assert_modes, a, m, neumann):
    for cells, methods in (((20, 19), METHODS), ((75, 70), [None])):
        A, M, exact = grid(cells, [1, 0.77], neumann)
        for method in methods:
            result = fg.eigensolve(a * A, m * M, 3, method=method)
            assert_modes(result, a * A, m * M, exact * a / m)
            assert abs(result.iterations - fg.eigensolve(A, M, 3, method=method).iterations) <= 2


@pytest.mark.parametrize(("cells", "method"), [*((17, method) for method in METHODS), (75, None)])
def test_complex_hermitian_with_degeneracy(grid, assert_modes, cells, method):
    A, M, exact = grid((cells, cells))
    gauge = sp.diags_array(np.exp(3j * np.linspace(0, 1, A.shape[0]) ** 2))
    A, M = (gauge.conj() @ S @ gauge for S in (A, M))
    assert_modes(fg.eigensolve(A, M, 6, method=method), A, M, exact)


@pytest.mark.parametrize("method", LOBPCG)
@pytest.mark.parametrize("cells", [30, 75])
@pytest.mark.parametrize("neumann", [False, True])
def test_coefficient_jumps_of_1e8(method, cells, neumann):
    import skfem
    from skfem.helpers import dot, grad

    basis = skfem.Basis(skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2), skfem.ElementQuad1())

    def stiffness(u, v, w):
        x, y = np.floor(5 * w.x)
        return np.where((x % 2 == 1) & (y % 2 == 1), 1e8, 1) * dot(grad(u), grad(v))

    A, M = (skfem.BilinearForm(form).assemble(basis) for form in (stiffness, lambda u, v, _: u * v))
    if not neumann:
        A, M = skfem.condense(A, M, D=basis.get_dofs(), expand=False)
    result, exact = fg.eigensolve(A, M, 4, method=method), shift_invert(A, M, 4, -1)
    assert result.converged
    assert result.iterations < 60
    # Rounding the entries of A, 1e8 · 1e-16 against cells of area 1e-4, already moves the eigenvalues by about 1e-5.
    np.testing.assert_allclose(result.eigenvalues, exact, atol=1e-5 * exact[-1])


@pytest.mark.parametrize("method", LOBPCG)
@pytest.mark.parametrize("cells", [30, 75])
@pytest.mark.parametrize("kind", ["graded", "stretched", "thin"])
def test_graded_and_stretched_meshes(interval, tensor_product, assert_modes, method, cells, kind):
    even = np.linspace(0, 1, cells + 1)
    graded = np.append(0, np.geomspace(1e-9, 1, cells))
    axes = {"graded": (graded, graded), "stretched": (even, np.linspace(0, 1, 6)), "thin": (even, 1e-3 * even)}[kind]
    if kind == "stretched":
        axes = (np.linspace(0, 1, cells * cells // 4), axes[1])
    factors = [interval(nodes, False) for nodes in axes]
    A, M = tensor_product(factors)
    spectra = [
        shift_invert(*factor, 3) if factor[0].shape[0] > 4 else dense.eigvalsh(*(S.toarray() for S in factor))
        for factor in factors
    ]
    result = fg.eigensolve(A, M, 3, method=method)
    assert_modes(result, A, M, np.sort(np.add.outer(*spectra).ravel()), rtol=1e-8)


@pytest.mark.parametrize("method", LOBPCG)
@pytest.mark.parametrize("level", [-20_000, -10, 0.5, 4.3])
def test_a_deep_narrow_well_that_coarse_levels_cannot_see(grid, assert_modes, method, level):
    """One node, far out in the wall of a trap where the other modes have vanished, with a mode at `level`."""
    A, M, _ = grid((90, 90), [18.0, 18.0])
    x = np.linspace(-9, 9, 91)[1:-1]
    A = A + sp.diags_array(np.add.outer(x**2, 1.3 * x**2).ravel() * 0.04)
    node = np.eye(1, 89**2, 5 * 89 + 5)[0]
    exact = np.sort(np.append(shift_invert(A, M, 4), level))
    A = A - sp.diags_array(node / (node @ spsolve((A - level * M).tocsc(), node)))
    result = fg.eigensolve(A, M, 4, method=method)
    assert_modes(result, A, M, exact)
    np.testing.assert_allclose(result.eigenvalues, exact[:4], rtol=1e-9)
    assert result.iterations < 40


def test_a_guard_in_a_dense_spectrum_may_take_its_time(interval):
    """The wanted modes stand still, locked, while the first guard converges. That is no stall."""
    A, M = interval(x := np.linspace(-60, 60, 601), False)
    A = A - sp.diags_array(0.2 * 12 / np.cosh(x[1:-1]) ** 2)
    exact, V = dense.eigh(A.toarray(), M.toarray())
    result = fg.eigensolve(A, M, 3, x0=V[:, :3], preconditioner="jacobi")
    assert result.converged
    assert result.iterations > 12
    np.testing.assert_allclose(result.eigenvalues, exact[:3])


@pytest.mark.parametrize("method", ["lobpcg", "cg", "geodesic"])
@pytest.mark.parametrize("neumann", [False, True])
def test_linear_operators(grid, assert_modes, method, neumann):
    A, M, exact = grid((9, 8), [1, 0.77], neumann)
    assert_modes(fg.eigensolve(aslinearoperator(A), aslinearoperator(M), 3, method=method), A, M, exact)


def test_a_long_chain_is_too_ill_conditioned_for_single_precision(grid):
    A, M, exact = grid((50_000,))
    result = fg.eigensolve(A, M, 3)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, exact[:3], rtol=1e-7)


def test_dirichlet_conditions_by_penalty(grid, assert_modes):
    A, M, _ = grid((60, 61), neumann=True)
    edge = np.ones((61, 62))
    edge[1:-1, 1:-1] = 0
    A = A + sp.diags_array(1e30 * edge.ravel())
    result = fg.eigensolve(A, M, 3)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, grid((60, 61))[2][:3], rtol=1e-9)


@pytest.mark.parametrize("copies", [3, 5, 9])
def test_a_multiple_eigenvalue_that_coarse_levels_cannot_see(grid, assert_modes, copies):
    A, M, exact = grid((96, 97), [1, 0.88])
    A, M = sp.block_diag([A, 100 * sp.eye_array(copies)]), sp.block_diag([M, sp.eye_array(copies)])
    assert_modes(fg.eigensolve(A, M, 10), A, M, np.sort(np.append(exact, [100] * copies)))


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize("copies", [1, 3])
def test_wells_in_tiny_bodies_that_coarse_levels_cannot_see(grid, tol, copies):
    """The mode at `level` is thousands of times softer than its cells, so the cycle hardly amplifies it."""
    (A, M, exact), (a, m, _), level = grid((19, 18, 17), [1, 0.77, 0.9]), grid((5, 5, 5), [0.02] * 3), 15
    node = np.eye(1, 64, 21)[0]
    a = a - sp.diags_array(node / (node @ spsolve((a - level * m).tocsc(), node)))
    result = fg.eigensolve(sp.block_diag([A, *[a] * copies]), sp.block_diag([M, *[m] * copies]), 4, tol=tol)
    np.testing.assert_allclose(result.eigenvalues, np.append([level] * copies, exact)[:4], rtol=1e-2)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("signs", [(1, -1), (1, -1, 1, -1, 1, -1), (1, 1, -1, -1, 1, 1)])
def test_a_mode_that_changes_sign_between_neighbours(grid, tol, signs):
    """A free chain as stiff as the mesh, with some of its unknowns counted the other way round."""
    A, M, exact = grid((80, 80), [1, 0.77])
    mass, S = M[0, 0], sp.diags_array(np.array(signs, float))
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(S.shape[0] - 1, S.shape[0])) @ S
    chain = mass * sp.eye_array(S.shape[0])
    A, M = sp.block_diag([A, D.T @ D + 0.9 * exact[1] * chain]), sp.block_diag([M, chain])
    result = fg.eigensolve(A, M, 2, tol=tol)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, [exact[0], 0.9 * exact[1]], rtol=tol)


def test_a_loose_tolerance_does_not_lose_a_lone_oscillator(grid):
    A, M, exact = grid((19, 18, 17), [1, 0.77, 0.9])
    A, M = sp.block_diag([A, [[level := 0.99 * exact[11]]]]), sp.block_diag([M, [[1]]])
    result = fg.eigensolve(A, M, 12, tol=1e-3)
    np.testing.assert_allclose(result.eigenvalues, np.sort(np.append(exact, level))[:12], rtol=1e-4)


@pytest.mark.parametrize("preconditioner", ["none", "multigrid"])
def test_an_exact_start_that_holds_the_first_guard_but_lacks_a_mode(rectangle, assert_modes, preconditioner):
    A, M, exact = rectangle
    x0 = np.delete(dense.eigh(A.toarray(), M.toarray())[1], 2, axis=1)[:, :6]
    assert_modes(fg.eigensolve(A, M, 3, x0=x0, preconditioner=preconditioner), A, M, exact)


def test_a_matvec_written_for_plain_vectors():
    """On an n × 1 array, `laplace` would also differentiate along the second axis, and x / d would be n × n."""
    A = LinearOperator((40, 40), lambda x: -laplace(x, mode="constant"), dtype=float)
    jacobi = LinearOperator((40, 40), lambda x: x / np.full(40, 2), dtype=float)
    for operator in (A, A + 0 * A):
        result = fg.eigensolve(operator, k=2, preconditioner=jacobi)
        np.testing.assert_allclose(result.eigenvalues, 2 - 2 * np.cos(np.pi * np.arange(1, 3) / 41), rtol=1e-9)


def test_a_large_matrix_with_a_mass_operator(grid, assert_modes):
    A, M, exact = grid((75, 70), [1, 0.77])
    mass = LinearOperator(M.shape, M.dot, dtype=float)  # Its blocks come back column by column.
    assert_modes(fg.eigensolve(A, mass, 3, preconditioner=splu(A.tocsc()).solve), A, M, exact)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_aggregates_too_small_for_the_near_kernel(grid, assert_modes):
    A, M, exact = grid((100,))
    hints = Hints(near_kernel=np.vander(np.linspace(0, 1, 99), 4))
    assert_modes(solve_pencil(A, M, 3, Options(method="lobpcg"), hints), A, M, exact)


def test_a_complex_operator_that_is_declared_real():
    H = np.diag(np.arange(40.0)) + 1j * (np.eye(40, k=1) - np.eye(40, k=-1))
    result = fg.eigensolve(LinearOperator(H.shape, H.dot, dtype=float), k=2)
    np.testing.assert_allclose(result.eigenvalues, dense.eigvalsh(H)[:2], rtol=1e-9)


@pytest.mark.parametrize("neumann", [False, True])
def test_a_rough_start_does_not_loosen_the_tolerance_of_minimize(grid, neumann):
    A, M, exact = grid((30_000,), neumann=neumann)
    x0, inverse = np.random.default_rng(0).normal(size=(A.shape[0], 1)), splu((A + 30 * M).tocsc()).solve
    result = fg.minimize(lambda X: (np.vdot(X, A @ X), A @ X), x0, M=M, preconditioner=inverse)
    X = result.vectors
    R = A @ X - result.eigenvalues * (M @ X)
    assert result.converged
    assert neumann or np.vdot(R, inverse(R)) < 2e-12 * exact[0] ** 2 * np.vdot(M @ X, inverse(M @ X))
    assert result.energy == pytest.approx(exact[0], abs=1e-6)

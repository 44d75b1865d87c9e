"""Converged means right: the kinds of pencil that users export, and those that double precision cannot hold."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as dense
import scipy.sparse as sp

import femgrass as fg
from femgrass.linalg.dense import graded_eigh

METHODS = [None, "lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis"]
ROD = 0.7401738844  # w² with w tan w = 1: a unit rod, fixed at one end, that carries a rigid unit mass.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [1e15, 1e30])
@pytest.mark.parametrize("cells", [(3, 4), (20, 17)])
def test_a_penalty_on_an_indefinite_operator(grid, cells, penalty, method):
    (A, M, _), exact = grid(cells, [1, 0.77], neumann=True), grid(cells, [1, 0.77])[2][:3] - 40
    edge = np.ones(np.add(cells, 1))
    edge[1:-1, 1:-1] = 0
    result = fg.eigensolve(A - 40 * M + sp.diags_array(penalty * edge.ravel()), M, 3, method=method, verify=True)
    assert (result.converged, result.verified, result.warnings) == (True, True, ())
    assert (abs(result.eigenvalues - exact) <= result.eigenvalue_errors + 1e-11).all()
    assert result.eigenvalue_errors.max() < 1e-6 * exact[-1]


def test_a_hard_wall_is_a_dirichlet_condition(spectrum):
    walled = fg.Problem(fg.box([(-2, 2), (-1.5, 1.5)], (16, 12)), potential="where(abs(x) > 1, 1e15, -10)")
    exact = spectrum(fg.Problem(fg.box([(-1, 1), (-1.5, 1.5)], (8, 12)), potential=-10), 3)
    result = walled.solve(3)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, exact, rtol=1e-9)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("method", [None, "lobpcg", "geodesic"])
def test_the_errors_are_from_above_and_of_use(grid, method, tol):
    A, M, exact = grid((40, 37), [1, 0.77])
    result = fg.eigensolve(A, M, 3, method=method, tol=tol)
    assert result.converged
    assert (abs(result.eigenvalues - exact[:3]) <= result.eigenvalue_errors).all()
    assert result.eigenvalue_errors.max() < 200 * tol**2 * exact[3]


@pytest.mark.filterwarnings("ignore::femgrass.ConvergenceWarning")
@pytest.mark.parametrize("method", ["lobpcg", "geodesic"])
@pytest.mark.parametrize("preconditioner", ["multigrid", "none"])
@pytest.mark.parametrize("maxiter", [0, 1, 5])
def test_a_run_that_is_cut_short_has_errors_too(rectangle, method, preconditioner, maxiter):
    A, M, exact = rectangle
    result = fg.eigensolve(A, M, 3, method=method, preconditioner=preconditioner, maxiter=maxiter)
    assert (abs(result.eigenvalues - exact[:3]) <= result.eigenvalue_errors).all()


def stiff_rod(contrast):
    mesh = fg.box([0, 2], 2000)
    stiff = mesh.points[mesh.cells].mean(axis=1)[:, 0] > 1
    return fg.Problem(replace(mesh, cell_data={"a": np.where(stiff, contrast, 1)}), diffusion="a", dirichlet="left")


@pytest.mark.parametrize("contrast", [1e7, 1e9, 1e12, 1e16])
def test_contrast_beyond_double_precision_is_named_and_placed(contrast):
    with pytest.warns(fg.ConvergenceWarning, match=r"A part near \((1\.|2).*high contrast.*lower the contrast"):
        result = stiff_rod(contrast).solve(1, verify=True)
    assert (result.status, result.converged, result.verified) == ("ill-conditioned", False, False)
    assert abs(result.eigenvalues[0] - ROD) <= result.eigenvalue_errors[0]


def test_a_larger_tol_accepts_what_rounding_leaves():
    result = stiff_rod(1e5).solve(1, tol=1e-3)
    assert result.converged
    assert result.eigenvalues[0] == pytest.approx(ROD, abs=1e-2)


@pytest.mark.parametrize("width", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("k", [1, 3])
def test_stretched_cells_beyond_double_precision_are_named(width, k):
    with pytest.warns(fg.ConvergenceWarning, match="stretched cells"):
        result = fg.Problem(fg.box([(0, 1), (0, width)], (40, 2)), neumann="all").solve(k)
    assert result.status == "ill-conditioned"
    assert (abs(result.eigenvalues - np.pi**2 * np.arange(k) ** 2) <= result.eigenvalue_errors).all()


@pytest.mark.parametrize("preconditioner", ["multigrid", "jacobi"])
def test_the_free_motion_of_a_far_stiffer_body_is_not_missed(grid, preconditioner):
    """Its mode changes sign from node to node, so no coarse level holds it."""
    (A, M, exact), (a, m, _) = grid((20, 19), [1, 0.77]), grid((12, 11), neumann=True)
    signs = sp.diags_array(np.random.default_rng(0).choice([-1.0, 1.0], a.shape[0]))
    A, M = sp.block_diag([A, 1e6 * signs @ a @ signs]), sp.block_diag([M, signs @ m @ signs])
    result = fg.eigensolve(A, M, 3, preconditioner=preconditioner)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, [0, *exact[:2]], atol=1e-5)


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_a_checkpoint_of_another_problem_is_a_start_and_is_kept(rectangle, tmp_path, kind):
    (A, M, exact), path = rectangle, tmp_path / "run.npz"

    def solve(A):
        if kind == "linear":
            return fg.eigensolve(A, M, 2, checkpoint=path)
        return fg.minimize(lambda X: (np.vdot(X, A @ X), A @ X), np.eye(342, 2), M=M, checkpoint=path)

    solve(A)
    assert not solve(A).warnings
    for count in (1, 2):
        before = path.read_bytes()
        with pytest.warns(fg.FemgrassWarning, match=f"another problem.*run.old{count}.npz"):
            result = solve(A + count * M)
        assert (tmp_path / f"run.old{count}.npz").read_bytes() == before
        np.testing.assert_allclose(result.eigenvalues, exact[:2] + count)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_graded_matrix_keeps_its_small_eigenvalues(kind):
    """Scales 1e15 apart decouple: each level has the eigenvalues of its Schur complement."""
    G = np.random.default_rng(0).normal(size=(9, 36)).view(kind)
    G, scales = G @ G.conj().T, np.repeat([1e15, 1, 1e7], 3)
    order, exact = [0, 1, 2, 6, 7, 8, 3, 4, 5], []
    rest = G[np.ix_(order, order)]
    for size in (1e30, 1e14, 1):
        exact = [*size * dense.eigvalsh(rest[:3, :3]), *exact]
        rest = rest[3:, 3:] - rest[3:, :3] @ np.linalg.solve(rest[:3, :3], rest[:3, 3:])
    np.testing.assert_allclose(graded_eigh(G * scales * scales[:, None])[0], exact, rtol=1e-11)

"""Questions to pencils whose M is singular or indefinite, against dense reductions and published values."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import skfem
from skfem.helpers import ddot, div, dot, grad

import femgrass as fg

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:k = .* cuts a multiple")]
rng = np.random.default_rng(0)


def stokes(mesh, pinned=1):
    """Taylor-Hood: the viscous matrix, the mass and the divergence, without so many pressures."""
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    free = velocity.complement_dofs(velocity.get_dofs())
    forms = lambda u, v, _: ddot(grad(u), grad(v)), lambda u, v, _: dot(u, v)
    A, M = (skfem.BilinearForm(form).assemble(velocity)[free][:, free] for form in forms)
    C = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, velocity.with_element(skfem.ElementTriP1()))
    return A, M, C[pinned:][:, free]


def bordered(A, M, C, corner=0):
    corner = corner * sp.eye_array(C.shape[0])
    return sp.block_array([[A, C.conj().T], [C, corner]], format="csr"), sp.block_diag([M, 0 * corner], format="csr")


@pytest.fixture(scope="module", params=["multipliers", "units", "stabilised", "massless", "low rank", "indefinite"])
def pencil(request, grid):
    """A, M, and the eigenvalues that can be asked for."""
    A, M, _ = grid((11, 10), [1, 0.77])
    kind, n = request.param, A.shape[0]
    if kind in ("multipliers", "units", "stabilised"):
        C = sp.random_array((12, n), density=0.05, format="csr", rng=rng) + sp.eye_array(12, n)
        Z = scipy.linalg.null_space(C.toarray())
        dense = ((A + 10 * C.T @ C).toarray(), M.toarray()) if kind == "stabilised" else (Z.T @ A @ Z, Z.T @ M @ Z)
        D = sp.diags_array(10 ** rng.uniform(-8, 8, n + 12) if kind == "units" else np.ones(n + 12))
        return *(D @ S @ D for S in bordered(A, M, C, -0.1 * (kind == "stabilised"))), scipy.linalg.eigvalsh(*dense)
    if kind == "massless":
        M = sp.diags_array(M.diagonal() * (np.arange(n) % 3 > 0))
    elif kind == "low rank":
        M = (Y := sp.random_array((n, 40), density=0.1, rng=rng) + sp.eye_array(n, 40)) @ Y.T / n
    else:
        M = sp.diags_array(M.diagonal() * np.cos(np.arange(n) / 12))
    mu = scipy.linalg.eigvalsh(M.toarray(), A.toarray())[::-1]
    return A, M, 1 / mu[mu > 1e-12 * mu[0]]


def check(result, A, M, exact, places):
    X, values = result.vectors, exact[list(places)]
    assert result.converged and list(result.indices) == list(places)
    assert (abs(result.eigenvalues - values) <= result.eigenvalue_errors + 1e-12 * values).all()
    np.testing.assert_allclose(X.T @ (M @ X), np.eye(len(values)), atol=1e-10)
    assert (abs(A @ X - M @ X * values) <= 1e-4 * (abs(A) @ abs(X)).max(axis=1, keepdims=True) + 1e-12).all()


def test_every_question_counts_only_the_eigenvalues(pencil):
    A, M, exact = pencil
    check(fg.eigensolve(A, M, 4), *pencil, range(4))
    check(fg.eigensolve(A, M, interval=(0, exact[24:26].mean())), *pencil, range(25))
    for verify in (False, True):
        result = fg.eigensolve(A, M, 3, target=exact[14], verify=verify)
        check(result, *pencil, sorted(np.argsort(abs(exact - exact[14]))[:3]))
    with pytest.raises(fg.InputError, match=f"only {len(exact)} (finite|positive) eigenvalues"):
        fg.eigensolve(A, M, len(exact) + 1, target=100)
    if M.diagonal().min() >= 0:
        check(fg.eigensolve(A, M, 2, which="highest"), *pencil, range(len(exact) - 2, len(exact)))
        check(fg.eigensolve(A, M, 2, target=exact[5:7].mean(), method="geodesic"), *pencil, [5, 6])
        return
    for question in ({"which": "highest"}, {"target": -1}, {"interval": (-1, 1)}):
        with pytest.raises(fg.InputError, match="-M gives the negative ones"):
            fg.eigensolve(A, M, **question)
    with pytest.raises(fg.InputError, match="may be complex"):
        fg.eigensolve(A - 30 * sp.eye_array(A.shape[0]) / 100, M, target=100)


@pytest.mark.parametrize("method", [None, "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "lobpcg"])
def test_every_method_solves_stokes(method):
    A, M, C = stokes(skfem.MeshTri.init_lshaped().refined(2))
    Z = scipy.linalg.null_space(C.toarray())
    pencil, exact = bordered(A, M, C), scipy.linalg.eigvalsh(Z.T @ A @ Z, Z.T @ M @ Z)
    check(result := fg.eigensolve(*pencil, 3, method=method), *pencil, exact, range(3))
    assert result.method == (method or "lanczos")


def test_stokes_on_the_l_shape(shapes):
    """By hp elements in NGSolve, to 4e-8."""
    result = fg.eigensolve(*bordered(*stokes(fg.to_skfem(shapes.lshape(24, 2)))), 4, verify=True)
    np.testing.assert_allclose(result.eigenvalues, [32.13269466, 37.01833487, 41.93983243, 48.983584], rtol=2e-3)
    assert (result.verified, result.verification) == (True, "inertia")


@pytest.mark.parametrize("question", [{}, {"target": 50}])
def test_a_shared_null_vector_is_refused(question):
    A, M, C = stokes(skfem.MeshTri().refined(3), pinned=0)
    for rows in (C, sp.vstack([C[1:], C[5]])):
        with pytest.raises(fg.InputError, match=r"share a null vector.*pressure.*repeated multipliers"):
            fg.eigensolve(*bordered(A, M, rows), **question)


def test_a_saddle_point_takes_no_preconditioner():
    with pytest.raises(fg.InputError, match="needs a factorisation, but a preconditioner was given"):
        fg.eigensolve(*bordered(*stokes(skfem.MeshTri().refined(2))), preconditioner="multigrid")


def test_steklov_modes_in_an_interval():
    """On a disk they are 0, 1, 1, 2, 2, …"""
    modes = fg.Problem("meshes/disk.msh", steklov="all", degree=3).solve(interval=(1.5, 3.5))
    np.testing.assert_allclose(modes.eigenvalues, [2, 2, 3, 3], rtol=1e-3)
    assert list(modes.indices) == [3, 4, 5, 6]

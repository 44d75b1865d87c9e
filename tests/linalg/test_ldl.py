"""The sparse LDLᴴ against dense eigenvalues and solves, with each library that is installed."""

import multiprocessing

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.helpers import ddot, div, grad

from femgrass import InputError
from femgrass.linalg.ldl.factor import Analysis, SingularError, factorise, libraries
from femgrass.linalg.ldl.with_rslab import Rslab
from femgrass.linalg.threads import serial_blas, thread_count

rng = np.random.default_rng(0)


@pytest.fixture(params=libraries())
def library(request, monkeypatch):
    monkeypatch.setenv("FEMGRASS_LDL", request.param)
    return request.param


def laplacian(*sides):
    A = sp.csr_array((1, 1))
    for m in sides:
        A = sp.kronsum(A, sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)))
    return sp.csr_array(A)


def stokes(refine):
    """Taylor-Hood, with one pressure left out."""
    velocity = skfem.Basis(skfem.MeshTri().refined(refine), skfem.ElementVector(skfem.ElementTriP2()))
    free = velocity.complement_dofs(velocity.get_dofs())
    A = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(velocity)[free][:, free]
    pressure = velocity.with_element(skfem.ElementTriP1())
    C = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)[1:][:, free]
    return sp.block_array([[A, C.T], [C, None]], format="csr"), C.shape[0]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("block", [float, complex])
def test_one_analysis_counts_and_solves_at_every_shift_in_any_units(library, dtype, block):
    A, masses = laplacian(13, 11), rng.uniform(1, 2, 143)
    units = 10 ** rng.uniform(-9, 9, 143) * (np.exp(1j * rng.normal(size=143)) if dtype is complex else 1)
    exact, D = np.linalg.eigvalsh(A.toarray() / np.sqrt(np.outer(masses, masses))), sp.diags_array(units)
    analysis = Analysis(D.conj() @ A @ D, sp.diags_array(masses * abs(units) ** 2))
    R = rng.normal(size=(143, 3)) * (1 + 2j if block is complex else 1)
    for count in (0, 1, 40, 142):
        F = analysis.factorise(sigma := exact[count] - 1e-6)
        assert F.negative == count and F.certain
        X = np.linalg.solve(A.toarray() - sigma * np.diag(masses), R)
        np.testing.assert_allclose(D @ F(D.conj() @ R), X, atol=1e-6 * abs(X).max())


@pytest.mark.parametrize("regularised", [0, 1e-14])
def test_a_saddle_point_has_a_negative_eigenvalue_for_each_multiplier(regularised):
    K, multipliers = stokes(4)
    K = K - regularised * sp.diags_array(1.0 * (K.diagonal() == 0))
    units = sp.diags_array(10 ** rng.uniform(-6, 6, K.shape[0]))
    F, X = factorise(units @ K @ units), rng.normal(size=(K.shape[0], 2))
    assert (F.negative, F.certain, F.refinements) == (multipliers, True, 0)
    np.testing.assert_allclose(units @ F(units @ (K @ X)), X, atol=1e-8)


def test_a_matrix_without_a_diagonal_is_factorised():
    F = factorise(sp.csr_array(np.array([[0, 2.0], [2, 0]])))
    assert F.negative == 1
    np.testing.assert_allclose(F(np.eye(2)), [[0, 0.5], [0.5, 0]])


def test_a_shift_on_an_eigenvalue_gives_no_certain_count(library):
    A, exact = laplacian(30, 30), 4 - 2 * np.cos(np.pi / 31) - 2 * np.cos(np.arange(1, 8) * np.pi / 31)
    analysis = Analysis(A, sp.eye_array(900))
    for sigma in exact:
        try:
            assert not analysis.factorise(sigma).certain
        except SingularError:
            continue


def test_a_library_that_solves_wrongly_is_passed_over(monkeypatch):
    monkeypatch.setattr(Rslab, "factorise", lambda *_: (7, np.copy))
    assert factorise(laplacian(50, 50)).negative == 0
    monkeypatch.setenv("FEMGRASS_LDL", "rslab")
    with pytest.raises(SingularError):
        factorise(laplacian(50, 50))


def test_factors_that_cannot_fit_are_refused_with_their_size(library, monkeypatch):
    for module in ("base.memory", "linalg.ldl.factor"):
        monkeypatch.setattr(f"femgrass.{module}.memory_limit", lambda: 10**5)
    with pytest.raises(InputError, match=r"factorising a matrix of 1,728 unknowns would need about 0\.00\d+ GB"):
        factorise(laplacian(12, 12, 12))


def test_the_estimate_tells_a_solid_from_a_sheet(library):
    solid, sheet = (Analysis(laplacian(*sides)).estimate for sides in ((16, 16, 16), (64, 64)))
    assert solid.operations > 5 * sheet.operations and solid.bytes > 1.5 * sheet.bytes


def test_an_unknown_library_is_named(monkeypatch):
    monkeypatch.setenv("FEMGRASS_LDL", "umfpack")
    with pytest.raises(InputError, match=r"'umfpack'.*superlu"):
        factorise(laplacian(3))


def _solve(analysis, inherited):
    for F in (inherited, analysis.factorise(), factorise(laplacian(80, 80))):
        assert F(np.ones((6400, 16))).min() > 0


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_factorises_after_its_parent(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    analysis = Analysis(laplacian(80, 80))
    _solve(*(given := (analysis, analysis.factorise())))
    (child := multiprocessing.get_context("fork").Process(target=_solve, args=given, daemon=True)).start()
    child.join(20)
    code = child.exitcode
    child.kill()
    assert code == 0


def test_pardiso_keeps_its_threads_while_blas_is_held_to_one(monkeypatch):
    mkl, seen = pytest.importorskip("pypardiso").ps, set()
    pardiso = mkl._mkl_pardiso
    monkeypatch.setenv("FEMGRASS_LDL", "pardiso")
    monkeypatch.setattr(
        mkl, "_mkl_pardiso", lambda *given: seen.add(mkl.libmkl.MKL_Get_Max_Threads()) or pardiso(*given)
    )
    with serial_blas():
        factorise(sp.eye_array(5, format="csr"))
    assert seen == {thread_count()}

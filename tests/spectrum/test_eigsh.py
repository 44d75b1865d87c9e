"""`femgrass.eigsh` beside SciPy's, and under SciPy's own tests."""

import importlib
import inspect
import itertools
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as linalg

import femgrass as fg

driver = importlib.import_module("femgrass.drivers.eigsh")
OURS = [{"sigma": 0.7}, {"sigma": 0}, {"which": "SA"}, {"which": "SM"}]


def scipys_tests():
    """Each case of the installed SciPy's tests that reach `eigsh`."""
    try:
        module = importlib.import_module("scipy.sparse.linalg._eigen.arpack.tests.test_arpack")
    except ImportError:
        return [pytest.param(None, None, marks=pytest.mark.skip(reason="this SciPy comes without its tests"))]
    cases = []
    for name, test in vars(module).items():
        if name.startswith(("test_symmetric", "test_hermitian", "test_eigsh")):
            marks = [mark.args for mark in getattr(test, "pytestmark", []) if mark.name == "parametrize"]
            axes = [
                [dict(zip(keys.split(", "), row if "," in keys else [row], strict=True)) for row in rows]
                for keys, rows in marks
            ]
            calls = [
                partial(test, **{k: v for part in case for k, v in part.items()}) for case in itertools.product(*axes)
            ]
            cases.append(pytest.param(module, calls, id=name))
    return cases


@pytest.mark.parametrize(("module", "calls"), scipys_tests())
def test_scipys_own_tests_pass_with_ours_in_its_place(module, calls, monkeypatch):
    used = []
    monkeypatch.setattr(module, "eigsh", lambda *given, **named: used.append(1) or fg.eigsh(*given, **named))
    for call in calls:
        call()
    assert len(used) >= len(calls) > 0


def test_the_signature_is_scipys():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(f).parameters.values()] for f in (fg.eigsh, linalg.eigsh)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("question", OURS)
@pytest.mark.parametrize("dtype", ["f", "d", "F", "D", "i"])
@pytest.mark.parametrize("vectors", [True, False])
def test_our_own_answers_have_scipys_order_and_types(question, dtype, vectors, monkeypatch):
    A = sp.diags_array(
        np.array([-90, -75, -41, -22, -13, -4, 3, 9, 17, 29, 33, 50, 65, 80], dtype), dtype=dtype
    ).tocsr()
    theirs = linalg.eigsh(A.astype("d") if dtype == "i" else A, 4, **question, return_eigenvectors=vectors)
    monkeypatch.setattr(driver, "arpack", None)
    ours = fg.eigsh(A, 4, **question, return_eigenvectors=vectors)
    for a, b in zip(*((ours, theirs) if vectors else ([ours], [theirs])), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
    values = [each[0] if vectors else each for each in (ours, theirs)]
    np.testing.assert_allclose(
        *(map(np.sort, values) if dtype in "FD" else values), rtol=1e-5
    )  # ARPACK's is loose there.


@pytest.mark.parametrize("question", [*OURS, {"sigma": 3000.0}, {"sigma": 3000.0, "which": "LA"}, {}])
def test_tol_0_gives_residuals_at_the_level_of_rounding(grid, question):
    A, M, _ = grid((45, 44))
    values, X = fg.eigsh(A, 5, M, **question)
    np.testing.assert_allclose(
        values, linalg.eigsh(A, 5, M, **(question if "sigma" in question or not question else OURS[1]))[0], rtol=1e-12
    )
    assert abs(A @ X - M @ X * values).max() <= 2e-13 * abs(A).max() * abs(X).max()
    np.testing.assert_allclose(X.T @ M @ X, np.eye(5), atol=1e-13)


def test_sigma_may_be_an_eigenvalue(grid):
    A, M, exact = grid((9, 8), neumann=True)
    np.testing.assert_allclose(fg.eigsh(A, 4, M, sigma=0)[0], exact[:4], atol=1e-11)


@pytest.mark.parametrize("offset", [0, -100])
def test_multigrid_takes_over_from_a_heavy_factorisation_only_for_the_lowest(grid, offset, monkeypatch):
    A, M, exact = grid((20, 19), [1, 0.77])
    monkeypatch.setattr(driver, "_HEAVY", 0)
    wanted = np.sort(sorted(exact + offset, key=abs)[:3])
    np.testing.assert_allclose(fg.eigsh(A + offset * M, 3, M, sigma=0)[0], wanted, rtol=1e-11)


@pytest.mark.parametrize(
    "arguments",
    [
        {"k": 0},
        {"k": 30},
        {"ncv": 2},
        {"maxiter": 0},
        {"which": "XX"},
        {"mode": "other"},
        {"M": np.eye(3)},
        {"Minv": np.eye(30)},
        {"sigma": None, "which": "SA", "OPinv": np.eye(30)},
        {"sigma": None, "which": "SM", "maxiter": 1, "ncv": 7},
    ],
)
@pytest.mark.filterwarnings("ignore:k >= N")
def test_the_exceptions_are_scipys(grid, arguments):
    arguments = {"A": grid((31,))[0], "sigma": 1.0} | arguments
    with pytest.raises((ValueError, TypeError, linalg.ArpackNoConvergence)) as theirs:
        linalg.eigsh(**arguments)
    with pytest.raises(theirs.type):
        fg.eigsh(**arguments)


def test_a_matrix_that_is_not_symmetric_is_solved_with_a_warning(grid):
    A = grid((31,))[0].tolil()
    A[0, 1] = 0
    with pytest.warns(fg.FemgrassWarning, match="may be wrong: A is not symmetric"):
        assert fg.eigsh(A.tocsc(), 2, sigma=0)[0].shape == (2,)

"""The highest modes, those near a target and those in an interval, against closed forms and published values."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg
from femgrass.linalg.ldl.factor import Analysis

METHODS = ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "lobpcg"]
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:k = .* cuts a multiple")]


def check(result, A, M, exact, places):
    """These modes, within errors that are small, with M-orthonormal vectors."""
    wanted, X = exact[list(places)], result.vectors
    assert result.converged and list(result.indices) == list(places)
    assert (abs(result.eigenvalues - wanted) <= result.eigenvalue_errors + 1e-15 * abs(wanted)).all()
    assert (result.eigenvalue_errors <= 1e-6 * np.maximum(abs(wanted), abs(exact[:12]).max())).all()
    np.testing.assert_allclose(X.conj().T @ (M @ X), np.eye(len(wanted)), atol=1e-11)
    np.testing.assert_allclose(X.conj().T @ (A @ X), np.diag(wanted), atol=1e-6 * abs(wanted).max(initial=0) + 1e-9)


def nearest(exact, target, k):
    return sorted(np.argsort(abs(exact - target))[:k])


def disguised(A, M, kind):
    """A pencil with the same eigenvalues, or with some huge ones more."""
    rng, n = np.random.default_rng(1), A.shape[0]
    if kind == "penalties":
        C = sp.csr_array((-np.ones(5), (np.arange(5), rng.integers(n, size=5))), shape=(5, n))
        return sp.block_array([[A, C.T], [C, 1e30 * sp.eye_array(5)]]), sp.block_diag([M, 1e-3 * sp.eye_array(5)])
    units = {"plain": np.ones(n), "units": 10 ** rng.uniform(-12, 12, n), "complex": np.exp(1j * rng.normal(size=n))}
    D = sp.diags_array(units[kind])
    return D.conj() @ A @ D, D.conj() @ M @ D


@pytest.mark.parametrize("kind", ["plain", "units", "penalties", "complex"])
def test_a_target_and_an_interval_in_any_disguise(rectangle, kind):
    (A, M), exact = disguised(*rectangle[:2], kind), rectangle[2]
    check(fg.eigensolve(A, M, 7, target=1500), A, M, exact, nearest(exact, 1500, 7))
    result = fg.eigensolve(A, M, interval=(400, 900))
    check(result, A, M, exact, np.flatnonzero((exact > 400) & (exact < 900)))
    assert (result.verified, result.verification) == (True, "inertia")


@pytest.mark.parametrize("kind", ["plain", "units", "complex"])
@pytest.mark.parametrize("method", [None, "lobpcg"])
def test_the_highest_modes_ascend(rectangle, kind, method):
    A, M = disguised(*rectangle[:2], kind)
    check(fg.eigensolve(A, M, 4, which="highest", method=method), A, M, rectangle[2], range(338, 342))


@pytest.mark.parametrize("method", [None, "lobpcg"])
def test_penalties_among_the_highest_modes_leave_the_errors_honest(rectangle, method):
    result = fg.eigensolve(*disguised(*rectangle[:2], "penalties"), 7, which="highest", method=method)
    assert (abs(result.eigenvalues - [*rectangle[2][-2:], *[1e33] * 5]) <= result.eigenvalue_errors).all()


@pytest.mark.parametrize("place", [0, 1, 40, 440])
@pytest.mark.parametrize("k", [1, 5])
def test_a_target_may_lie_on_an_eigenvalue(grid, place, k):
    A, M, exact = grid((20, 20), neumann=True)
    result = fg.eigensolve(A, M, k, target=exact[place])
    check(result, A, M, exact, result.indices)
    distances = np.sort(abs(exact - exact[place]))[:k]
    np.testing.assert_allclose(np.sort(abs(result.eigenvalues - exact[place])), distances, atol=1e-6)


@pytest.mark.parametrize(("target", "places"), [(-1e9, range(3)), (1e200, range(339, 342))])
def test_a_target_may_lie_far_outside(rectangle, target, places):
    check(fg.eigensolve(*rectangle[:2], 3, target=target), *rectangle, places)


def test_an_interval_takes_in_the_multiple_eigenvalues_on_its_ends(grid):
    A, M, exact = grid((6, 6, 6))
    check(fg.eigensolve(A, M, interval=(exact[2], exact[12])), A, M, exact, range(1, 17))
    check(fg.eigensolve(A, M, interval=(exact[12], exact[12])), A, M, exact, range(11, 17))


@pytest.mark.parametrize("interval", [(-5, 1), (30, 31), (1e9, np.inf)])
def test_an_interval_may_be_empty(rectangle, interval, tmp_path):
    check(result := fg.eigensolve(*rectangle[:2], interval=interval), *rectangle, [])
    result.save(tmp_path / "none.npz")
    assert fg.Result.load(tmp_path / "none.npz").vectors.shape == (342, 0)


def test_the_whole_line_is_an_interval_and_k_is_not_used():
    result = pickle.loads(pickle.dumps(fg.eigensolve(np.diag([3.0, -1, 2]), interval=(-np.inf, np.inf))))
    check(result, np.diag([3.0, -1, 2]), np.eye(3), np.array([-1.0, 2, 3]), range(3))


@pytest.mark.parametrize("copies", [20, 120])
def test_more_copies_than_a_block_or_a_slice_holds_are_all_found(grid, copies):
    a, m, values = grid((6,))
    A, M, exact = sp.block_diag([a] * copies), sp.block_diag([m] * copies), values.repeat(copies)
    check(fg.eigensolve(A, M, interval=(20, 150)), A, M, exact, range(copies, 3 * copies))
    result = fg.eigensolve(A, M, 25, target=values[1] + 1)
    np.testing.assert_allclose(result.eigenvalues, exact[nearest(exact, values[1] + 1, 25)])


def test_cutting_a_multiple_eigenvalue_is_said(grid):
    A, M, exact = grid((12, 12))
    with pytest.warns(fg.FemgrassWarning, match="k = 1 cuts a multiple eigenvalue"):
        fg.eigensolve(A, M, 1, target=exact[1] + 1)


def test_many_modes_come_in_slices_whose_work_grows_linearly(grid, monkeypatch):
    A, M, exact = grid((31, 30))
    columns = []
    factorise = Analysis.factorise

    def counting(analysis, sigma):
        F = factorise(analysis, sigma)
        solve, F._solve = F._solve, lambda R: columns.append(R.shape[1]) or solve(R)
        return F

    monkeypatch.setattr(Analysis, "factorise", counting)
    for k in (150, 600):
        columns.clear()
        check(result := fg.eigensolve(A, M, k), A, M, exact, range(k))
        assert result.method == "lanczos" and sum(columns) < 7 * k and max(columns) < 150


def test_verify_proves_a_target_by_inertia(rectangle):
    result = fg.eigensolve(*rectangle[:2], 5, target=2000, verify=True)
    check(result, *rectangle, nearest(rectangle[2], 2000, 5))
    assert (result.verified, result.verification) == (True, "inertia")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_answers_every_question(grid, method):
    A, M, exact = grid((12, 11), [1, 0.77])
    for question, places in [
        ({"k": 3, "target": exact[30]}, nearest(exact, exact[30], 3)),
        ({"k": 2, "target": exact[7:9].mean()}, [7, 8]),  # Folding makes these two one.
        ({"interval": (300, 500)}, np.flatnonzero((exact > 300) & (exact < 500))),
        ({"k": 2, "which": "highest"}, [108, 109]),
    ]:
        check(result := fg.eigensolve(A, M, method=method, **question), A, M, exact, places)
        assert result.method == method


def test_the_folded_descent_does_not_slow_down_on_a_finer_mesh(grid):
    runs = [fg.eigensolve(*grid((n, n), [1, 0.77])[:2], 3, target=120, method="geodesic") for n in (20, 60)]
    assert runs[1].iterations <= 1.25 * runs[0].iterations


@pytest.mark.parametrize("way", ["operator", "multigrid", "no room"])
def test_without_a_factorisation_the_count_is_said_to_be_unproved(grid, way, monkeypatch):
    A, M, exact = grid((12, 12))
    pencil = map(aslinearoperator, (A, M)) if way == "operator" else (A, M)
    options = {"preconditioner": "multigrid"} if way == "multigrid" else {}
    monkeypatch.setattr(Analysis, "fits", lambda *_: way != "no room")
    with pytest.warns(fg.FemgrassWarning, match="the count is unproved"):
        result = fg.eigensolve(*pencil, interval=(100, 320), **options)
    wanted = exact[(exact > 100) & (exact < 320)]
    assert result.converged and result.indices is None and result.verified is None and len(wanted) > 8
    assert (abs(result.eigenvalues - wanted) <= np.minimum(result.eigenvalue_errors, 1e-7)).all()


def test_an_operator_has_targets_and_highest_modes(grid):
    A, M, exact = grid((12, 11))
    pencil = [aslinearoperator(S) for S in (A, M)]
    np.testing.assert_allclose(
        fg.eigensolve(*pencil, 3, target=exact[9]).eigenvalues, exact[nearest(exact, exact[9], 3)]
    )
    check(fg.eigensolve(*pencil, 3, which="highest"), A, M, exact, range(107, 110))


def test_a_contrast_that_rounding_spoils_is_ill_conditioned(interval):
    A, M = interval(np.linspace(0, 1, 201), False, np.where(abs(np.arange(200) - 100) < 30, 1e10, 1))
    with pytest.warns(fg.ConvergenceWarning, match="ill-conditioned"):
        assert fg.eigensolve(A, M, 2, target=50).status == "ill-conditioned"


@pytest.mark.parametrize("question", [{"target": 1500}, {"interval": (0, 5000)}])
def test_a_run_that_is_stopped_says_so(rectangle, question):
    def interrupt(progress):
        assert progress.vectors.shape == (342, len(progress.eigenvalues))
        raise KeyboardInterrupt

    for options, status in [({"maxiter": 0}, "max-iterations"), ({"callback": interrupt}, "interrupted")]:
        with pytest.warns(fg.ConvergenceWarning, match=status):
            result = fg.eigensolve(*rectangle[:2], **question, **options)
        assert result.status == status and result.indices is None and not result.verified


def test_a_checkpoint_spares_the_slices_that_it_holds(rectangle, tmp_path):
    options = {"interval": (0, 6000), "checkpoint": tmp_path / "run.npz"}
    first, again = (fg.eigensolve(*rectangle[:2], **options) for _ in range(2))
    check(again, *rectangle, np.flatnonzero(rectangle[2] < 6000))
    assert again.iterations == 0 < first.iterations


def test_the_highest_modes_are_shown_and_saved_as_they_are(rectangle, tmp_path):
    seen = []

    def watch(progress):
        seen.append((progress.eigenvalues, fg.Result.load(tmp_path / "run.npz").eigenvalues))

    fg.eigensolve(*rectangle[:2], 2, which="highest", callback=watch, checkpoint=tmp_path / "run.npz")
    np.testing.assert_allclose(seen[-1][0], rectangle[2][-2:])
    assert (seen[0][0] == seen[0][1]).all()


def test_an_interval_that_cannot_fit_is_refused_with_its_count(grid, monkeypatch):
    A, M, exact = grid((41, 41))
    monkeypatch.setattr("femgrass.base.memory.memory_limit", lambda: 10**7)
    with pytest.raises(
        fg.InputError, match=f"the {(exact < 2e4).sum():,} modes in the interval would need .* narrower"
    ):
        fg.eigensolve(A, M, interval=(0, 2e4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 3}, "target="),
        ({"which": "SM"}, "'lowest' or 'highest'"),
        ({"target": np.nan}, "finite real number"),
        ({"target": 1j}, "finite real number"),
        ({"interval": (2, 1)}, "the lower first"),
        ({"interval": (np.nan, 1)}, "two real numbers"),
        ({"interval": 3}, "two real numbers"),
        ({"interval": (1, 2), "target": 1}, "one question"),
        ({"which": "highest", "target": 1}, "one question"),
    ],
)
def test_a_bad_question_is_named(options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.eigensolve(np.eye(9), **options)
    with pytest.raises(fg.InputError, match=message):
        fg.Problem(fg.box([(0, 1)], 9)).solve(**options)


def test_modes_100_to_106_of_the_l_shape(shapes):
    """By hp elements in NGSolve, to 1e-9. Numbers 103 to 105 are exactly 50π²."""
    reference = [479.675708137, 485.7175246371, 490.159981726, *[50 * np.pi**2] * 3, 499.2410614529]
    problem = fg.Problem(shapes.lshape(16, 1.6), degree=7)
    for modes in (problem.solve(interval=(479.3, 500)), problem.solve(7, target=489.5)):
        assert list(modes.indices) == list(range(99, 106))
        np.testing.assert_allclose(modes.eigenvalues, reference, rtol=1e-5)


def test_a_free_body_keeps_its_exact_rigid_modes_in_every_question():
    body = fg.Elasticity(fg.box([(0, 2), (0, 1)], 4), young=1, poisson=0.3, density=1, plane="stress")
    lowest = body.solve(8).eigenvalues
    np.testing.assert_allclose(body.solve(interval=(0, lowest[5:7].mean())).eigenvalues, lowest[:6], rtol=1e-9)
    np.testing.assert_allclose(body.solve(1, target=lowest[6]).eigenvalues, lowest[6:7], rtol=1e-9)
    assert body.solve(interval=(-2, -1)).frequencies.shape == (0,)

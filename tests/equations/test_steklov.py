"""Mass on the boundary alone. The values are closed forms, or NGSolve's with hp elements of order 13."""

import numpy as np
import pytest

import femgrass as fg

SQUARE = fg.box([(0, 1), (0, 1)], 4)
ON_SQUARE = [0, 1.37650548467254, 1.37650548467254, 2, 4.64727550686345, 4.64727550686345, 4.78077841021164]


def sloshing(k, depth):
    return np.sort(k * np.tanh(k * depth), axis=None)


@pytest.mark.parametrize(
    ("mesh", "arguments", "exact", "rtol"),
    [
        (SQUARE, {"degree": 4, "refine": 1}, ON_SQUARE[:6], 1e-8),
        (
            SQUARE,
            {"degree": 4, "potential": 1},
            [0.24007908542723, 1.4923031345336, 1.4923031345336, 2.0826470540332],
            1e-7,
        ),
        (SQUARE, {"degree": 4, "diffusion": 3e9, "density": 1e3}, 3e6 * np.array(ON_SQUARE[:4]), 1e-7),
        ("meshes/disk.msh", {}, [0, 1, 1, 2, 2, 3, 3], 1e-4),
        ("meshes/lshape.msh", {"degree": 3}, [0, 0.3872154942104, 0.7959481053469, 1.580701757002], 1e-3),
        (
            fg.box([(0, 2), (0, 1)], (8, 4), simplices=False),
            {"degree": 6, "steklov": "top"},
            sloshing(np.pi / 2 * np.arange(7), 1),
            1e-8,
        ),
        (
            fg.box([(0, 1), (0, 0.6), (0, 0.5)], (8, 5, 4)),
            {"steklov": lambda x: x[2] == 0.5},
            sloshing(np.pi * np.hypot(*np.ix_(np.arange(4), np.arange(4) / 0.6)), 0.5)[:5],
            5e-3,
        ),
        (
            SQUARE,
            {"degree": 4, "steklov": "top", "periodic": "x", "bloch": [1, 0]},
            sloshing(1 - np.array([0, 2 * np.pi]), 1),
            1e-4,
        ),
        (SQUARE, {"degree": 4, "steklov": "top", "dirichlet": "all"}, [np.pi / np.tanh(np.pi)], 1e-6),
        (fg.box([0, 2], 4), {}, [0, 1], 1e-12),
        (fg.box([0, 1], 4), {"steklov": "right", "robin": {"left": 3}}, [3 / 4], 1e-12),
    ],
)
def test_known_spectra(mesh, arguments, exact, rtol):
    result = fg.Problem(mesh, **{"steklov": "all"} | arguments).solve(len(exact))
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, exact, rtol=rtol, atol=1e-10 * max(exact))


def test_modes_are_harmonic_inside():
    result = fg.Problem(SQUARE, steklov="all").solve(4)
    assert abs(result.evaluate([0.7, 0.2])[3]) == pytest.approx(0.2 * 0.3 * np.sqrt(12), rel=1e-5)  # (x − ½)(y − ½)


@pytest.mark.parametrize("method", ["lobpcg", "projected-gradient"])
def test_iterations_stay_within_a_quarter_over_three_refinements(method):
    tank = fg.Problem(fg.box([(0, 2), (0, 1)], (4, 2)), steklov="top", refine=1)
    counts = [run.iterations for run in fg.refinement_study(tank, levels=4, k=2, methods=method).runs]
    assert max(counts) <= 1.25 * min(counts)


def test_the_predicted_rate_is_observed_and_the_gap_is_that_of_the_eigenvalues():
    problem = fg.Problem(SQUARE, steklov="top", refine=1)
    prediction = fg.predict_rate(problem, k=1)
    assert prediction.gap == pytest.approx(np.pi * np.tanh(np.pi), rel=1e-3)
    assert prediction.rate == pytest.approx(problem.solve(1, method="geodesic", tol=1e-10).rate, abs=0.03)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: fg.Problem(SQUARE, steklov="top", dirichlet="top"), "dirichlet and steklov both cover"),
        (lambda: fg.Problem(SQUARE, steklov="all", periodic="all"), "steklov covers no facet"),
        (lambda: fg.Problem(SQUARE, steklov="all").solve(1, bounds=True), "Steklov"),
        (lambda: fg.refinement_study(fg.Problem(SQUARE, steklov="all"), target=2), "follows the k lowest"),
        (lambda: fg.gross_pitaevskii(fg.Problem(SQUARE, steklov="all"), 1), "needs a mass inside"),
        (lambda: fg.Problem(SQUARE, steklov="top").solve(10), "only 9"),
    ],
)
def test_bad_input_names_its_cause(use, cause):
    with pytest.raises(fg.InputError, match=cause):
        use()

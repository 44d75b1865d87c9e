"""The estimator on functions whose residuals are known."""

from dataclasses import replace

import numpy as np
import pytest

import femgrass as fg
from femgrass.accuracy.assessment import _in_true_order, scales
from femgrass.accuracy.bisecting import _marked
from femgrass.accuracy.calibration import calibrated
from femgrass.accuracy.jumps import find_jumps
from femgrass.accuracy.residual import indicators
from femgrass.equations.base import discretisation_of

SQUARE, CUBE = fg.box([(0, 1)] * 2, 4), fg.box([(0, 1)] * 3, 2)


def squares(mesh, function, value=0.0, **physics):
    """η² of each cell for the interpolant of a function."""
    problem = discretisation_of(fg.Problem(mesh, **physics))
    return indicators(problem, np.array([value]), function(*problem.space.points.T)[:, None])[0]


EXACT = {
    "harmonic": (SQUARE, lambda x, y: x * x - y * y, {}),
    "harmonic in a cube": (CUBE, lambda x, y, z: x * y + x * x - z * z, {}),
    "quartic": (SQUARE, lambda x, y: ((x + 1j * y) ** 4).real, {"degree": 4}),
    "matrix": (SQUARE, lambda x, y: x * x - 2 * x * y, {"diffusion": [[2, 1], [1, 3]]}),
    "varying diffusion": (SQUARE, lambda x, y: x - y, {"diffusion": "1 + x + y"}),
    "kink at a jump": (SQUARE, lambda x, y: np.minimum(3 * x, x + 1), {"diffusion": "where(x < 0.5, 1, 3)"}),
    "potential": (
        SQUARE,
        lambda x, y: 1 + x * x,
        {"potential": "2/(1 + x^2) + 3*(1 + y)", "density": "1+y", "value": 3},
    ),
    "neumann": (SQUARE, lambda x, y: x, {"neumann": "top,bottom"}),
    "robin": (SQUARE, lambda x, y: 1 + x + y, {"robin": {"left": "1/(1 + y)", "right": "-1/(2 + y)"}}),
    "robin in a cube": (CUBE, lambda x, y, z: (1 + 2 * x) * y, {"robin": {"left": 2}}),
    "periodic": (CUBE, lambda x, y, z: z, {"periodic": "x,y"}),
    "magnetic": (SQUARE, lambda x, y: 1 + 0j * x, {"vector_potential": "[y, 0]", "potential": "-y^2", "periodic": "x"}),
}


@pytest.mark.parametrize("name", EXACT)
def test_an_exact_solution_has_no_residual_and_another_function_has(name, shapes):
    mesh, function, physics = EXACT[name]
    mesh = shapes.shuffled(mesh)
    assert squares(mesh, function, **physics).sum() < 1e-22
    assert squares(mesh, lambda x, *rest: function(x, *rest) + x**2, **physics).sum() > 1e-6


@pytest.mark.parametrize("physics", [{"neumann": "left"}, {"robin": {"left": 1.0}}])
def test_a_broken_boundary_condition_shows_in_the_cells_on_that_side(physics):
    felt = np.flatnonzero(squares(SQUARE, lambda x, y: x, **physics) > 1e-20)
    assert np.array_equal(felt, np.flatnonzero((SQUARE.points[SQUARE.cells, 0] == 0).sum(axis=1) == 2))


def test_a_bloch_wave_has_no_larger_residual_at_the_seam():
    wave = squares(SQUARE, lambda x, y: np.exp(1j * (2 * x + y)), 5.0, periodic="all", bloch=[2, 1])
    assert np.allclose(np.sort(wave).reshape(2, -1), np.sort(wave)[[0, -1], None], rtol=1e-9, atol=0)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_on_a_line_the_estimator_tends_to_the_error_itself(degree):
    result = fg.Problem(fg.box((0, 1), 16), degree=degree).solve(1, tol=1e-9)
    problem = discretisation_of(fg.Problem(result.mesh, degree=degree))
    estimate = indicators(problem, result.eigenvalues, result.modes).sum()
    assert estimate == pytest.approx(result.eigenvalues[0] - np.pi**2, rel=0.01)


def test_the_estimator_follows_the_units():
    def function(x, y):
        return np.sin(3 * x) * y

    small = replace(SQUARE, points=1e-9 * SQUARE.points)
    plain = squares(SQUARE, function, 7.0, robin={"top": 2})
    scaled = squares(small, lambda x, y: function(1e9 * x, 1e9 * y), 7e24, diffusion=1e6, robin={"top": 2e15})
    assert np.allclose(scaled, 1e6 * plain, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "cut"),
    [
        ("where(x < 0.3, 1, 2)", 8),
        ("where(x < 0.250001, 1, 2)", 8),
        ("where(x < 0.25, 1, 2)", 0),
        ("2 + tanh(1e4*(x - 0.3))", 0),
        ("1 + abs(x - 0.3)", 0),
        ("1/r", 0),
    ],
)
def test_jumps_inside_cells_are_told_from_steep_slopes(formula, cut):
    found = find_jumps(discretisation_of(fg.Problem(SQUARE, density=formula)))
    assert sum(np.count_nonzero(np.ptp(sides, axis=0)) for sides in found.values()) == cut


def test_rounding_does_not_move_a_jump_into_a_cell():
    far = fg.box([(1e8, 1e8 + 1)] * 2, 4)
    assert not find_jumps(discretisation_of(fg.Problem(far, density="where(x - 1e8 < 0.25, 1, 2)")))


def test_the_constant_is_measured_from_the_fall_of_the_eigenvalues():
    squares = np.outer([64.0, 16.0, 4.0], [1, 1])
    values = np.array([5, 9]) + np.array([0.01, 0.02]) * squares
    errors, measured = calibrated(values, squares, np.ones(2), least=0, erratic=False)
    assert measured == 2
    assert errors / [0.04, 0.08] == pytest.approx([2, 2])
    assert calibrated(values[1:], squares[1:], np.ones(2), least=0, erratic=False).measurements == 1


def test_a_higher_mode_with_a_larger_error_may_be_the_lowest():
    assert _in_true_order(np.array([1.0, 1.5, 9]), np.array([0.0, 0.75, 1])) == pytest.approx([0.25, 0.75, 1])


def test_zero_is_measured_against_the_nearest_eigenvalue_that_is_not():
    assert scales(np.array([-3, 1e-7, 2e-3, 5]), np.full(4, 1e-6), 1.0).tolist() == [3, 2e-3, 2e-3, 5]


def test_marking_takes_the_fewest_cells_that_hold_the_share():
    errors = np.random.default_rng(0).random(1000) ** 4
    marked = _marked(errors, 1e6, 2, 2) > 0
    assert errors[marked].min() > errors[~marked].max()
    assert errors[marked].sum() >= 0.7 * errors.sum() > errors[marked].sum() - errors[marked].min()

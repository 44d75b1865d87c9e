"""Buckling against Euler's columns, closed forms for plates, and independent C¹ splines."""

from dataclasses import replace

import numpy as np
import pytest

import femgrass as fg
from femgrass.grassmann.options import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts a multiple eigenvalue")

UNIT = {"young": 12 * 0.91, "poisson": 0.3, "density": 1, "thickness": 1}  # D = 1
SQUARE = fg.box([(0, 1)] * 2, 6, simplices=False)
COLUMN = fg.box([(0, 0.02), (0, 0.03), (0, 1)], (1, 1, 30), simplices=False)
BOTH, ALONG, SHEAR = [[-1, 0], [0, -1]], [[-1, 0], [0, 0]], [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("edges", "stress", "exact"),
    [
        ("clamped", BOTH, [52.34469116842, 92.124393972, 92.124393972]),
        ("clamped", ALONG, [99.42588149, 114.5872202, 192.1120003]),
        ("supported", BOTH, np.pi**2 * np.array([2, 5, 5])),
        ("supported", ALONG, np.pi**2 * np.array([4, 6.25, 100 / 9])),
        ("supported", SHEAR, [92.02932621, 113.9535584, 244.7810116]),
    ],
)
def test_a_square_plate(edges, stress, exact):
    result = fg.Plate(SQUARE, **UNIT, **{edges: "all"}).buckling(3, stress=stress)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, exact, rtol=5e-4)


@pytest.mark.parametrize(("edges", "exact"), [("clamped", 14.6819706421239), ("supported", 4.19778715696438)])
def test_a_disk(edges, exact, shapes):
    result = fg.Plate(shapes.disk(2), **UNIT, **{edges: "all"}).buckling(1, stress=BOTH)
    assert result.eigenvalues[0] == pytest.approx(exact, rel=1e-3)


def test_a_web_in_pure_bending_given_by_a_formula_in_millimetres():
    """Timoshenko and Gere give the coefficient 23.9, at a length of two thirds of the depth."""
    web = fg.Plate(fg.box([(0, 200), (0, 300)], 6), material="steel", thickness=2, supported="all", length_unit="mm")
    factor = web.buckling(1, stress=[["1 - y/150", 0], [0, 0]]).eigenvalues[0]
    assert factor == pytest.approx(23.9 * np.pi**2 * 210e9 * 0.002**3 / (12 * 0.91) / 0.3**2, rel=2e-3)


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_papers_algorithms_find_buckling_loads(method):
    result = fg.Plate(SQUARE, **UNIT, supported="all").buckling(2, stress=SHEAR, method=method)
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, [92.02932621, 113.9535584], rtol=3e-4)


@pytest.mark.parametrize(("unit", "size"), [(None, 1), ("mm", 1000)])
def test_eulers_column(unit, size, tmp_path):
    """Its critical stress is π² E t² / (48 L²) across a side t, and nine times that for the next mode."""
    column = fg.Elasticity(
        replace(COLUMN, points=size * COLUMN.points), material="steel", fixed="front", length_unit=unit
    )
    result = column.buckling(3, loads={"back": [0, 0, -1e6]})
    euler = np.pi**2 * 210e9 / 48 / 1e6 * np.array([0.02**2, 0.03**2, 9 * 0.02**2])
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, euler, rtol=1e-2)
    result.save(tmp_path / "column.npz")
    sway = abs(fg.Result.load(tmp_path / "column.npz").modes[..., 0]).max(axis=0)
    assert sway[0] > 50 * sway[1:].max()


@pytest.mark.parametrize(("plane", "modulus"), [("stress", 1), ("strain", 1 / 0.91)])
@pytest.mark.parametrize("preconditioner", ["exact", "multigrid"])
def test_a_strip_by_either_static_solver(plane, modulus, preconditioner):
    strip = fg.Elasticity(
        fg.box([(0, 40), (0, 1)], (80, 4)), young=1, poisson=0.3, density=1, plane=plane, fixed="left"
    )
    result = strip.buckling(1, loads={"right": [-1, 0]}, preconditioner=preconditioner)
    assert result.eigenvalues[0] == pytest.approx(modulus * np.pi**2 / 48 / 40**2, rel=5e-3)


@pytest.mark.slow
def test_a_blade_tips_over_sideways_under_a_load_that_compresses_half_of_it():
    """Prandtl's load is 4.013 √(EI GJ) / L², where J = 0.312 b t³ for sides of 10 to 1."""
    blade = fg.Elasticity(
        fg.box([(0, 200), (0, 1), (0, 10)], (40, 1, 3), simplices=False), young=2, poisson=0, density=1, fixed="left"
    )
    factor = blade.buckling(1, loads={"right": [0, 0, -0.1]}).eigenvalues[0]
    assert factor == pytest.approx(4.013 * np.sqrt(2 * 10 / 12 * 3.12) / 200**2, rel=5e-2)


@pytest.mark.parametrize(
    ("arguments", "loads", "message"),
    [
        ({}, {"back": [0, 0, 1e6]}, "causes no buckling"),
        ({"poisson": 0}, {"back": [0, 0, 1e6]}, "causes no buckling"),
        ({}, {"back": [0, 0, 0]}, "causes no buckling"),
        ({}, {"front": [0, 0, -1e6]}, "causes no buckling"),
        ({}, {"back": -1e6}, "expected 3 components"),
        ({}, {"roof": [0, 0, -1]}, "no part named 'roof'"),
        ({}, [0, 0, -1], "loads must map boundaries to tractions"),
        ({"fixed": None}, {"back": [0, 0, -1]}, "needs a structure that is held"),
    ],
)
def test_loads_on_a_solid_that_are_refused(arguments, loads, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Elasticity(COLUMN, **{"material": "steel", "fixed": "front"} | arguments).buckling(1, loads=loads)


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ([[1, 0], [0, 0]], "causes no buckling: it only stretches"),
        ([[-1e-4, 0], [0, 1]], "causes no buckling on this mesh"),
        ([[1, 1], [1, 1]], "causes no buckling"),
        ([[0, 0], [0, 0]], "causes no buckling"),
        ([[-1, 1], [0, 0]], "not symmetric"),
        ([-1, 0, 1], "2 × 2 matrix"),
        (-1, "2 × 2 matrix"),
    ],
)
def test_stresses_in_a_plate_that_are_refused(stress, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Plate(SQUARE, **UNIT, supported="all").buckling(1, stress=stress)

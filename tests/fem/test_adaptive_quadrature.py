import numpy as np
import pytest
from scipy.optimize import brentq

from femgrass.base.errors import InputError
from femgrass.equations.scalar import Problem
from femgrass.mesh.box import box


def integral(mesh, potential, degree=1):
    """∫V is the sum of all entries of A, since the shape functions sum to 1."""
    return Problem(mesh, degree=degree, potential=potential, neumann="all").matrices()[0].sum()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("cells", [2, 3], ids=["on a vertex", "inside"])
def test_coulomb_is_integrated_wherever_its_centre_lies(cells, simplices, degree):
    square, cube = (box([(-1, 1)] * dimension, cells, simplices=simplices) for dimension in (2, 3))
    assert integral(square, "1/r", degree) == pytest.approx(8 * np.arcsinh(1), rel=1e-5)
    assert integral(cube, "1/r", degree) == pytest.approx(12 * np.log(2 + np.sqrt(3)) - 2 * np.pi, rel=1e-5)


def test_a_function_needs_no_declaration_of_its_singularity():
    def rectangle(a, b):
        return a * np.arcsinh(b / a) + b * np.arcsinh(a / b)

    exact = sum(rectangle(a, b) for a in (0.3, 0.7) for b in (0.41, 0.59))
    value = integral(box([(0, 1)] * 2, 4), lambda x: 1 / np.hypot(x[0] - 0.3, x[1] - 0.41))
    assert value == pytest.approx(exact, rel=1e-6)


def test_a_quadrature_point_may_hit_the_singularity():
    assert integral(box([-1, 1], 1), "log(abs(x))") == pytest.approx(-2, rel=1e-6)
    assert integral(box([-1, 1], 1), "sin(x)/x") == pytest.approx(2 * 0.946083070367183, rel=1e-7)


def test_a_jump_inside_cells_is_resolved():
    assert integral(box([(-1, 1)] * 2, 7), "r < 0.8") == pytest.approx(np.pi * 0.64, rel=2e-4)


def test_finite_well_whose_walls_cut_cells(spectrum):
    root = brentq(lambda w: w * np.tan(w) - np.sqrt(10 - w**2), 0.1, 1.5)
    problem = Problem(box([-6, 6], 67), degree=4, potential="where(abs(x) < 1, 0, 10)")
    assert spectrum(problem, 1)[0] == pytest.approx(root**2, rel=1e-4)


@pytest.mark.parametrize("potential", ["sqrt(x)", "1/(x - x)", "log(r - 0.4)"])
def test_a_potential_that_is_undefined_on_a_region_is_refused(potential):
    with pytest.raises(InputError, match="the potential is not finite at"):
        integral(box([(-1, 1)] * 2, 4), potential)


@pytest.mark.parametrize(
    ("dimension", "cells", "potential"), [(1, 4, "-1/r"), (1, 3, "-1/abs(x - 0.1)"), (2, 4, "-1/r^2"), (3, 2, "1/r^12")]
)
def test_a_potential_that_is_not_integrable_is_refused(dimension, cells, potential):
    with pytest.raises(InputError, match="not integrable"):
        integral(box([(-1, 1)] * dimension, cells), potential)


def test_strong_singularities_pass_if_they_are_integrable():
    assert integral(box([-1, 1], 4), "r^-0.5") == pytest.approx(4, rel=1e-4)
    assert integral(box([-1, 1], 4), "1e4 * (r < 1e-3)") == pytest.approx(20, rel=1e-3)

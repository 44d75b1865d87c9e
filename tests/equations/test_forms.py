import re

import meshio
import numpy as np
import pytest
import skfem
from skfem.helpers import dd, ddot, dot
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

from femgrass.base.errors import InputError
from femgrass.equations.forms import FormProblem
from femgrass.equations.scalar import Problem

SQUARE = skfem.MeshTri().refined(3).with_defaults()


def bar(element, cells=(8, 2, 2)):
    axes = (np.linspace(0, side, count + 1) for side, count in zip((4, 1, 0.8), cells, strict=True))
    return skfem.Basis(skfem.MeshTet.init_tensor(*axes).with_defaults(), skfem.ElementVector(element))


@pytest.mark.parametrize("element", [skfem.ElementTetP1(), skfem.ElementTetP2()])
def test_a_free_elastic_body_has_exactly_six_zero_modes(spectrum, element):
    problem = FormProblem(bar(element), linear_elasticity(*lame_parameters(1, 0.3)))
    result = problem.solve(9)
    assert result.converged and np.count_nonzero(np.abs(result.eigenvalues) < 1e-9 * result.eigenvalues[-1]) == 6
    np.testing.assert_allclose(result.eigenvalues[6:], spectrum(problem, 9)[6:], rtol=1e-8)


def test_multigrid_gets_the_rigid_body_modes_and_the_linear_space():
    problem = FormProblem(bar(skfem.ElementTetP2()), linear_elasticity())
    structure, (A, _) = problem._structure(), problem.matrices()
    assert np.linalg.matrix_rank(structure.near_kernel) == 6 and structure.block_size == 3
    assert np.abs(A @ structure.near_kernel).max() < 1e-12
    (P,) = structure.prolongations
    assert abs(P.T @ A @ P - linear_elasticity().assemble(bar(skfem.ElementTetP1()))).max() < 1e-12


def test_a_clamped_bar_stretches_like_a_string(tmp_path):
    basis = bar(skfem.ElementTetP2(), (6, 1, 1))
    result = FormProblem(basis, linear_elasticity(*lame_parameters(1, 0)), dirichlet="left").solve(6)
    mode = np.abs(result.eigenvalues - (np.pi / 8) ** 2).argmin()
    assert result.eigenvalues[mode] == pytest.approx((np.pi / 8) ** 2, rel=1e-4)
    tip, inside = result.evaluate([[4, 0.5, 0.4], [1.1, 0.2, 0.3]])[..., mode]
    np.testing.assert_allclose(inside / tip[0], [np.sin(1.1 * np.pi / 8), 0, 0], atol=2e-3)
    result.write(tmp_path / "bar.vtu")
    assert meshio.read(tmp_path / "bar.vtu").point_data["mode_1"].shape == (basis.N // 3, 3)


def test_one_component_may_be_fixed(spectrum):
    basis = bar(skfem.ElementTetP2(), (4, 1, 1))
    problem = FormProblem(basis, linear_elasticity(), dirichlet=basis.get_dofs("left").all("u^1"))
    np.testing.assert_allclose(problem.solve(5).eigenvalues, spectrum(problem, 5), atol=1e-9)


def test_a_simply_supported_plate_with_argyris_elements():
    basis = skfem.Basis(skfem.MeshTri.init_sqsymmetric().refined(1).with_defaults(), skfem.ElementTriArgyris())
    upright = basis.get_dofs({"left", "right"}).all(["u", "u_y", "u_yy"])
    fixed = np.union1d(upright, basis.get_dofs({"top", "bottom"}).all(["u", "u_x", "u_xx"]))
    result = FormProblem(basis, lambda u, v, _: ddot(dd(u), dd(v)), dirichlet=fixed).solve(1)
    assert result.eigenvalues[0] == pytest.approx(4 * np.pi**4, rel=1e-5)


@pytest.mark.parametrize("element", [skfem.ElementTriP1(), skfem.ElementTriP2(), skfem.ElementTriP3()])
@pytest.mark.parametrize("dirichlet", ["all", "left,top", lambda x: x[0] == 0])
def test_forms_and_problem_agree(element, dirichlet):
    basis = skfem.Basis(SQUARE, element)
    ours = Problem(SQUARE, degree=element.maxdeg, dirichlet=dirichlet).solve(1, tol=1e-9)
    theirs = FormProblem(basis, laplace.assemble(basis), dirichlet=dirichlet).solve(1, tol=1e-9)
    point = np.array([0.31, 0.47])
    assert theirs.eigenvalues == pytest.approx(ours.eigenvalues)
    assert np.abs(theirs.evaluate(point)) == pytest.approx(np.abs(ours.evaluate(point)))
    assert basis.probes(point[:, None]) @ theirs.coefficients[:, 0] == pytest.approx(theirs.evaluate(point))


def test_coupled_fields_in_a_composite_element():
    def coupled(u1, u2, v1, v2, _):
        return dot(u1.grad, v1.grad) + dot(u2.grad, v2.grad) + u1 * v2 + u2 * v1

    result = FormProblem(skfem.Basis(SQUARE, skfem.ElementTriP2() * skfem.ElementTriP2()), coupled).solve(2)
    np.testing.assert_allclose(result.eigenvalues, [-1, 1])
    assert result.modes.shape == (17**2, 2, 2)


def test_a_hierarchical_basis_is_evaluated_and_left_as_it_was():
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, np.pi, 5)), skfem.ElementLinePp(6), intorder=12)
    result = FormProblem(basis, laplace, dirichlet="all").solve(1)
    assert result.evaluate(1.0) ** 2 == pytest.approx(2 / np.pi * np.sin(1) ** 2, rel=1e-5)


def test_a_complex_form_on_a_periodic_scikit_fem_mesh():
    ring = skfem.MeshLine1DG.periodic(skfem.MeshLine(np.linspace(0, 2 * np.pi, 33)), np.array([32]), np.array([0]))
    form = skfem.BilinearForm(lambda u, v, _: (u.grad[0] - 0.8j * u) * (v.grad[0] + 0.8j * v), dtype=complex)
    result = FormProblem(skfem.Basis(ring, skfem.ElementLineP2()), form).solve(1)
    assert result.eigenvalues[0] == pytest.approx(0.2**2, rel=1e-3)
    start, end = result.evaluate([0, 6.2])[:, 0]
    assert end / start == pytest.approx(np.exp(6.2j), abs=1e-3)


@pytest.mark.parametrize("element", [skfem.ElementTriP1(), skfem.ElementTriP2()])
def test_points_of_no_cell_are_not_unknowns(element):
    mesh = skfem.MeshTri(np.c_[[9, 9], SQUARE.p], SQUARE.t + 1)
    with_orphan, clean = (FormProblem(skfem.Basis(each, element), laplace).solve(3) for each in (mesh, SQUARE))
    np.testing.assert_allclose(with_orphan.eigenvalues, clean.eigenvalues, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"basis": SQUARE}, "must be a skfem.Basis"),
        ({"dirichlet": "lft"}, "the boundaries are 'bottom', 'left', 'right', 'top', 'all'"),
        ({"dirichlet": np.array([81])}, "0 to 80"),
        ({"dirichlet": lambda x: x[0] > 2}, "covers none"),
        ({"stiffness": np.eye(3)}, "81 × 81"),
        ({"mass": skfem.LinearForm(lambda v, _: v)}, "the mass must be a bilinear form"),
        ({"stiffness": lambda u, v, _: u.grad[0] * v}, "symmetric"),
        ({"stiffness": lambda u, v, _: 1j * (u.grad[0] * v - v.grad[0] * u)}, "dtype=complex"),
        ({"near_kernel": np.ones(3)}, "it needs 81 rows"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        FormProblem(**{"basis": skfem.Basis(SQUARE, skfem.ElementTriP1()), "stiffness": laplace} | arguments).solve(2)

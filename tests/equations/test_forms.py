import re

import meshio
import numpy as np
import pytest
import skfem
from skfem.helpers import curl, dd, ddot, div, dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.equations.base import discretisation_of
from femgrass.equations.forms import FormProblem
from femgrass.equations.scalar import Problem
from femgrass.mesh.convert import to_skfem
from femgrass.study.refinement import refinement_study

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
    hints, (A, _) = discretisation_of(problem).hints(), problem.matrices()
    assert np.linalg.matrix_rank(hints.near_kernel) == 6 and hints.block_size == 3
    assert np.abs(A @ hints.near_kernel).max() < 1e-12
    (P,) = hints.prolongations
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


@pytest.mark.parametrize("element", [skfem.ElementTriP2(), skfem.ElementVector(skfem.ElementTriP2())])
def test_a_basis_needs_no_positions(element):
    basis = skfem.Basis(SQUARE, element, disable_doflocs=True)
    problem = FormProblem(basis, lambda u, v, _: skfem.helpers.inner(u.grad, v.grad))
    assert problem.solve(6, method="lobpcg").eigenvalues[2] == pytest.approx(np.pi**2, rel=1e-3)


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
    ("kind", "element", "degree", "curved"),
    [
        ("line", skfem.ElementLinePp(4), 4, False),
        ("triangle", skfem.ElementTriP1(), 1, False),
        ("triangle", skfem.ElementTriP3(), 3, False),
        ("triangle", skfem.ElementTriP3(), 3, True),
        ("quad", skfem.ElementQuad2(), 2, True),
        ("quad", skfem.ElementQuadP(3), 3, False),
        ("tetra", skfem.ElementTetP2(), 2, False),
        ("hexahedron", skfem.ElementHex1(), 1, False),
    ],
)
def test_refined_forms_agree_with_a_refined_problem(shapes, spectrum, kind, element, degree, curved):
    mesh = shapes.mapped(shapes.unit(kind, 2), lambda p: p + 0.1 * curved * p[..., ::-1] ** 2, curved)
    forms = FormProblem(skfem.Basis(to_skfem(mesh), element), laplace, dirichlet="left").refined()
    problem = Problem(mesh, degree=degree, dirichlet="left", refine=1)
    assert forms.dofs == problem.dofs
    ours, point = forms.solve(3), np.full(mesh.dimension, 0.4)
    np.testing.assert_allclose(ours.eigenvalues, spectrum(problem, 3), rtol=1e-6)
    assert abs(ours.evaluate(point)[..., 0]) == pytest.approx(abs(problem.solve(1).evaluate(point)[..., 0]), rel=1e-4)


@pytest.mark.parametrize("element", [skfem.ElementTriP2(), skfem.ElementTriP4(), skfem.ElementTriMini()])
@pytest.mark.parametrize("conditions", [{}, {"periodic": "x", "bloch": [1, 0]}])
def test_the_levels_of_refined_forms_are_the_coarser_problems(element, conditions):
    def problem(element, refine):
        basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementVector(element))
        return FormProblem(basis, linear_elasticity(), dirichlet="all", refine=refine, **conditions)

    fine = problem(element, 1)
    A, prolongations = fine.matrices()[0], discretisation_of(fine).hints().prolongations
    for P, refine in zip(prolongations, (1, 0), strict=True):
        A = P.T.conj() @ A @ P
        assert abs(A - problem(skfem.ElementTriP1(), refine).matrices()[0]).max() < 1e-10


def test_a_study_of_forms_finds_the_order_at_a_steady_rate():
    problem = FormProblem(skfem.Basis(skfem.MeshTri(), skfem.ElementTriP2()), laplace, dirichlet="all", refine=4)
    study = refinement_study(problem, levels=3, k=1, methods="geodesic")
    counts = [run.iterations for run in study.runs]
    assert study.orders == pytest.approx(4, abs=0.05) and study.limits == pytest.approx(2 * np.pi**2, rel=1e-7)
    assert max(counts) <= min(counts) + 2


def bending(u, v, _):
    return ddot(dd(u), dd(v))


def curls(u, v, _):
    return dot(curl(u), curl(v)) if len(u) == 3 else curl(u) * curl(v)


@pytest.mark.parametrize(
    ("element", "form", "power", "rtol"),
    [
        (skfem.ElementTriP3(), laplace, 2, 1e-6),
        (skfem.ElementTriCR(), laplace, 2, 0.02),
        (skfem.ElementTriN1(), curls, 2, 0.02),
        (skfem.ElementTriN2(), curls, 2, 1e-4),
        (skfem.ElementTetN1(), curls, 2, 0.03),
        (skfem.ElementTriRT1(), lambda u, v, _: div(u) * div(v), 2, 0.02),
        (skfem.ElementTriMorley(), bending, 4, 0.05),
        (skfem.ElementTriArgyris(), bending, 4, 1e-6),
    ],
)
def test_the_lowest_bloch_wave_is_plane_whatever_the_element_and_the_numbering(
    shapes, spectrum, element, form, power, rtol
):
    mesh = shapes.unit("triangle", 4) if element.dim == 2 else shapes.unit("tetra", 3)
    order = np.random.default_rng(0).permutation(len(mesh.points))
    shuffled = type(to_skfem(mesh))(mesh.points[order].T, np.argsort(order)[mesh.cells].T)
    k = np.array([0.9, 0.5, 0.3])[: element.dim]
    problem = FormProblem(skfem.Basis(shuffled, element), form, dirichlet="all", periodic="all", bloch=k)
    values = spectrum(problem, problem.dofs)
    assert values[values > 1e-6][0] == pytest.approx(np.linalg.norm(k) ** power, rel=rtol)


def test_refined_argyris_elements_forget_the_coarse_mesh_and_warn_of_a_false_clamp():
    problem = FormProblem(skfem.Basis(skfem.MeshTri().refined(), skfem.ElementTriArgyris()), bending, dirichlet="all")
    with pytest.warns(FemgrassWarning, match="second normal derivative"):
        result = problem.refined().solve(1)
    assert 1.01 < result.eigenvalues[0] / 1294.93398 < 1.2 and "second normal" in result.warnings[0]


def stokes(mesh, **arguments):
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1())
    fixed = np.append(basis.get_dofs().all(["u^1^1", "u^2^1"]), basis.nodal_dofs[2, 0])
    return FormProblem(
        basis, lambda u, p, v, q, _: ddot(grad(u), grad(v)) - div(u) * q - div(v) * p, dirichlet=fixed, **arguments
    )


@pytest.mark.parametrize(
    ("mesh", "exact", "rtol"),
    [
        (skfem.MeshTri().refined(4), [52.34469116842, 92.124393972, 92.124393972, 128.2095843136], 1e-3),
        (skfem.MeshTri.init_lshaped().refined(3), [32.13269466, 37.01833487, 41.93983243], 0.02),
    ],
)
def test_stokes(mesh, exact, rtol):
    """The published buckling loads of the clamped plates. The L-shape's corner limits the accuracy."""
    result = stokes(mesh, mass=lambda u, p, v, q, _: dot(u, v)).solve(len(exact))
    assert result.converged and result.eigenvalues == pytest.approx(exact, rel=rtol) and not result.warnings


def test_a_default_mass_that_takes_in_a_pressure_is_warned_of():
    with pytest.warns(FemgrassWarning, match="field 2 has no stiffness of its own"):
        stokes(skfem.MeshTri().refined(2)).solve(1)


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
        ({"stiffness": np.eye(81), "refine": 1}, "stiffness is given by numbers that belong to one mesh"),
        ({"dirichlet": np.arange(3), "refine": 1}, "to refine, give names or a function of x"),
        ({"bloch": [1, 0]}, "bloch needs periodic sides"),
        ({"basis": skfem.Basis(SQUARE, skfem.ElementTriP1(), elements=[0, 1]), "refine": 1}, "on some cells only"),
        ({"basis": skfem.Basis(SQUARE, skfem.ElementTriP1DG()), "periodic": "x"}, "not those on the other"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        FormProblem(**{"basis": skfem.Basis(SQUARE, skfem.ElementTriP1()), "stiffness": laplace} | arguments).solve(2)

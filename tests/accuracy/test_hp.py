"""`accuracy` with the mesh and the degree left open, on each equation."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

import femgrass as fg
from femgrass.accuracy.hp.decay import decay
from femgrass.accuracy.hp.plan import ratios_for
from femgrass.accuracy.hp.singularities import singularities
from femgrass.equations.base import discretisation_of

pytestmark = pytest.mark.filterwarnings("error")

MESHES = Path(__file__).parents[2] / "meshes"
LSHAPE_VALUES = np.array([9.639723844022, 15.197251926454, 2 * np.pi**2])  # λ₁: Jones (2017).
SQUARE = fg.box([(0, 1), (0, 1)], 2)
PI2 = np.pi**2


def assert_accurate(result, exact, accuracy, zeros=0):
    errors = abs(result.eigenvalues[zeros:] / exact - 1)
    assert result.converged
    assert (errors <= result.error_estimates[zeros:]).all()
    assert result.error_estimates.max() <= accuracy


def without(mesh, test):
    """The mesh without the cells whose centres pass the test."""
    cells = mesh.cells[~test(*mesh.points[mesh.cells].mean(axis=1).T)]
    kept, cells = np.unique(cells, return_inverse=True)
    return fg.Mesh(mesh.kind, mesh.points[kept], cells.reshape(-1, mesh.cells.shape[1]).astype(np.int32))


def checkerboard(contrast):
    mesh = fg.box([(-1, 1)] * 2, 2)
    return replace(
        mesh, cell_data={"a": np.where(mesh.points[mesh.cells].mean(axis=1).prod(axis=1) > 0, contrast, 1.0)}
    )


def found(problem):
    """The exponents at the singular vertices and at the middles of the singular edges, by position."""
    discretisation = discretisation_of(problem)
    return [
        {tuple(problem.mesh.points[rows].mean(axis=0)): alpha for rows, alpha in zip(*each[::2], strict=True)}
        for each in singularities(problem.mesh, discretisation.regularity())
    ]


L = without(fg.box([(-1, 1)] * 2, 2), lambda x, y: (x > 0) & (y < 0))
THICK_L = without(fg.box([(-1, 1), (-1, 1), (0, 1)], [2, 2, 1]), lambda x, y, z: (x > 0) & (y < 0))


@pytest.mark.parametrize(
    ("mesh", "physics", "expected"),
    [
        (SQUARE, {}, {}),
        (SQUARE, {"dirichlet": "left"}, {}),
        (SQUARE, {"periodic": "all"}, {}),
        (L, {}, {(0, 0): 2 / 3}),
        (L, {"neumann": "all"}, {(0, 0): 2 / 3}),
        (L, {"dirichlet": lambda x: (x[0] == 0) & (x[1] < 0)}, {(0, 0): 1 / 3}),
        (SQUARE, {"neumann": lambda x: (x[0] < 0.5) & (x[1] == 0)}, {(0.5, 0): 1 / 2}),
        (checkerboard(10), {"diffusion": "a", "periodic": "all"}, None),
    ],
)
def test_the_singular_corners_are_found_with_their_exponents(mesh, physics, expected):
    if expected is None:  # Kellogg's exponent, at the centre and at its images in the periodic pattern.
        expected = dict.fromkeys(map(tuple, mesh.points), 4 / np.pi * np.arctan(0.1**0.5))
    assert found(fg.Problem(mesh, **physics))[0] == pytest.approx(expected, rel=0.02)


def test_a_matrix_opens_the_angles():
    # It is the Laplacian on a rhombus with angles of 60° and 120°.
    corners = found(fg.Problem(SQUARE, diffusion=[[2, 1], [1, 2]]))[0]
    assert corners == pytest.approx({(0, 0): 1.5, (1, 1): 1.5}, rel=0.05)


def test_edges_make_a_corner_where_they_meet_and_none_where_they_end_in_a_mirror():
    assert found(fg.Problem(THICK_L)) == [{}, pytest.approx({(0, 0, 0.5): 2 / 3}, rel=0.02)]
    corners, edges = found(fg.Problem(without(fg.box([(-1, 1)] * 3, 2), lambda *x: np.min(x, axis=0) > 0)))
    assert (list(corners), sorted(edges)) == ([(0, 0, 0)], [(0, 0, 0.5), (0, 0.5, 0), (0.5, 0, 0)])


def test_eleven_digits_on_the_lshape_take_few_unknowns_and_few_solves():
    problem = fg.Problem(MESHES / "lshape.msh")
    result = problem.solve(3, accuracy=1e-11)
    assert_accurate(result, LSHAPE_VALUES, 1e-11)
    assert len(result.vectors) < 30_000
    assert (result.levels[0].dofs, problem.degree) == (problem.dofs, 2)
    assert len(result.levels) <= 5
    assert abs(result.evaluate([-0.5, 0.5])[2]) == pytest.approx(2 / 3**0.5, rel=1e-6)


def test_an_edge_gets_stretched_cells():
    result = fg.Problem(THICK_L).solve(1, accuracy=3e-4)
    assert_accurate(result, LSHAPE_VALUES[0] + PI2, 3e-4)
    extents = np.ptp(result.mesh.points[result.mesh.cells], axis=1)
    assert (extents[:, 2] / extents[:, :2].max(axis=1)).max() > 10


def test_a_corner_on_a_periodic_side_is_graded_on_both():
    # Half of the floor is free. The lowest mode is even about the middle of each half, where mirrors can stand.
    problem = fg.Problem(
        fg.box([(0, 2), (0, 0.5)], [4, 1]), periodic="x", neumann=lambda x: (abs(x[0] - 0.5) < 0.5) & (x[1] == 0)
    )
    mirror = fg.Problem(
        fg.box([(0.5, 1.5), (0, 0.5)], [2, 1]), dirichlet=lambda x: (x[1] == 0.5) | (x[0] > 1) & (x[1] == 0)
    )
    bounds = mirror.solve(1, accuracy=1e-9, bounds=True)
    result = problem.solve(1, accuracy=1e-7)
    assert result.converged
    assert bounds.lower_bounds <= result.eigenvalues <= bounds.lower_bounds * (1 + result.error_estimates)


@pytest.mark.slow
def test_an_edge_across_a_period_is_graded_alike_at_both_ends():
    result = fg.Problem(THICK_L, periodic="z", bloch=[0, 0, 1]).solve(1, accuracy=1e-3)
    assert_accurate(result, LSHAPE_VALUES[0] + 1, 1e-3)


def test_four_materials_that_meet_at_a_point():
    # Dauge's problem 2DomE, computed with NGSolve at orders 10 and 12, which agree to 9e-10.
    result = fg.Problem(checkerboard(10), diffusion="a", neumann="all").solve(3, accuracy=1e-6)
    assert_accurate(result, [4.53385187167, 6.25031938555], 1e-6, zeros=1)


def test_a_corner_too_strong_for_its_coordinates_ends_at_the_rounding_floor():
    mesh = checkerboard(1e3)
    with pytest.warns(fg.ConvergenceWarning, match="rounding"):
        result = fg.Problem(replace(mesh, points=mesh.points + 2), diffusion="a", neumann="all").solve(6, accuracy=1e-6)
    assert result.status == "rounding-floor"


def test_a_slight_kink_is_a_weak_singularity():
    polygon = discretisation_of(fg.Problem(replace(fg.load_mesh(MESHES / "disk.msh"), midpoints=None)))
    corners, _ = singularities(polygon.mesh, polygon.regularity())
    assert corners.strength == pytest.approx(np.full(60, 180 / 174 - 1))


def test_bodies_that_touch_at_a_free_point_are_warned_of():
    bow_tie = without(fg.box([(-1, 1)] * 2, 2), lambda x, y: x * y < 0)
    with pytest.warns(fg.FemgrassWarning, match=r"touch only at \(0, 0\).*too small"):
        fg.Problem(bow_tie, neumann="all").solve(2, accuracy=0.3, max_dofs=2000)
    assert_accurate(fg.Problem(bow_tie).solve(2, accuracy=1e-4), 2 * PI2, 1e-4)


def test_a_formula_that_is_no_polynomial_is_left_to_the_residual_estimator():
    result = fg.Problem(fg.box([(-6, 6)] * 2, 6), potential="-2/r").solve(1, accuracy=1e-2)
    assert (result.converged, result.degree) == (True, 2)
    assert result.eigenvalues[0] == pytest.approx(-4, rel=1e-2)


def test_steklov_modes():
    mu = brentq(lambda mu: np.tan(mu / 2) * np.tanh(mu / 2) - 1, 1, 3, xtol=1e-15)
    exact = [mu * np.tanh(mu / 2)] * 2 + [2]
    result = fg.Problem(fg.box([(0, 1), (0, 1)], 4), steklov="all").solve(4, accuracy=1e-8)
    assert result.converged
    assert abs(result.eigenvalues[1:] / exact - 1).max() < result.error_estimates.max() < 1e-8


@pytest.mark.parametrize("given", [{}, {"degree": 3}])
def test_a_solid_with_a_fixed_base(given, tmp_path):
    # Computed with NGSolve at orders 10 and 13, which agree to 9e-9.
    solid = fg.Elasticity(SQUARE, young=1, poisson=0.3, density=1, plane="strain", fixed="bottom", **given)
    rough = solid.solve(2, accuracy=1e-3, checkpoint=tmp_path / "run.npz")
    result = solid.solve(2, accuracy=1e-5, checkpoint=tmp_path / "run.npz")
    assert_accurate(result, [0.4595150137, 2.764769639], 1e-5)
    assert result.frequencies == pytest.approx(result.eigenvalues**0.5 / (2 * np.pi))
    assert result.degree == given.get("degree", result.degree) > 2
    assert [level.dofs for level in result.levels[: len(rough.levels)]] == [level.dofs for level in rough.levels]


@pytest.mark.filterwarnings("ignore:k = 4 cuts")
def test_a_free_solid_in_millimetres_has_its_rigid_modes_and_lames():
    # Lamé's mode of a square of side a has ω² = 2π²μ/(ρa²).
    mesh = fg.box([(0, 10), (0, 10)], 2)
    result = fg.Elasticity(mesh, young=2.6e9, poisson=0.3, density=1e3, plane="stress", length_unit="mm").solve(
        7, accuracy=1e-6
    )
    assert result.converged
    assert not result.eigenvalues[:3].any()
    assert abs(result.eigenvalues / (2 * PI2 * 1e9 / (1e3 * 1e-4)) - 1).min() < 1e-6


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (
            lambda: fg.Elasticity(SQUARE, young="where(x < 0.3, 1, 2)", poisson=0.3, density=1, plane="strain"),
            "by region",
        ),
        (lambda: fg.Problem(SQUARE, steklov="all", degree=1), "degree of 2"),
        (lambda: fg.Problem(fg.box((0, 1), 4), steklov="all"), "on intervals"),
        (lambda: fg.Plate(SQUARE, young=1, poisson=0.3, density=1, thickness=0.01), "not available"),
    ],
)
def test_what_has_no_estimate_is_refused(problem, cause):
    with pytest.raises(fg.InputError, match=cause):
        problem().solve(1, accuracy=1e-3)


@pytest.mark.parametrize("given", [{}, {"degree": 2}])
def test_an_ill_conditioned_solve_does_not_end_as_converged(given):
    mesh = fg.box([(0, 2), (0, 1)], [4, 2])
    mesh = replace(mesh, cell_data={"a": np.where(mesh.points[mesh.cells, 0].mean(axis=1) > 1, 1e11, 1.0)})
    with pytest.warns(fg.ConvergenceWarning) as caught:
        result = fg.Problem(mesh, diffusion="a", dirichlet="left", **given).solve(1, accuracy=1e-6)
    assert result.status == "ill-conditioned"
    assert any("contrast" in str(warning.message) for warning in caught)
    exact = brentq(lambda w: w * np.tan(w) - 1, 0.5, 1.5) ** 2  # The stiff half is a mass on a spring.
    assert abs(result.eigenvalues[0] / exact - 1) <= result.error_estimates[0]


def test_output_keeps_the_detail_of_a_high_degree(tmp_path):
    result = fg.Problem(fg.box([(0, 1), (0, 1)], 1), degree=12).solve(1)
    result.write(tmp_path / "modes.vtu")
    written = meshio.read(tmp_path / "modes.vtu")
    assert len(written.points) >= len(result.points)
    assert abs(written.point_data["mode_1"]) == pytest.approx(
        2 * np.sin(np.pi * written.points[:, :2]).prod(axis=1), abs=1e-4
    )


def test_maxwells_modes_at_a_corner_are_the_neumann_laplacians():
    # Dauge's benchmark, with the first value as revised.
    result = fg.Maxwell(L).solve(2, accuracy=1e-6)
    assert_accurate(result, [1.47562182397, 3.53403136678], 1e-6)
    assert result.evaluate([-0.5, 0.5], "H").shape == (1, 2)


@pytest.mark.parametrize("given", [{}, {"degree": 4}])
def test_modes_near_a_target_keep_their_places_in_the_spectrum(given):
    exact = np.sort(PI2 * np.add.outer(np.arange(1, 20) ** 2, (np.arange(1, 20) / 0.77) ** 2).ravel())
    nearest = np.sort(np.argsort(abs(exact - 300))[:2])
    result = fg.Problem(fg.box([(0, 1), (0, 0.77)], 3), **given).solve(2, target=300, accuracy=1e-6)
    assert result.converged
    assert result.eigenvalues == pytest.approx(exact[nearest], rel=1e-6)
    assert result.indices.tolist() == nearest.tolist()


@pytest.mark.parametrize("question", [{"which": "highest"}, {"interval": (0, 50)}, {"deflate": np.ones((9, 1))}])
def test_questions_that_change_with_the_mesh_are_refused(question):
    with pytest.raises(fg.InputError, match="accuracy"):
        fg.Problem(SQUARE).solve(1, accuracy=1e-3, **question)


def test_four_reentrant_corners_take_under_thirty_thousand_unknowns():
    H = without(fg.box([(0, 3)] * 2, 3), lambda x, y: (abs(x - 1.5) < 0.5) & (abs(y - 1.5) > 0.5))
    exact = [7.733088855943, 8.551726848655, 13.92763322290, 13.93159788132, 14.30522996107]  # NGSolve, order 13.
    assert_accurate(result := fg.Problem(H).solve(5, accuracy=1e-10), exact, 1e-10)
    assert len(result.vectors) < 30_000


def test_layers_widen_inwards_and_end_at_the_depth_asked_for():
    depth = np.array([1, 0.5**3, 0.5**20])
    ratios = ratios_for(np.full(3, 1e12), np.full(3, 2 / 3), depth, 8, 0.5)
    np.testing.assert_allclose(ratios.prod(axis=1), depth)
    assert ratios.shape[1] < 15 and (np.diff(ratios[2]) <= 0).all()


@pytest.mark.parametrize("degree", [5, 6, 7, 8])
def test_a_function_that_is_even_in_a_cell_does_not_hide_its_error(degree):
    mesh = fg.Mesh("triangle", np.array([[-0.6, -0.4], [0.6, -0.4], [0, 0.6]]), np.array([[0, 1, 2]], np.int32))

    def energies(degree):
        one = discretisation_of(fg.Problem(mesh, degree=degree, neumann="all"))
        u = np.cos(3 * one.space.points[one.unknowns.nodes, :1])
        return decay(one, one.regularity(), np.ones(1), u)

    assert energies(degree).beyond > sum(energies(higher).last for higher in (degree + 1, degree + 2)) / 2

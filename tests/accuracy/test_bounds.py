"""`Problem.solve(bounds=True)`: the enclosures, and each step of their proof."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import skfem
from scipy.optimize import brentq
from scipy.special import ai_zeros
from skfem.models import laplace, mass

import femgrass as fg
from femgrass.accuracy.bounds import enclosure, flux, liu
from femgrass.accuracy.bounds.goerisch import sharp_bounds
from femgrass.accuracy.bounds.inertia import certified
from femgrass.equations.base import discretisation_of
from femgrass.fem.scalar import Physics
from femgrass.mesh.mesh import Part

MESHES = Path(__file__).parents[2] / "meshes"
SQUARE = fg.box([(0, 1), (0, 1)], 12)
PI2 = np.pi**2


def encloses(result, exact):
    return ((result.lower_bounds <= exact) & (exact <= result.upper_bounds)).all()


def finite_well():
    """V = 0 on (0, 1/2) and 50 on (1/2, 1), by region."""
    right = np.flatnonzero(SQUARE.points[SQUARE.cells, 0].mean(axis=1) > 0.5)
    root = brentq(lambda w: w / np.tan(w / 2) + (50 - w * w) ** 0.5 / np.tanh((50 - w * w) ** 0.5 / 2), 3.2, 6.2)
    return replace(SQUARE, parts={"wall": Part(cells=right)}), {"potential": {"wall": 50, "all": 0}}, [root**2 + PI2]


CASES = {
    "interval": (fg.box((0, 1), 20), {}, PI2 * np.array([1, 4, 9])),
    "cube": (fg.box([(0, 1)] * 3, 8), {"degree": 1, "dirichlet": "left"}, [PI2 / 4]),
    "neumann": (SQUARE, {"neumann": "all"}, PI2 * np.array([0, 1, 1, 2])),
    "marked by a function": (SQUARE, {"dirichlet": lambda x: np.isclose(x[0], 1)}, [PI2 / 4]),
    "constants": (SQUARE, {"diffusion": 3, "density": 2, "potential": -100}, [3 * PI2 - 50]),
    "matrix": (SQUARE, {"diffusion": [1, 4]}, PI2 * np.array([5, 8])),
    "bloch": (SQUARE, {"periodic": "all", "bloch": [2, 1]}, [5, (2 * np.pi - 2) ** 2 + 1]),
    "oscillator": (fg.box((-8, 8), 200), {"potential": "x^2"}, [1, 3, 5]),
    "oscillator in the plane": (fg.box([(-4.5, 4.5)] * 2, 40), {"potential": "x^2 + y^2", "degree": 1}, [2, 4, 4]),
    "airy": (fg.box((0, 12), 100), {"potential": "x"}, -ai_zeros(2)[0]),
    "quartic": (fg.box((-5, 5), 200), {"potential": "x^4"}, [1.0603620904841828, 3.799673029801394]),
    "finite well": finite_well(),
    "nanometres": (fg.box([(0, 1e-9)] * 2, 12), {"diffusion": 1e-38}, [2e-20 * PI2]),
}


@pytest.mark.parametrize("name", CASES)
def test_bounds_enclose_exact_eigenvalues_closely(name):
    mesh, physics, exact = CASES[name]
    result = fg.Problem(mesh, **physics).solve(len(exact), bounds=True)
    assert encloses(result, exact)
    assert (result.upper_bounds - result.lower_bounds).max() < 0.08 * np.abs(exact).max()
    assert np.allclose(result.upper_bounds, result.eigenvalues, rtol=0, atol=1e-9 * np.abs(exact).max())


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize("cells", [1, 2, 3])
def test_bounds_hold_on_the_coarsest_meshes(cells):
    square = fg.Problem(fg.box([(0, 1), (0, 1)], cells), degree=4).solve(4, bounds=True)
    assert encloses(square, PI2 * np.array([2, 5, 5, 8]))
    assert encloses(fg.Problem(fg.box((-6, 6), cells), degree=6, potential="x^2").solve(3, bounds=True), [1, 3, 5])


@pytest.mark.parametrize(("dimension", "kappa"), [(2, 0.1893), (3, 0.3804)])
def test_the_laplacian_gets_lius_formula(dimension, kappa):
    mesh = fg.box([(0, 1), (0, 1.3), (0, 1.7)][:dimension], 3)
    kind, element = (skfem.MeshTri, skfem.ElementTriCR) if dimension == 2 else (skfem.MeshTet, skfem.ElementTetCR)
    basis = skfem.Basis(kind(mesh.points.T.copy(), mesh.cells.T.copy()), element())
    free = basis.complement_dofs(basis.get_dofs())
    mu = scipy.linalg.eigh(*(form.assemble(basis)[free][:, free].toarray() for form in (laplace, mass)))[0][:3]
    h = np.linalg.norm(mesh.points.max(axis=0)) / 3
    lower, formula = liu.lower_bounds(Physics(), mesh, 3, seed=0), mu / (1 + (kappa * h) ** 2 * mu)
    assert (lower < formula).all()
    assert np.allclose(lower, formula, rtol=1e-6)


def interpolation_constant(corners):
    """The largest ‖e‖ / (h ‖∇e‖) over quadratic elements on a refined cell, where e has mean zero on each facet."""
    kind, element = (skfem.MeshTri, skfem.ElementTriP2) if len(corners) == 3 else (skfem.MeshTet, skfem.ElementTetP2)
    unit = kind.init_refdom().refined(2)
    mesh = kind(corners[0, :, None] + (corners[1:] - corners[0]).T @ unit.p, unit.t)
    weights = np.vstack([unit.p, 1 - unit.p.sum(axis=0)])[:, mesh.facets]
    sides = [skfem.FacetBasis(mesh, element(), facets=np.flatnonzero((abs(w) < 1e-12).all(axis=0))) for w in weights]
    Z = scipy.linalg.null_space([skfem.LinearForm(lambda v, _: v).assemble(side) for side in sides])
    A, M = (Z.T @ form.assemble(skfem.Basis(mesh, element())) @ Z for form in (laplace, mass))
    h = max(np.linalg.norm(p - q) for p, q in combinations(corners, 2))
    return scipy.linalg.eigh(A, M, eigvals_only=True)[0] ** -0.5 / h


def test_no_cell_needs_a_larger_constant_and_the_equilateral_triangle_needs_nearly_this():
    rng = np.random.default_rng(0)
    triangles = [np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]]), *rng.random((8, 3, 2))]
    assert 0.99 < max(map(interpolation_constant, triangles)) / liu.KAPPA["triangle"] <= 1
    tetrahedra = [np.vstack([np.ones(3), 2 * np.eye(3) - 1]), *rng.random((2, 4, 3))]
    assert max(map(interpolation_constant, tetrahedra)) <= liu.KAPPA["tetra"]


@pytest.mark.parametrize(("modes", "noise"), [([0, 1, 2, 3], 0), ([0, 1, 2, 3], 1e-2), ([0, 2, 3, 4], 0), ([5, 6], 0)])
def test_matrix_bounds_hold_for_inexact_vectors_and_missed_modes(modes, noise, grid):
    A, M, exact = grid([9, 11], [1, 1.3])
    X = scipy.linalg.eigh(A.toarray(), M.toarray())[1][:, modes]
    X += noise * np.random.default_rng(0).standard_normal(X.shape)
    values, Z = scipy.linalg.eigh(X.T @ A @ X, X.T @ M @ X)
    lower = certified(A, M, values, X @ Z)
    assert (lower <= exact[: len(modes)]).all()
    if modes[-1] == 3:
        assert np.allclose(lower, exact[:4], rtol=1e-2 if noise else 1e-7)


def test_a_polynomial_is_enclosed_where_its_extreme_lies_inside_a_cell():
    problem = discretisation_of(fg.Problem(fg.box([(0, 1), (0, 1)], 1), potential="(x-0.3)^2 + (y-0.6)^4"))
    low, high = liu.polynomial_range(problem.operator.potential, problem.mesh)
    assert -0.5 < low.min() <= 0
    assert high.max() == pytest.approx(0.7**2 + 0.6**4)


def test_an_unconverged_run_still_has_valid_bounds():
    with pytest.warns(fg.ConvergenceWarning):
        assert encloses(fg.Problem(SQUARE).solve(3, maxiter=0, bounds=True), PI2 * np.array([2, 5, 5]))


def test_bounds_follow_an_adaptive_run_and_are_saved(tmp_path):
    problem, exact = fg.Problem(MESHES / "lshape.msh"), 9.639723844022
    result = problem.solve(1, accuracy=1e-5, bounds=True, checkpoint=tmp_path / "run.npz")
    assert encloses(fg.Result.load(tmp_path / "run.npz"), exact)
    assert result.lower_bounds > problem.solve(1, bounds=True).lower_bounds


def test_a_mesh_too_large_to_factorise_takes_rough_bounds_from_a_coarser(monkeypatch):
    coarse = fg.Problem(fg.box([(0, 1), (0, 1)], 3))
    monkeypatch.setitem(enclosure.MOST_CELLS, "triangle", 100)
    monkeypatch.setattr(flux, "_MOST_ENTRIES", 0)
    expected = liu.lower_bounds(Physics(), coarse.refined(1).mesh, 1, seed=0)
    assert coarse.refined(3).solve(1, bounds=True).lower_bounds == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize("name", [name for name in CASES if name not in ("cube", "oscillator in the plane")])
def test_bounds_are_about_as_close_as_the_accuracy(name):
    mesh, physics, exact = CASES[name]
    mesh = fg.box((0, 18), 20) if name == "airy" else mesh
    result = fg.Problem(mesh, **physics).solve(len(exact), accuracy=1e-8, bounds=True)
    assert encloses(result, exact)
    # On a line the run stops just below the accuracy, so a narrow gap shows in full.
    width = 1e-6 if mesh.dimension == 1 else 1e-7
    assert (result.upper_bounds - result.lower_bounds).max() < width * np.abs(exact).max()


def test_bounds_are_sharp_from_the_coarsest_mesh_or_say_that_they_are_not(monkeypatch):
    problem, exact = fg.Problem(fg.box([(0, 2), (0, 1)], 2)), PI2 * np.array([1.25, 2, 3.25, 4.25])
    result = problem.solve(4, accuracy=1e-8, bounds=True)
    assert encloses(result, exact) and (result.upper_bounds / result.lower_bounds).max() < 1 + 1e-7
    monkeypatch.setitem(enclosure.MOST_CELLS, "triangle", 32)
    with pytest.warns(fg.FemgrassWarning, match="the bounds hold, but"):
        assert encloses(problem.solve(4, accuracy=1e-8, bounds=True), exact)


def test_bounds_are_sharp_with_a_potential_that_varies_in_the_plane():
    result = fg.Problem(fg.box([(-6, 6)] * 2, 4), potential="x^2 + 4*y^2").solve(2, accuracy=1e-8, bounds=True)
    assert encloses(result, [3, 5]) and (result.upper_bounds / result.lower_bounds).max() < 1 + 1e-6


def test_bounds_are_sharp_at_a_corner():
    result = fg.Problem(MESHES / "lshape.msh").solve(3, accuracy=1e-8, bounds=True)
    assert encloses(result, [9.639723844022, 15.197251926454, 2 * PI2])
    assert (result.upper_bounds / result.lower_bounds).max() < 1 + 1e-7


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
def test_bounds_are_sharp_inside_a_cluster_longer_than_the_modes_first_added():
    # Six strings, whose lengths differ by nothing or by a millionth.
    lengths = np.array([1, 1, 1, 1 - 1e-6, 1 - 1e-6, 1 - 2e-6])
    points = (2 * np.arange(6)[:, None] + lengths[:, None] * np.linspace(0, 1, 5)).reshape(-1, 1)
    cells = np.array([[i, i + 1] for i in range(29) if i % 5 < 4], np.int32)
    result = fg.Problem(fg.Mesh("line", points, cells), degree=6).solve(1, tol=1e-9, bounds=True)
    assert encloses(result, PI2)
    assert result.upper_bounds - result.lower_bounds < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_lehmanns_bounds_hold_for_poor_vectors_and_are_exact_for_good_ones(seed):
    exact, rng = np.arange(1.0, 9), np.random.default_rng(seed)
    for noise in (0, 0.1):
        X = np.linalg.qr(np.eye(8, 3) + noise * rng.standard_normal((8, 3)))[0]
        values, Z = np.linalg.eigh(X.T * exact @ X)
        R = exact[:, None] * X @ Z - X @ Z * values
        lower = sharp_bounds(values, R.T / exact @ R, exact[3], np.zeros(3))
        assert (lower <= exact[:3] + 1e-14).all()
        assert np.allclose(lower, exact[:3], rtol=0.5 if noise else 1e-14)


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize("contrast", [1e3, 1e6, 1e9])
def test_bounds_allow_for_rounding_in_a_stiff_part(contrast):
    mesh = fg.box((0, 2), 600)
    mesh = replace(mesh, cell_data={"a": np.where(mesh.points[mesh.cells, 0].mean(axis=1) > 1, contrast, 1.0)})
    result = fg.Problem(mesh, degree=4, diffusion="a", dirichlet="left").solve(1, bounds=True)
    root = brentq(lambda w: 1 / np.tan(w) - contrast**0.5 * np.tan(w / contrast**0.5), 0.5, 1.5, xtol=1e-15)
    assert encloses(result, root**2)
    assert result.upper_bounds - result.lower_bounds < 1e-6 * contrast


def test_ctrl_c_during_the_bounds_keeps_the_eigenvalues(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(liu, "certified", interrupt)
    with pytest.warns(fg.ConvergenceWarning, match="before the bounds"):
        result = fg.Problem(SQUARE).solve(1, bounds=True)
    assert (result.status, result.lower_bounds) == ("interrupted", None)
    assert result.eigenvalues[0] == pytest.approx(2 * PI2, rel=1e-3)


def test_quadratic_cells_are_taken_only_if_they_are_straight(shapes):
    assert encloses(fg.Problem(shapes.mapped(SQUARE, lambda p: p, curved=True)).solve(1, bounds=True), 2 * PI2)
    with pytest.raises(fg.InputError, match="curved"):
        fg.Problem(MESHES / "disk.msh").solve(1, bounds=True)


@pytest.mark.parametrize(
    ("physics", "cause"),
    [
        ({"robin": {"left": 1}}, "Robin"),
        ({"dirichlet": lambda x: x[0] < 0.45}, "inside a facet"),
        ({"neumann": ["left", lambda x: x[0] > 0.99]}, "inside a facet"),
        ({"steklov": "left"}, "Steklov"),
        ({"vector_potential": [1, 0]}, "vector potential"),
        ({"diffusion": "1 + x"}, "diffusion"),
        ({"density": "1 + x"}, "density"),
        *(({"potential": V}, "polynomial") for V in ("sin(x)", "x^6", "where(x < 0.3, 0, 1)", lambda x: x[0])),
    ],
)
def test_what_the_proof_does_not_cover_is_refused_before_the_solve(physics, cause):
    with pytest.raises(fg.InputError, match=cause):
        fg.Problem(SQUARE, **physics).solve(1, bounds=True, callback=pytest.fail)

"""Solids against closed forms, NAFEMS' benchmarks and an independent high-order code."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial.transform import Rotation

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.grassmann.options import ALGORITHMS, Options
from femgrass.mesh.mesh import Part

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts a multiple eigenvalue")

NAFEMS = {"young": 200e9, "poisson": 0.3, "density": 8000}
UNIT = {"young": 1, "poisson": 0.3, "density": 1}
BEAM = fg.box([(0, 1), (0, 0.1), (0, 0.05)], (12, 2, 1), simplices=False)
BEAM_HERTZ = [41.873016, 83.130928, 259.40059, 498.61433, 600.35403, 713.68546, 1295.7093]  # hp elements, to 1e-6.
CUBE, SQUARE = fg.box([(0, 1)] * 3, 2), fg.box([(0, 1)] * 2, 4)


def test_the_free_ball_converges_to_lambs_frequencies():
    exact = np.repeat([2.5011326204094, 2.64621703487166, 3.52998730063981], [5, 5, 3])
    errors = []
    for times in (1, 2):
        result = fg.Elasticity(skfem.MeshTet2.init_ball(times), young=2.6, poisson=0.3, density=1).solve(19)
        assert result.converged and (result.frequencies[:6] == 0).all()
        errors.append(abs(np.sqrt(result.eigenvalues[6:]) / exact - 1).max())
    assert errors[1] < min(errors[0] / 6, 5e-3)


@pytest.mark.parametrize("simplices", [True, False])
def test_nafems_fv32_the_tapered_membrane(simplices, shapes):
    def taper(p):
        return p * np.column_stack([np.ones(len(p)), 2.5 - 0.2 * p[:, 0]])

    mesh = shapes.mapped(fg.box([(0, 10), (-1, 1)], (12, 6), simplices=simplices), taper)
    result = fg.Elasticity(mesh, **NAFEMS, plane="stress", fixed="left", degree=4).solve(6)
    exact = [44.617015402, 130.00944791, 162.68873697, 245.98578772, 379.71698675, 391.40417467]
    np.testing.assert_allclose(result.frequencies, exact, rtol=1e-4)


def test_nafems_fv42_the_hollow_sphere_from_a_sector_between_slanted_planes(shapes):
    """The sector is so narrow that its lowest modes are radial."""

    def sector(p):
        directions = np.concatenate([np.ones_like(p[..., :1]), p[..., 1:]], axis=-1)
        return p[..., :1] * directions / np.linalg.norm(directions, axis=-1, keepdims=True)

    box = fg.box([(1.8, 6), (0, 0.05), (0, 0.05)], (24, 1, 1), simplices=False)
    solid = fg.Elasticity(shapes.mapped(box, sector, curved=True), **NAFEMS, sliding="bottom,top,front,back")
    exact = [369.943416908191, 838.033458032545, 1451.19152774084, 2116.95554169475, 2795.813888794]
    np.testing.assert_allclose(solid.solve(5).frequencies, exact, rtol=1e-4)


@pytest.mark.slow
def test_nafems_fv52_the_thick_plate_whose_sides_are_held_upright():
    mesh = fg.box([(0, 10), (0, 10), (0, 1)], (4, 4, 1), simplices=False)
    solid = fg.Elasticity(mesh, **NAFEMS, fixed={"left,right,bottom,top": "z"})
    exact = [44.177718, 107.32092, 107.32092, 163.11207, 193.64409]
    coarse, fine = (each.solve(8).frequencies for each in (solid, solid.refined()))
    assert (fine[:3] == 0).all() and abs(fine[3:] / exact - 1).max() < min(abs(coarse[3:] / exact - 1).max() / 4, 0.015)


def test_a_cantilever_with_its_effective_masses():
    result = fg.Elasticity(BEAM, material="steel", fixed="left", refine=1).solve(7)
    np.testing.assert_allclose(result.frequencies, BEAM_HERTZ, rtol=4e-3)
    mass = 7850 * 0.005
    squares = np.array([0.1**2 + 0.05**2, 1 + 0.05**2, 1 + 0.1**2])
    np.testing.assert_allclose(result.total_masses, [mass] * 3 + list(mass * squares / 12))
    np.testing.assert_allclose(result.centroid, [0.5, 0.05, 0.025])
    # Euler and Bernoulli's beam has 0.6131 and 0.1883 of its mass in its first modes, and a bar has 8/π².
    shares = (result.effective_masses / result.total_masses)[[0, 1, 2, 4, 6], [2, 1, 2, 3, 0]]
    np.testing.assert_allclose(shares, [0.6131, 0.6131, 0.1883, 8 / np.pi**2, 8 / np.pi**2], atol=0.01)
    # Its first mode's resultant acts at 0.7265 of the length; up along z turns it about −y.
    z, ry = result.participation_factors[0, [2, 4]]
    assert ry / z == pytest.approx(0.5 - 0.7265, abs=2e-3)


@pytest.mark.parametrize(
    ("poisson", "exact"),
    [(0.3, [15.8505996564, 15.8505996564, 19.7853926978]), (0.4999, [17.4491791074, 30.7060967739, 30.706096774])],
)
@pytest.mark.filterwarnings("error")
def test_plane_strain_at_a_degree_that_does_not_lock(poisson, exact):
    solid = fg.Elasticity(SQUARE, young=1, poisson=poisson, density=1, plane="strain", fixed="all", degree=4, refine=1)
    np.testing.assert_allclose(solid.solve(3).eigenvalues, exact, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*lock")
def test_a_thin_solid_is_factorised_from_the_start():
    sheet = fg.box([(0, 10), (0, 10), (0, 0.05)], (12, 12, 1), simplices=False)
    result = fg.Elasticity(sheet, **NAFEMS).solve(9)
    assert result.converged and result.iterations < 5 and (result.frequencies[:6] == 0).all()
    np.testing.assert_allclose(result.frequencies[6:], [1.618407, 2.3592206, 2.9217807], rtol=1e-2)


@pytest.mark.parametrize(
    ("height", "poisson", "chosen"), [(1, 0.3, None), (0.1, 0.3, "exact"), (1, 0.499, "exact")], ids=str
)
def test_the_preconditioner_suits_the_solid(height, poisson, chosen):
    solid = fg.Elasticity(fg.box([(0, 1), (0, 1), (0, height)], 4), young=1, poisson=poisson, density=1, fixed="left")
    assert discretisation_of(solid).suited(Options()).preconditioner == chosen
    assert discretisation_of(solid).suited(Options(preconditioner="multigrid")).preconditioner == "multigrid"


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.slow
def test_the_papers_algorithms_keep_their_rate_under_refinement(method):
    coarse = fg.Elasticity(fg.box([(0, 1), (0, 0.7)], 4), **UNIT, plane="stress", fixed="left", sliding="bottom")
    results = [coarse.refined(times).solve(1, method=method) for times in (1, 3)]
    assert all(result.converged for result in results)
    assert results[1].iterations == pytest.approx(results[0].iterations, rel=0.25)


@pytest.mark.parametrize("dimension", [2, 3])
def test_sliding_on_every_side_of_a_turned_box(dimension, shapes):
    """The modes of a box with sliding sides are plane waves of pressure and of shear."""
    sides = np.array([1, 0.8, 0.7][:dimension])
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8] if dimension == 3 else [0, 0, 0.5]).as_matrix()[:dimension, :dimension]
    mesh = shapes.mapped(fg.box([(0, side) for side in sides], 2), lambda p: np.round(p @ turn.T + 3, 6))
    solid = fg.Elasticity(
        mesh, young=2.5, poisson=0.25, density=1, plane="strain" if dimension == 2 else None, sliding="all", refine=1
    )
    orders = np.indices((3,) * dimension).reshape(dimension, -1).T[1:]
    squares, waves = ((np.pi * orders / sides) ** 2).sum(axis=1), np.count_nonzero(orders, axis=1)
    result = solid.solve(3, preconditioner="multigrid")
    np.testing.assert_allclose(result.eigenvalues, np.sort([*3 * squares, *squares.repeat(waves - 1)])[:3], rtol=1e-2)
    assert result.iterations < 25
    on_left = abs((result.points - 3) @ turn[:, 0]) < 1e-5
    assert abs(np.tensordot(turn[:, 0], result.modes[on_left], (0, 1))).max() < 1e-5 < abs(result.modes[on_left]).max()


def joined(mesh, shift):
    corners = np.concatenate([mesh.points[mesh.cells], mesh.points[mesh.cells] + shift])
    points, numbers = np.unique(corners.reshape(-1, mesh.dimension), axis=0, return_inverse=True)
    return fg.Mesh(mesh.kind, points, numbers.reshape(corners.shape[:2]).astype(np.int32))


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize(
    ("mesh", "supports", "count"),
    [
        (CUBE, {}, 6),
        (CUBE, {"sliding": "left"}, 3),
        (CUBE, {"sliding": "left,right,top"}, 1),
        (SQUARE, {"plane": "stress"}, 3),
        (joined(CUBE, [3, 0, 0]), {}, 12),
        (joined(CUBE, [3, 0, 0]), {"fixed": lambda x: x[0] == 0}, 6),
        (joined(CUBE, [1, 1, 0]), {}, 7),  # A hinge.
        (joined(CUBE, [1, 1, 1]), {"fixed": lambda x: x[0] == 0}, 3),  # A ball joint.
        (replace(CUBE, parts={"pins": Part(vertices=np.array([0, 26], np.int32))}), {"fixed": "pins"}, 1),
    ],
)
def test_rigid_modes_come_first_at_exactly_zero(mesh, supports, count, spectrum):
    solid = fg.Elasticity(mesh, **UNIT, **supports, degree=1)
    A, M = solid.matrices()
    for k in (1, count + 2):
        result = solid.solve(k)
        assert (
            result.converged and (result.frequencies[:count] == 0).all() and (result.frequencies[count:] > 0.01).all()
        )
        np.testing.assert_allclose(result.eigenvalues, spectrum(solid, k), atol=1e-9)
        np.testing.assert_allclose(result.vectors.T @ M @ result.vectors, np.eye(k), atol=1e-9)
        assert abs(A @ result.vectors[:, :count]).max() < 1e-12


def test_multigrid_finds_the_rigid_modes_of_many_bodies(spectrum):
    four = fg.Elasticity(joined(joined(fg.box([(0, 1), (0, 0.8), (0, 0.7)], 1), [2, 0, 0]), [0, 2, 0]), **UNIT)
    result = four.solve(28, preconditioner="multigrid")
    assert np.count_nonzero(result.frequencies == 0) == 24
    np.testing.assert_allclose(result.eigenvalues, spectrum(four, 28), atol=1e-8)


@pytest.mark.filterwarnings("error::femgrass.ConvergenceWarning")
def test_other_questions_find_exact_zeros_too(spectrum):
    solid = fg.Elasticity(CUBE, **UNIT, sliding="left", degree=1)
    exact = spectrum(solid)
    low = solid.solve(interval=(0, (exact[4] + exact[5]) / 2))
    assert (low.frequencies[:3] == 0).all() and low.eigenvalues[3:] == pytest.approx(exact[3:5])
    assert (solid.solve(3, target=0).frequencies == 0).all()
    assert solid.solve(2, which="highest").eigenvalues == pytest.approx(exact[-2:])
    assert solid.solve(interval=(1e9, 2e9)).effective_masses.shape == (0, 6)


def test_the_rigid_modes_of_a_free_body_hold_all_its_mass():
    result = fg.Elasticity(skfem.MeshTet2.init_ball(1), young=1, poisson=0.3, density="2 + x", degree=1).solve(8)
    np.testing.assert_allclose(result.effective_masses[:6].sum(axis=0), result.total_masses)
    assert abs(result.participation_factors[6:]).max() < 1e-12


def test_materials_by_region():
    """A bar of two halves with ν = 0 has Z₁ cot(ω l / c₁) = Z₂ tan(ω l / c₂), where Z = √(Eρ) and c = √(E/ρ)."""
    bar = fg.box([(0, 2), (0, 0.2)], (20, 1), simplices=False)
    bar = replace(bar, parts={**bar.parts, "root": Part(cells=np.arange(10, dtype=np.int32))})
    supports = {"plane": "stress", "fixed": "left", "sliding": "top,bottom"}
    solid = fg.Elasticity(bar, material={"root": "Steel", "all": "aluminum"}, poisson=0, **supports)
    E, rho = np.array([210e9, 70e9]), np.array([7850, 2700])
    result = solid.solve(1)
    first, second = np.tan(np.sqrt(result.eigenvalues[0] * rho / E))
    assert first * second == pytest.approx(np.sqrt(E[0] * rho[0] / (E[1] * rho[1])), rel=1e-5)
    assert result.mass == pytest.approx(0.2 * rho.sum())
    assert solid.replace(material="steel", density={"root": 1}).solve(1).mass == pytest.approx(0.2 * 7851)


@pytest.mark.parametrize("mesh", [CUBE, SQUARE], ids=["solid", "plane"])
def test_a_mesh_in_millimetres_gives_the_same_answers(mesh):
    solid = fg.Elasticity(
        mesh, material="steel", plane="strain" if mesh is SQUARE else None, fixed="left", sliding="top"
    )
    metres = solid.solve(2)
    millimetres = solid.replace(mesh=replace(mesh, points=1000 * mesh.points), length_unit="mm").solve(2)
    for name in ("frequencies", "total_masses", "effective_masses"):
        np.testing.assert_allclose(getattr(millimetres, name), getattr(metres, name), rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(abs(millimetres.stresses()), abs(metres.stresses()), atol=1e-4 * metres.stresses().max())


@pytest.mark.parametrize(("plane", "across"), [("strain", 1 / 3), ("stress", 0), (None, 1 / 3)])
def test_displacements_and_stresses_in_the_paraview_file(plane, across, tmp_path):
    """Between sliding walls the first mode is u = sin(πx/2) along x."""
    mesh = fg.box([(0, 1), (0, 0.2), (0, 0.2)][: 2 if plane else 3], (16, 1, 1)[: 2 if plane else 3], simplices=False)
    result = fg.Elasticity(
        mesh, young=2.5, poisson=0.25, density=1, plane=plane, fixed="left", sliding=lambda x: abs(x[0] - 0.5) < 0.5
    ).solve(1)
    result.save(tmp_path / "modes.npz")
    fg.Result.load(tmp_path / "modes.npz").write(tmp_path / "modes.vtu")
    file = meshio.read(tmp_path / "modes.vtu")
    x, u = file.points[:, 0], file.point_data["mode_1"]
    peak, modulus, lateral = u[x.argmax(), 0], *((8 / 3, 1 / 4) if plane == "stress" else (3, 1 / 3))
    np.testing.assert_allclose(u / peak, np.outer(np.sin(np.pi * x / 2), [1, 0, 0]), atol=1e-5)
    xx = modulus * np.pi / 2 * np.cos(np.pi * x / 2)
    np.testing.assert_allclose(
        file.point_data["stress_1"] / peak, np.outer(xx, [1, lateral, across, 0, 0, 0]), atol=1e-2
    )
    equivalent = np.sqrt(((1 - lateral) ** 2 + (lateral - across) ** 2 + (1 - across) ** 2) / 2)
    np.testing.assert_allclose(file.point_data["von_mises_1"] / abs(peak), equivalent * xx, atol=1e-2)


@pytest.mark.parametrize(
    ("mesh", "arguments", "message"),
    [
        (CUBE, {"poisson": 0.48, "degree": 1}, "degree 1 lock in a nearly incompressible material .ν = 0.48."),
        (CUBE, {"poisson": 0.4999}, "degree 2 lock in a nearly incompressible"),
        (BEAM, {"degree": 1}, "degree 1 lock in a thin body"),
        (fg.box([(0, 10), (0, 10), (0, 0.05)], (4, 4, 1)), {}, "degree 2 lock in a thin body"),
        (replace(CUBE, parts={"left": Part(vertices=np.array([0, 2, 26], np.int32))}), {}, "fixed at single points"),
    ],
)
def test_results_that_may_be_far_off_come_with_a_warning(mesh, arguments, message):
    with pytest.warns(fg.FemgrassWarning, match=message) as caught:
        result = fg.Elasticity(mesh, **UNIT | arguments, fixed="left").solve(1)
    assert str(caught[0].message) in result.warnings


@pytest.mark.parametrize(
    ("mesh", "arguments", "message"),
    [
        (CUBE, {"poisson": 0.5}, "Poisson's ratio is not above −1 and below 0.5"),
        (CUBE, {"poisson": -1}, "Poisson's ratio"),
        (CUBE, {"poisson": "x"}, "Poisson's ratio"),
        (CUBE, {"young": -1}, "Young's modulus is not positive"),
        (CUBE, {"density": np.nan}, "density is not finite"),
        (CUBE, {"young": None, "density": None}, "lacks young, density"),
        (CUBE, {"material": "cheese"}, "unknown material 'cheese'; choose from steel"),
        (CUBE, {"length_unit": "furlong"}, "unknown unit"),
        (CUBE, {"plane": "stress"}, "a plane is for flat meshes"),
        (CUBE, {"fixed": "base"}, "no part named 'base'"),
        (CUBE, {"fixed": "left", "sliding": "left"}, "fixed and sliding both cover"),
        (SQUARE, {"plane": "stress", "fixed": {"left": "z"}}, "give the axes that are held"),
        (SQUARE, {}, "needs a plane"),
        (SQUARE, {"plane": "stres"}, "not 'stres'"),
        (fg.box([(0, 1)], 4), {}, "beams and trusses are not supported"),
        ("sphere", {}, "shells are not supported"),
        ("disk", {"plane": "stress", "sliding": "all"}, "only planes can slide"),
        ("polygon", {"plane": "stress", "sliding": "all"}, "only planes can slide"),
    ],
)
def test_bad_input_is_refused_at_once(mesh, arguments, message, shapes):
    if isinstance(mesh, str):
        mesh = {"sphere": shapes.sphere(1), "disk": shapes.disk(0), "polygon": replace(shapes.disk(2), midpoints=None)}[
            mesh
        ]
    with pytest.raises(fg.InputError, match=message):
        fg.Elasticity(mesh, **UNIT | arguments)

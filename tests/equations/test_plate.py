"""Plates against closed forms, NAFEMS' benchmarks and independent C¹ splines."""

from dataclasses import replace

import numpy as np
import pytest

import femgrass as fg
from femgrass.grassmann.options import ALGORITHMS
from femgrass.mesh.mesh import Part

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts a multiple eigenvalue")

UNIT = {"young": 12 * 0.91, "poisson": 0.3, "density": 1, "thickness": 1}  # D = ρt = 1
NAFEMS = {"young": 200e9, "poisson": 0.3, "density": 8000, "thickness": 0.05}
SQUARE = fg.box([(0, 1)] * 2, 8)
CLAMPED = [1294.933979592, 5386.656560778, 5386.656560778, 11710.81123821]
SUPPORTED = np.pi**4 * np.array([2, 5, 5, 8]) ** 2
SUPPORTED_DISK = [24.355696072428, 193.158992397712, 193.158992397712]


def turned(p):
    return p @ np.array([[0.8, 0.6], [-0.6, 0.8]]) + 7


def polygon(sides):
    z = np.exp(2j * np.pi * np.arange(sides) / sides)
    fan = [[0, 1 + i, 1 + (i + 1) % sides] for i in range(sides)]
    return fg.Mesh("triangle", np.vstack([[0, 0], np.column_stack([z.real, z.imag])]), np.array(fan, np.int32))


@pytest.mark.parametrize("kind", ["triangle", "quad"])
@pytest.mark.parametrize(("edges", "exact"), [("clamped", CLAMPED), ("supported", SUPPORTED)])
def test_a_square_with_slanted_edges_converges_at_the_sixth_order(kind, edges, exact, shapes):
    plate = fg.Plate(shapes.mapped(shapes.shuffled(shapes.unit(kind, 4)), turned), **UNIT, **{edges: "all"})
    coarse, fine = (abs(each.solve(4).eigenvalues / exact - 1).max() for each in (plate, plate.refined()))
    assert fine < min(coarse / 30, 6e-4)


def test_nafems_fv12_the_free_plate():
    result = fg.Plate(fg.box([(0, 10)] * 2, 8), **NAFEMS).solve(8)
    assert result.converged and (result.frequencies[:3] == 0).all()
    exact = [1.621654355, 2.3594962752, 2.9222824657, 4.1902427614, 4.1902427614]
    np.testing.assert_allclose(result.frequencies[3:], exact, rtol=5e-5)
    np.testing.assert_allclose(result.total_masses, [0, 0, 4e4, 4e6 / 12, 4e6 / 12, 0])
    np.testing.assert_allclose(result.effective_masses[:3, 2:5], np.diag(result.total_masses[2:5]), atol=1e-6)


@pytest.mark.parametrize(("unit", "size"), [(None, 1), ("mm", 1000)])
def test_nafems_fv16_the_cantilever(unit, size):
    given = NAFEMS | {"thickness": 0.05 * size, "length_unit": unit}
    result = fg.Plate(fg.box([(0, 10 * size)] * 2, 8), **given, clamped="left").solve(6)
    exact = [0.4179301731, 1.024197914, 2.562712778, 3.2748896, 3.727076773, 6.524037282]
    np.testing.assert_allclose(result.frequencies, exact, rtol=2e-4)
    assert result.mass == pytest.approx(4e4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("edges", "exact"),
    [("clamped", [104.363105558844, 452.004510133174, 452.004510133174]), ("supported", SUPPORTED_DISK)],
)
def test_a_disk_of_curved_cells(edges, exact, shapes):
    np.testing.assert_allclose(fg.Plate(shapes.disk(3), **UNIT, **{edges: "all"}).solve(3).eigenvalues, exact, 1e-4)


@pytest.mark.parametrize("refine", [0, 1])
def test_a_polygon_that_stands_for_a_circle_escapes_babuskas_paradox(refine, shapes):
    with pytest.warns(fg.FemgrassWarning, match="24 supported edges look like chords"):
        plate = fg.Plate(replace(shapes.disk(2), midpoints=None), **UNIT, supported="all", refine=refine)
    np.testing.assert_allclose(plate.solve(3).eigenvalues, SUPPORTED_DISK, rtol=1e-4)


def test_the_chords_of_a_half_disk_are_bent_but_not_its_diameter(shapes):
    disk = replace(shapes.disk(2), midpoints=None)
    used, cells = np.unique(disk.cells[disk.points[disk.cells, 1].mean(axis=1) > 0], return_inverse=True)
    half = fg.Mesh("triangle", disk.points[used], cells.reshape(-1, 3).astype(np.int32))
    with pytest.warns(fg.FemgrassWarning, match="12 supported edges"):
        plate = fg.Plate(half, **UNIT, supported="all")
    assert plate.solve(1).eigenvalues[0] == pytest.approx(SUPPORTED_DISK[1], rel=1e-4)


def test_a_true_polygon_stays_one_and_shallow_corners_are_warned_of():
    """A supported convex polygon has the squares of the membrane's eigenvalues: 16π²/9 in this triangle."""
    result = fg.Plate(polygon(3), **UNIT, supported="all", refine=2).solve(1)
    assert result.eigenvalues[0] == pytest.approx((16 * np.pi**2 / 9) ** 2, rel=1e-4) and not result.warnings
    with pytest.warns(fg.FemgrassWarning, match="polygon with 16 shallow corners"):
        fg.Plate(fg.refine(polygon(16)), **UNIT, supported="all").solve(1)


def test_a_coarse_polygon_is_left_alone_with_a_warning_while_a_curve_beside_it_is_bent(shapes):
    disk, octagon = shapes.disk(1), polygon(8)
    points, cells = (
        np.vstack([disk.points, octagon.points + 3]),
        np.vstack([disk.cells, octagon.cells + len(disk.points)]),
    )
    with pytest.warns(fg.FemgrassWarning) as caught:
        plate = fg.Plate(fg.Mesh("triangle", points, cells), **UNIT, supported="all")
    assert [str(each.message)[:24] for each in caught] == ["8 supported edges are ta", "12 supported edges look "]
    assert plate.solve(1).eigenvalues[0] == pytest.approx(SUPPORTED_DISK[0], rel=1e-3)


def test_obtuse_corners_are_graded(shapes):
    """The membrane of the regular hexagon with unit sides has 7.155339133926 (Jones, Adv. Comput. Math. 43, 2017)."""
    result = fg.Plate(polygon(6), **UNIT, supported="all", refine=2).solve(1)
    assert result.eigenvalues[0] == pytest.approx(7.155339133926**2, rel=2e-4)
    skewed = shapes.mapped(shapes.unit("quad", 2), lambda p: p @ [[1, 0], [1, 1]])
    with pytest.warns(fg.FemgrassWarning, match="moments are unbounded"):
        fg.Plate(skewed, **UNIT, supported="all").solve(1)


@pytest.mark.filterwarnings("ignore:.*look like chords")
def test_other_supports_start_from_the_mesh_as_it_was_given(shapes):
    clamped = fg.Plate(replace(shapes.disk(2), midpoints=None), **UNIT, clamped="all")
    supported = clamped.replace(clamped=None, supported="all")
    assert supported.solve(1).eigenvalues[0] == pytest.approx(SUPPORTED_DISK[0], rel=1e-4)
    assert supported.replace(clamped="all", supported=None).mesh.midpoints is None


def test_supports_along_lines_inside():
    strip = fg.box([(0, 2), (0, 1)], (16, 8), simplices=False)
    line = np.flatnonzero(strip.points[:, 0] == 1).astype(np.int32)
    strip = replace(strip, parts={"wall": Part(facets=np.column_stack([line[:-1], line[1:]]))})
    np.testing.assert_allclose(fg.Plate(strip, **UNIT, clamped="all,wall").solve(2).eigenvalues, CLAMPED[0], 1e-5)
    np.testing.assert_allclose(fg.Plate(strip, **UNIT, supported="all,wall").solve(1).eigenvalues, SUPPORTED[0], 1e-5)


@pytest.mark.parametrize(
    ("supports", "count"), [({"supported": "left"}, 1), ({"supported": "pin"}, 2), ({"clamped": "left"}, 0)]
)
def test_rigid_modes_that_the_supports_leave(supports, count, spectrum, shapes):
    mesh = shapes.mapped(shapes.unit("triangle", 2), turned)
    plate = fg.Plate(
        replace(mesh, parts={**mesh.parts, "pin": Part(vertices=np.array([1], np.int32))}), **UNIT, **supports
    )
    result = plate.solve(3)
    assert np.count_nonzero(result.frequencies == 0) == count
    np.testing.assert_allclose(result.eigenvalues, spectrum(plate, 3), atol=1e-6)


def test_stresses_on_the_upper_face_and_the_effective_mass():
    """For w = sin πx sin πy they are E t π² / (2(1 − ν)) w both ways, and a shear; the mass is 64/π⁴ of the whole."""
    result = fg.Plate(
        fg.box([(0, 1000)] * 2, 8), material="steel", thickness=10, length_unit="mm", supported="all"
    ).solve(1)
    x, y = np.pi * result.points.T / 1000
    w, scale = result.displacements()[:, 2, 0], 210e9 * 0.01 * np.pi**2 / 2
    normal, shear = np.sin(x) * np.sin(y) / 0.7, -np.cos(x) * np.cos(y) / 1.3
    stress = result.stresses()[..., 0] / w[abs(w).argmax()] / scale
    np.testing.assert_allclose(stress, np.column_stack([normal, normal, 0 * x, shear, 0 * x, 0 * x]), atol=1e-2)
    assert result.effective_masses[0, 2] / result.mass == pytest.approx(64 / np.pi**4, rel=1e-5)


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_papers_algorithms_work_on_a_fourth_order_problem(method):
    result = fg.Plate(SQUARE, **UNIT, clamped="all").solve(1, method=method)
    assert result.converged and result.iterations < 30
    assert result.eigenvalues[0] == pytest.approx(CLAMPED[0], rel=1e-4)


@pytest.mark.parametrize(
    ("mesh", "arguments", "message"),
    [
        (SQUARE, {"thickness": None}, "needs a thickness"),
        (SQUARE, {"thickness": 0}, "thickness is not positive"),
        (SQUARE, {"poisson": 0.6}, "Poisson's ratio"),
        (SQUARE, {"degree": 1}, "degree 2 or more"),
        (SQUARE, {"clamped": "all", "supported": "all"}, "cannot both take the whole boundary"),
        (fg.box([(0, 1)] * 3, 1), {}, "this one is a solid"),
        (None, {}, "shells are not supported"),
    ],
)
def test_bad_input_is_refused_at_once(mesh, arguments, message, shapes):
    with pytest.raises(fg.InputError, match=message):
        fg.Plate(mesh or shapes.sphere(1), **UNIT | arguments)

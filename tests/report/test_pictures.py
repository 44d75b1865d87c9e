"""Pictures show the right values in the right places."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import femgrass as fg
from femgrass.fem.space import lagrange_space
from femgrass.report.drawing import modes as draw_modes
from femgrass.report.drawing.geometry import Pieces, border, pieces, section, values_at, wireframe
from femgrass.report.drawing.modes import colours
from femgrass.report.drawing.raster import Camera, rasterise, visible_lines

MESHES = Path(__file__).parents[2] / "meshes"


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("femgrass.report.drawing.raster._PIXELS", 10_000)


def area(triangles):
    x = triangles.x
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


def length(lines):
    return np.linalg.norm(np.diff(lines, axis=1), axis=2).sum()


def panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


@pytest.mark.parametrize("simplices", [True, False])
def test_each_pixel_shows_the_point_that_lies_there(simplices):
    mesh = fg.box([(0, 3e-9), (1e-9, 2e-9)], 3, simplices=simplices)
    space, camera = lagrange_space(mesh, 3), Camera(mesh.points)
    raster = rasterise(pieces(mesh, 2), camera)
    seen = camera(values_at(space, space.points, raster.cells, raster.X))
    row, column = np.divmod(raster.pixels, camera.width)
    assert np.allclose(seen[:, :2], np.column_stack([column, row]), atol=1e-6)
    assert len(raster.pixels) == (np.ptp(row) + 1) * (np.ptp(column) + 1)  # No holes.
    assert np.ptp(column) / np.ptp(row) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("height", [0.37, 0.5])
def test_section_of_a_box_is_its_cross_section(simplices, height):
    mesh = fg.box([(0, 2), (0, 1), (0, 3)], 2, simplices=simplices)
    cut, space = section(mesh, 1, height), lagrange_space(mesh, 1)
    assert area(cut) == pytest.approx(6)
    assert np.allclose(values_at(space, mesh.points, cut.cells, cut.X.mean(axis=1)), cut.x.mean(axis=1))
    assert np.allclose(cut.x[..., 1], height)


def test_outlines_follow_curved_cells_and_creases():
    assert length(border(fg.load_mesh(MESHES / "disk.msh"))) == pytest.approx(2 * np.pi, rel=2e-5)
    assert length(wireframe(fg.box([(0, 1), (0, 2), (0, 3)], 3), np.array([0.6, 0.48, 0.64]))) == pytest.approx(24)


def test_near_things_hide_far_ones():
    camera = Camera(fg.box([(-2, 2)] * 3, 1).points)
    triangle, eye = np.array([[-1, -1], [1, -1], [0, 1]]) @ camera.axes[:2], camera.axes[2]
    raster = rasterise(
        Pieces(np.arange(3), np.zeros((3, 3, 2)), np.array([triangle + d * eye for d in (0, 1, -1)])), camera
    )
    assert set(raster.cells) == {1}
    behind, before = (visible_lines(np.array([[d * eye]]), camera, raster)[0] for d in (0, 1.5))
    assert np.isnan(behind).all()
    assert np.isfinite(before).all()


def test_flat_picture_shows_the_mode_with_x_to_the_right_and_y_up(tmp_path):
    """With u = 0 on the left and at the bottom only, the ground state peaks at the upper right."""
    result = fg.Problem(fg.box([(0, 1), (0, 1)], 4), dirichlet="left,bottom").solve(1)
    (axes,) = panels(fg.plot(result, tmp_path / "mode.png"))
    image = np.asarray(axes.images[0].get_array())
    inside = image[image[..., 3].any(axis=1)][:, image[..., 3].any(axis=0), :3]
    sine = np.sin(np.linspace(0, np.pi / 2, len(inside)))
    assert axes.images[0].origin == "lower"
    assert abs(inside - colours(np.outer(sine, sine))).max() < 0.06
    assert "4.93" in axes.get_title()
    assert imread(tmp_path / "mode.png").std() > 0


def test_graph_of_a_bloch_wave_has_modulus_one():
    result = fg.Problem(fg.box([0, 1], 16), periodic="x", bloch=1).solve(1)
    lines = {line.get_label(): line.get_ydata() for line in panels(fg.plot(result))[0].lines}
    assert np.allclose(lines["modulus"], 1, atol=1e-4)
    assert np.ptp(np.arctan2(lines["imaginary part"], lines["real part"])) == pytest.approx(1, abs=1e-3)


def test_slices_of_an_odd_mode_show_both_signs():
    result = fg.Problem(fg.box([(0, 1), (0, 1.5), (0, 1)], 3)).solve(2)
    redness = [np.subtract(*np.moveaxis(axes.images[0].get_array(), -1, 0)[::2]) for axes in panels(fg.plot(result))]
    assert [(bool(red.max() > 0.3), bool(red.min() < -0.3)) for red in redness] == [(True, False), (True, True)]


def test_curve_in_space_is_coloured_along_its_length(monkeypatch):
    t = np.linspace(0, 9, 30)
    helix = meshio.Mesh(np.c_[np.cos(t), np.sin(t), t], [("line", np.c_[np.arange(29), np.arange(1, 30)])])
    monkeypatch.setattr(draw_modes, "MOST_MODES", 1)
    figure = fg.plot(replace(fg.Problem(helix).solve(2), status="stalled"))
    (axes,) = panels(figure)
    exact = colours(np.sin(np.linspace(0, np.pi, 1000))).mean(axis=0)
    assert axes.collections[-1].get_colors()[:, :3].mean(axis=0) == pytest.approx(exact, abs=0.01)
    assert "the first 1 of 2 modes; NOT CONVERGED" in figure.get_supxlabel()


def test_vector_valued_mode_is_drawn_as_its_length():
    scalar = fg.Problem(fg.box([(0, 1), (0, 1)], 2)).solve(1)
    x = scalar.points[:, :1]
    turning = replace(scalar, modes=np.stack([np.cos(3 * x), np.sin(3 * x)], axis=1))
    image = np.asarray(panels(fg.plot(turning))[0].images[0].get_array())
    assert np.allclose(image[image[..., 3] > 0, :3], colours(np.ones(1)), atol=0.01)


def test_study_of_one_level_can_be_drawn(tmp_path):
    study = fg.refinement_study(fg.Problem(fg.box([0, 1], 4)), levels=1, k=1, methods="lobpcg")
    iterations, *_, orders = fg.plot(study).axes
    assert iterations.lines[0].get_xydata().tolist() == [[7, study.runs[0].iterations]]
    assert orders.texts[0].get_text() == "needs three levels"


def test_vectors_without_a_mesh_are_refused():
    with pytest.raises(fg.InputError, match="on a mesh"):
        fg.plot(fg.eigensolve(np.diag([1.0, 2]), k=1))


def test_picture_shows_itself_in_a_notebook():
    assert fg.plot(fg.Problem(fg.box([0, 1], 4)).solve(1))._repr_png_().startswith(b"\x89PNG")

"""Straight cells that stand for a round shape."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from scipy.special import jn_zeros, jnp_zeros

import femgrass as fg
from femgrass.accuracy.shape.chords import chord_warnings
from femgrass.grassmann.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")


def share(warnings):
    (note,) = (note for note in warnings if "sampled by straight cells" in note)
    return float(re.search(r"about (\S+) more", note)[1])


def doubts(problem, k=1):
    return chord_warnings(problem._discretisation, k, Options())


@pytest.mark.parametrize(
    ("keywords", "k", "exact"),
    [({}, 1, jn_zeros(0, 1)[0] ** 2), ({"neumann": "all"}, 2, jnp_zeros(1, 1)[0] ** 2), ({"steklov": "all"}, 2, 1)],
)
def test_a_polygon_is_told_its_distance_from_the_disk(keywords, k, exact):
    polygon = replace(fg.load_mesh("meshes/disk.msh"), midpoints=None)
    with pytest.warns(fg.FemgrassWarning, match="sampled by straight cells"):
        result = fg.Problem(polygon, **keywords).solve(k, accuracy=1e-4)
    assert share(result.warnings) == pytest.approx(result.eigenvalues[-1] / exact - 1, rel=0.1)


def test_a_polyhedron_is_told_its_distance_from_the_ball_and_the_sphere():
    ball = fg.load_mesh(skfem.MeshTet.init_ball(2))
    problem = fg.Problem(ball, degree=3)
    assert share(doubts(problem)) == pytest.approx(problem.solve(1).eigenvalues[0] / np.pi**2 - 1, rel=0.4)
    used, cells = np.unique(ball.boundary.vertices, return_inverse=True)
    problem = fg.Problem(fg.Mesh("triangle", ball.points[used], cells.reshape(-1, 3)), degree=3)
    assert share(doubts(problem, 2)) == pytest.approx(problem.solve(2).eigenvalues[1] / 2 - 1, rel=0.4)


def test_a_curve_and_a_rim_in_space_are_noticed():
    angles, i = np.arange(32) * np.pi / 16, np.arange(32)
    ring = np.column_stack([np.cos(angles), 0.6 * np.sin(angles), 0.8 * np.sin(angles)])
    wire = fg.Problem(fg.Mesh("line", ring, np.column_stack([i, (i + 1) % 32])))
    assert share(doubts(wire, 2)) == pytest.approx((np.pi / 32 / np.sin(np.pi / 32)) ** 2 - 1, rel=0.1)
    flat = replace(fg.load_mesh("meshes/disk.msh"), midpoints=None)
    drum = fg.Problem(replace(flat, points=flat.points @ [[1, 0, 0], [0, 0.6, 0.8]]), degree=4)
    assert share(doubts(drum)) == pytest.approx(drum.solve(1).eigenvalues[0] / jn_zeros(0, 1)[0] ** 2 - 1, rel=0.1)


@pytest.mark.parametrize("name", ["lshape", "drum1", "disk", "fichera"])
def test_true_corners_and_curved_cells_raise_no_doubt(name):
    assert not doubts(fg.Problem(f"meshes/{name}.msh"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_tip_of_a_slit_is_no_curve():
    assert doubts(fg.Problem(Path(__file__).parents[2] / "meshes" / "slit.msh")) == []

from dataclasses import replace

import meshio
import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.equations.scalar import Problem
from femgrass.fem.modes import Modes
from femgrass.fem.probe import probe
from femgrass.fem.sample import samples
from femgrass.fem.space import lagrange_space
from femgrass.grassmann.result import Result
from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS


@pytest.fixture(scope="module")
def drum():
    return Problem(box([(0, 1)] * 2, 6), degree=4).solve(3)


def ground_state(points):
    return 2 * np.sin(np.pi * points[..., 0]) * np.sin(np.pi * points[..., 1])


def test_modes_cover_all_nodes_and_vanish_on_the_boundary(drum):
    assert drum.modes.shape == (25**2, 3) and drum.vectors.shape == (23**2, 3)
    np.testing.assert_allclose(np.abs(drum.modes[:, 0]), ground_state(drum.points), atol=1e-4)
    assert not drum.modes[(drum.points == 0).any(axis=1)].any()


def test_modes_are_evaluated_at_points_of_any_shape(drum):
    points = np.random.default_rng(0).random((4, 5, 2))
    np.testing.assert_allclose(np.abs(drum.evaluate(points)[..., 0]), ground_state(points), atol=1e-4)
    assert drum.evaluate([0.5, 0.5]).shape == drum.evaluate([0.5, 0.5, 0]).shape == (3,)
    assert drum.evaluate(np.empty((0, 2))).shape == (0, 3)


def test_points_outside_give_nan_and_those_on_the_boundary_do_not(drum):
    values = drum.evaluate([[1, 1], [0.3, 0], [1.001, 0.5], [50, 50]])[:, 0]
    np.testing.assert_allclose(values, [0, 0, np.nan, np.nan], atol=1e-12)


def test_plain_numbers_are_points_on_a_line():
    result = Problem(box([0, np.pi], 4), degree=8).solve(1)
    np.testing.assert_allclose(result.evaluate([1, 0, 0])[:, 0] ** 2 * np.pi / 2, [np.sin(1) ** 2, 0, 0], atol=1e-6)


@pytest.mark.parametrize("points", [np.ones((2, 7)), [[np.nan, 0]], "ab", [[1j, 0]], [[0, 0, 1]], [[0, 0], [1]]])
def test_bad_points_are_refused(drum, points):
    with pytest.raises(InputError, match="points must"):
        drum.evaluate(points)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_points_are_found_in_graded_and_curved_cells(shapes, kind, curved):
    def warp(p):
        graded = np.expm1(4 * p) / 50
        return graded + 0.2 * np.roll(graded, 1, axis=-1) ** 2

    space = lagrange_space(shapes.mapped(shapes.unit(kind, 5), warp, curved), 2)
    points = np.vstack([sample.x.T[:, 0] for sample in samples(space.mesh, 6)] + [space.points[::7]])
    matrix, found = probe(space, points)
    assert found.all()
    np.testing.assert_allclose(matrix @ space.points, points, atol=1e-10)


def test_points_of_the_true_surface_are_taken_to_the_mesh(shapes):
    space = lagrange_space(replace(shapes.sphere(3), midpoints=None), 1)
    points = np.random.default_rng(0).normal(size=(200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    matrix, found = probe(space, np.vstack([points, [0, 0, 0.5]]))
    assert found[:-1].all() and not found[-1]
    np.testing.assert_allclose((matrix @ space.points)[:-1], points, atol=0.02)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize(("kind", "degree"), [("triangle", 1), ("quad", 2), ("triangle", 3), ("hexahedron", 2)])
def test_written_modes_sit_on_the_right_points(shapes, tmp_path, kind, degree, suffix):
    result = Problem(shapes.shuffled(shapes.unit(kind, 3)), degree=degree, potential="30*x + 9*y").solve(2)
    result.write(tmp_path / f"modes.{suffix}")
    written = meshio.read(tmp_path / f"modes.{suffix}")
    assert len(written.points) == (3 * (degree if degree <= 2 else 4) + 1) ** KINDS[kind].dimension
    np.testing.assert_allclose(written.point_data["mode_2"], result.evaluate(written.points)[:, 1], atol=1e-10)


@pytest.mark.parametrize("reader", [Modes, Result])
def test_a_saved_result_comes_back_whole(shapes, tmp_path, reader):
    result = Problem(shapes.disk(2), degree=3, vector_potential="[-y, x]").solve(2)
    result.save(tmp_path / "disk.npz")
    loaded = reader.load(tmp_path / "disk.npz")
    np.testing.assert_array_equal(loaded.eigenvalues, result.eigenvalues)
    np.testing.assert_array_equal(loaded.evaluate([0.7, 0.7]), result.evaluate([0.7, 0.7]))
    assert np.isfinite(loaded.evaluate([0.7, 0.7])).all()


def test_notices_about_the_mesh_stay_with_the_result():
    mesh = replace(box([0, 1], 8), notices=("a cell was written twice",))
    assert "a cell was written twice" in Problem(mesh).solve(1).warnings

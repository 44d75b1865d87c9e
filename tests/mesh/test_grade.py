"""Geometric layers round vertices and along edges."""

import numpy as np
import pytest

import femgrass as fg
from femgrass.mesh.grade import grade
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import cell_measures
from femgrass.mesh.topology import entities, find_rows


def shaken(dimension, seed):
    mesh = fg.box([(0, 1)] * dimension, 3)
    inside = (mesh.points > 0) & (mesh.points < 1)
    points = mesh.points + inside * np.random.default_rng(seed).uniform(-0.06, 0.06, inside.shape)
    return fg.Mesh(mesh.kind, points, mesh.cells, parts=mesh.parts)


def assert_tiles_the_box(step, coarse):
    """The pieces fill their parents without overlap, and every facet inside has two cells."""
    mesh = step.mesh
    assert cell_measures(mesh).min() > 0
    assert np.bincount(step.parents, cell_measures(mesh)) == pytest.approx(cell_measures(coarse), rel=1e-12)
    x = mesh.points[mesh.boundary.vertices]
    assert ((x == 0).all(axis=1) | (x == 1).all(axis=1)).any(axis=1).all()
    named = np.concatenate([part.facets for part in mesh.parts.values() if len(part.facets)])
    assert sorted(find_rows(named, mesh.boundary.vertices)) == list(range(len(x)))
    corners = coarse.points[coarse.cells[step.parents]]
    assert np.allclose(corners[:, :1] + step.corners @ (corners[:, 1:] - corners[:, :1]), mesh.points[mesh.cells])


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_any_layers_at_any_vertices_and_edges_give_a_conforming_mesh(dimension, seed):
    mesh, rng = shaken(dimension, seed), np.random.default_rng(seed)
    layers = rng.integers(1, 4, len(mesh.points)) * (rng.random(len(mesh.points)) < 0.3)
    edges = entities(mesh.cells, KINDS[mesh.kind].edges)[0]
    assert_tiles_the_box(grade(mesh, layers, 0.3, edges[rng.random(len(edges)) < 0.5]), mesh)


def test_each_layer_along_an_edge_is_thinner_by_the_ratio_and_adds_as_many_cells():
    mesh = fg.box([(0, 1)] * 3, 2)
    on_axis, edges = ~mesh.points[:, :2].any(axis=1), entities(mesh.cells, KINDS["tetra"].edges)[0]
    graded = [grade(mesh, count * on_axis, 0.25, edges).mesh for count in (1, 2, 3)]
    assert np.diff([len(each.cells) for each in graded], 2) == 0
    assert np.unique(graded[-1].points[:, 0]).tolist() == [0, 0.5 / 64, 0.5 / 16, 0.5 / 4, 0.5, 1]
    assert np.count_nonzero(~graded[-1].points[:, :2].any(axis=1)) == 3  # The edge itself stays whole.

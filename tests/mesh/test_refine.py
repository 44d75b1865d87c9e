from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Part, cell_measures
from femgrass.mesh.refine import refine, refinements
from femgrass.mesh.topology import find_rows

MESHES = Path(__file__).parents[2] / "meshes"
BOXES = [(d, simplices) for d in (1, 2, 3) for simplices in (True, False)]


def quality(mesh):
    """The mean ratio of each tetrahedron: 1 if regular, 0 if flat."""
    x = mesh.points[mesh.cells]
    squares = sum(((x[:, i] - x[:, j]) ** 2).sum(axis=1) for i, j in combinations(range(4), 2))
    return 12 * (3 * cell_measures(mesh)) ** (2 / 3) / squares


def corner_sets(mesh, rows):
    return {frozenset(map(tuple, corners)) for corners in mesh.points[rows].round(9).tolist()}


@pytest.mark.parametrize(("dimension", "simplices"), BOXES)
def test_a_refined_box_is_the_finer_box_with_the_same_names(dimension, simplices):
    bounds = [(0, 1)] * dimension
    fine, expected = refine(box(bounds, 1, simplices=simplices), 2), box(bounds, 4, simplices=simplices)
    assert len(fine.points) == 5**dimension
    assert corner_sets(fine, fine.cells) == corner_sets(expected, expected.cells)
    assert fine.measure == pytest.approx(1)
    for name, part in expected.parts.items():
        assert corner_sets(fine, fine.parts[name].facets) == corner_sets(expected, part.facets)


@pytest.mark.parametrize(("dimension", "simplices"), BOXES)
def test_prolongation_parents_and_fields_follow_the_cells(dimension, simplices):
    coarse = box([(1, 2)] * dimension, 2, simplices=simplices)
    exact = (lambda x: x.sum(axis=1)) if simplices else (lambda x: x.prod(axis=1))
    centres = coarse.points[coarse.cells].mean(axis=1)
    parts = {"first": Part(cells=np.array([0]))}
    coarse = replace(coarse, point_data={"u": exact(coarse.points)}, cell_data={"centre": centres}, parts=parts)
    [(fine, P, parents)] = refinements(coarse, 1)
    assert np.allclose(P @ exact(coarse.points), exact(fine.points))
    assert np.allclose(fine.point_data["u"], exact(fine.points))
    assert np.array_equal(fine.cell_data["centre"], centres[parents])
    assert np.array_equal(fine.part("first").cells, np.flatnonzero(parents == 0))
    children = fine.points[fine.cells].mean(axis=1)
    assert np.allclose([children[parents == cell].mean(axis=0) for cell in range(len(centres))], centres)


def test_named_edges_and_vertices_survive(length):
    mesh = box([(0, 1)] * 3, 1)
    fine = refine(replace(mesh, parts={"wire": Part(edges=np.array([[0, 7]]), vertices=np.array([3]))}), 2)
    assert len(fine.part("wire").edges) == 4
    assert length(fine, fine.part("wire").edges) == pytest.approx(np.sqrt(3))
    assert np.array_equal(fine.points[fine.part("wire").vertices], mesh.points[[3]])


@pytest.mark.parametrize(("dimension", "simplices"), BOXES[2:])
def test_curved_geometry_is_kept_exactly(dimension, simplices):
    def bend(x):
        return x + np.eye(dimension)[0] * 0.4 * x[..., :1] * x[..., 1:2] + np.eye(dimension)[0] * 0.3 * x[..., 1:2] ** 2

    def midpoints(mesh):
        kind = KINDS[mesh.kind]
        return kind.shapes(kind.nodes[len(kind.corners) :], curved=False)[0] @ mesh.points[mesh.cells]

    flat = box([(0, 1)] * dimension, 1, simplices=simplices)
    fine = refine(replace(flat, points=bend(flat.points), midpoints=bend(midpoints(flat))), 2)
    x = fine.points.copy()
    x[:, 0] = (x[:, 0] - 0.3 * x[:, 1] ** 2) / (1 + 0.4 * x[:, 1])
    assert np.allclose(fine.midpoints, bend(midpoints(replace(fine, points=x))))
    assert fine.measure == pytest.approx(1.2)


def test_tetrahedra_do_not_decay(make):
    mesh = make(np.random.default_rng(1).random((4, 3)), tetra=[[0, 1, 2, 3]])
    worst = [quality(step.mesh).min() for step in refinements(mesh, 5)]
    assert min(worst) >= 0.999 * worst[0] >= 0.5 * quality(mesh)[0]


def test_the_octahedron_is_cut_along_its_shortest_diagonal(make):
    points = np.array([(-1, 0, 0), (1, 0, 0), (0, -1, 0.5), (0, 1, 0.5)])
    for cell in ([0, 1, 2, 3], [0, 2, 1, 3], [0, 2, 3, 1]):
        fine = refine(make(points, tetra=[cell]))
        ends = np.flatnonzero((fine.points[:, :2] == 0).all(axis=1))
        assert np.isin(fine.cells, ends).sum(axis=1).tolist().count(2) == 4


@pytest.mark.parametrize(("times", "cause"), [(12, "memory"), (10**9, "memory"), (-1, "whole"), (1.5, "whole")])
def test_impossible_refinement_is_refused_before_any_work(times, cause):
    with pytest.raises(InputError, match=cause):
        refine(box([(0, 1)] * 3), times)


def test_refinement_is_refused_by_the_memory_of_the_machine(monkeypatch):
    mesh = box([(0, 1)] * 3)
    monkeypatch.setattr("femgrass.base.memory.memory_limit", lambda: 10**7)
    with pytest.raises(InputError, match="GB of memory"):
        refine(mesh, 3)


@pytest.mark.parametrize(
    ("name", "measure", "names"),
    [
        ("lshape", 3, ["notch", "outer"]),
        ("slit", 4, ["outer", "slit"]),
        ("drum1", 14, ["rim"]),
        ("drum2", 14, ["rim"]),
        ("disk", np.pi, ["rim"]),
        ("fichera", 7, ["notch", "outer"]),
    ],
)
def test_the_example_meshes_have_their_measure_and_a_named_boundary(name, measure, names):
    mesh = load_mesh(MESHES / f"{name}.msh")
    assert len(mesh.notices) == (name == "slit")
    fine = refine(mesh)
    assert fine.measure == pytest.approx(measure, rel=1e-6 if name == "disk" else 1e-12)
    assert fine.names == ["domain", *names]
    named = np.concatenate([fine.part(part).facets for part in names])
    assert sorted(find_rows(named, fine.boundary.vertices)) == list(range(len(fine.boundary.cells)))
    if name == "fichera":
        assert quality(fine).min() > 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_the_inherited_boundary_is_the_one_that_a_search_finds(kind):
    coarse = box([(0, 1)] * KINDS[kind].dimension, 2, simplices=KINDS[kind].simplex)
    coarse = replace(coarse, points=coarse.points + np.random.default_rng(0).uniform(0, 0.15, coarse.points.shape))
    assert len(coarse.boundary.cells)
    fine = refine(coarse, 2)
    for inherited, found in zip(vars(fine)["boundary"], replace(fine).boundary, strict=True):
        assert np.array_equal(inherited, found)

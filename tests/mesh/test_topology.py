import numpy as np
import pytest
import skfem

from femgrass.base.errors import InputError
from femgrass.mesh.box import box
from femgrass.mesh.convert import to_skfem
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.load import load_mesh
from femgrass.mesh.topology import distinct, entities, find_rows, locate

BOXES = [(d, simplices) for d in (1, 2, 3) for simplices in (True, False)]


def as_sets(rows):
    return sorted(map(sorted, rows.tolist()))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_quadratic_nodes_of_scikit_fem_are_the_centres_of_the_supports(kind):
    centres = [kind.corners[local].mean(axis=1) for local in kind.supports]
    assert np.array_equal(np.concatenate([kind.corners, *centres]), kind.nodes)


@pytest.mark.parametrize(("dimension", "simplices"), BOXES)
def test_facets_equal_those_of_scikit_fem(dimension, simplices):
    mesh = box([(0, 1)] * dimension, 3, simplices=simplices)
    other, local = to_skfem(mesh), KINDS[mesh.kind].facets
    assert as_sets(entities(mesh.cells, local)[0]) == as_sets(other.facets.T)
    assert as_sets(mesh.boundary.vertices) == as_sets(other.facets.T[other.boundary_facets()])
    vertices, cells, sides = locate(mesh.boundary.vertices[:, ::-1], mesh.cells, local)
    assert np.array_equal(vertices, mesh.cells[cells[:, None], local[sides]])
    assert np.array_equal(cells, mesh.boundary.cells)


def test_keys_do_not_overflow_with_many_vertices():
    rows = np.array([[0, 1, 2, 2**31 - 1], [0, 5, 6, 7], [2, 5, 6, 7], [4, 5, 6, 7], [7, 6, 5, 4]])
    first, number = distinct(rows)
    assert first[number].tolist() == [0, 1, 2, 3, 3]


def test_rows_that_are_not_in_the_table_give_minus_one():
    assert find_rows(np.array([[2, 1], [0, 2], [1, 2]]), np.array([[0, 1], [1, 2]])).tolist() == [1, -1, 1]


@pytest.mark.parametrize(("dimension", "simplices"), BOXES)
def test_a_box_has_its_measure_and_named_sides(dimension, simplices):
    bounds = np.array([(-1, 1), (0, 3), (2, 7)][:dimension])
    mesh = box(bounds, [2, 3, 4][:dimension], simplices=simplices)
    assert mesh.measure == pytest.approx(np.diff(bounds).prod())
    assert mesh.components == 1
    names = ["left", "right", "bottom", "top", "front", "back"][: 2 * dimension]
    for index, name in enumerate(names):
        assert (mesh.points[mesh.part(name).facets, index // 2] == bounds.flat[index]).all()
    assert as_sets(np.concatenate([mesh.part(name).facets for name in names])) == as_sets(mesh.boundary.vertices)


@pytest.mark.parametrize(
    ("bounds", "cells", "cause"),
    [
        ([(1, 0)], 2, "low < high"),
        ([(0, np.nan)], 2, "finite"),
        ([(0, 1)] * 4, 2, "one to three"),
        ("0:1", 2, "one to three"),
        ([(0, 1)], 0, "whole number"),
        ([(0, 1)], 2.5, "whole number"),
        ([(0, 1)] * 3, [2, 2], "each of 3 axes"),
        ([(0, 1)] * 3, 10**6, "memory"),
        ([(1e15, 1e15 + 1)], 100, "too small"),
    ],
)
def test_bad_boxes_are_refused(bounds, cells, cause):
    with pytest.raises(InputError, match=cause):
        box(bounds, cells)


def test_a_wrong_name_lists_the_names_that_exist():
    with pytest.raises(InputError, match=r"'lfet'.*'left', 'right'"):
        box((0, 1)).part("lfet")


@pytest.mark.parametrize("name", ["MeshLine", "MeshTri", "MeshQuad", "MeshTet", "MeshHex"])
def test_scikit_fem_meshes_keep_their_numbering_and_names_both_ways(name):
    source = getattr(skfem, name)().refined(1).with_boundaries({"wall": lambda x: x[0] == 0})
    source = source.with_subdomains({"half": lambda x: x[0] < 0.5})
    back = to_skfem(load_mesh(source))
    assert np.array_equal(back.p, source.p)
    assert np.array_equal(back.t, source.t)
    assert sorted(back.boundaries["wall"]) == sorted(source.boundaries["wall"])
    assert np.array_equal(back.subdomains["half"], source.subdomains["half"])


@pytest.mark.parametrize("name", ["MeshTri2", "MeshQuad2", "MeshTet2", "MeshHex2"])
def test_curved_scikit_fem_meshes_stay_curved_both_ways(name):
    source = getattr(skfem, name)()
    source.doflocs[0] *= 1 + 0.3 * source.doflocs[1] * (name in ("MeshTri2", "MeshTet2"))
    source.doflocs[0] *= 1 + 0.3 * source.doflocs[1] ** 2 * (name in ("MeshQuad2", "MeshHex2"))
    mesh = load_mesh(source)
    assert mesh.measure == pytest.approx(1.15 if KINDS[mesh.kind].simplex else 1.1)  # ∫ 1 + 0.3 y or 1 + 0.3 y²
    assert np.allclose(to_skfem(mesh).doflocs, source.doflocs)


@pytest.mark.parametrize(("width", "vertices"), [(1, 1), (2, 90), (3, 30), (4, 2**31 - 1)])
def test_many_rows_are_numbered_as_numpy_numbers_them(width, vertices):
    rng = np.random.default_rng(0)
    rows = rng.integers(vertices, size=(5000, width), dtype=np.int32)[rng.integers(5000, size=9000)]
    expected = np.unique(np.sort(rows, axis=1), axis=0, return_index=True, return_inverse=True)[1:]
    assert all(np.array_equal(ours, theirs.ravel()) for ours, theirs in zip(distinct(rows), expected, strict=True))

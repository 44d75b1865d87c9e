from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from femgrass.mesh.bisect import bisect
from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Part, cell_measures
from femgrass.mesh.topology import entities, find_rows

MESHES = Path(__file__).parents[2] / "meshes"


def shaken(dimension, cells=3):
    """A unit box whose inner vertices have moved, so that no two edges are alike."""
    mesh = box([(0, 1)] * dimension, cells)
    inner = (mesh.points > 0) & (mesh.points < 1)
    shift = np.random.default_rng(0).uniform(-0.2, 0.2, mesh.points.shape) / cells
    return replace(mesh, points=mesh.points + inner * shift)


def at_random(mesh, seed):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 4, len(mesh.cells)) * (rng.random(len(mesh.cells)) < 0.2)


def towards_origin(mesh):
    return (mesh.points[mesh.cells] == 0).all(axis=2).any(axis=1).astype(int)


def quality(mesh):
    """The worst ratio of a cell's measure to that of a cube on its longest edge."""
    corners = mesh.points[mesh.cells]
    edges = [np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in combinations(range(corners.shape[1]), 2)]
    return (cell_measures(mesh) / np.max(edges, axis=0) ** mesh.dimension).min()


def smallest_angle(mesh):
    z = mesh.points[mesh.cells] @ [1, 1j]
    return np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z))).min()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_mesh_conforms_and_its_boundary_keeps_its_names(dimension):
    mesh = shaken(dimension)
    for seed in range(3):
        coarse, times = mesh, at_random(mesh, seed)
        mesh, _, parents, _ = bisect(coarse, times)
        assert (cell_measures(mesh) <= (cell_measures(coarse) / 2.0**times)[parents] * (1 + 1e-12)).all()
        assert np.allclose(np.bincount(parents, cell_measures(mesh)), cell_measures(coarse))
    # A hanging vertex would leave facets inside the box that belong to one cell only, and to no name.
    named = np.concatenate([part.facets for part in mesh.parts.values()])
    assert sorted(find_rows(named, mesh.boundary.vertices)) == list(range(len(mesh.boundary.cells)))
    assert (mesh.points[mesh.part("right").facets, 0] == 1).all()


def test_cells_keep_their_orientation():
    coarse = shaken(3)
    fine, _, parents, _ = bisect(coarse, at_random(coarse, 0))
    before, after = (np.linalg.det(np.diff(mesh.points[mesh.cells], axis=1)) for mesh in (coarse, fine))
    assert (np.sign(after) == np.sign(before)[parents]).all()


def test_nothing_marked_changes_nothing():
    mesh = shaken(2)
    assert np.array_equal(bisect(mesh, np.zeros(len(mesh.cells))).mesh.cells, mesh.cells)


def test_regions_edges_vertices_and_fields_are_carried(length):
    mesh = box([(0, 1)] * 3, 2)
    left = mesh.points[mesh.cells, 0].mean(axis=1) < 0.5
    parts = {"half": Part(cells=np.flatnonzero(left)), "wire": Part(edges=np.array([[0, 1], [1, 2]]), vertices=[2])}
    fields = {"point_data": {"f": mesh.points @ [[1, 0], [2, 1], [3, 0]]}, "cell_data": {"left": left}}
    fine = bisect(replace(mesh, parts=parts, **fields), np.full(len(left), 4)).mesh
    is_left = fine.points[fine.cells, 0].mean(axis=1) < 0.5
    assert np.array_equal(fine.part("half").cells, np.flatnonzero(is_left))
    assert np.array_equal(fine.cell_data["left"], is_left)
    assert np.allclose(fine.point_data["f"], fine.points @ [[1, 0], [2, 1], [3, 0]])
    wire = fine.part("wire")
    assert (len(wire.edges), length(fine, wire.edges), fine.points[wire.vertices].tolist()) == (4, 1, [[0, 0, 1]])
    assert (find_rows(wire.edges, entities(fine.cells, KINDS["tetra"].edges)[0]) >= 0).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_corners_and_prolongation_place_the_fine_vertices(dimension):
    coarse = shaken(dimension)
    fine, P, parents, corners = bisect(coarse, at_random(coarse, 2))
    nodes = coarse.points[coarse.cells[parents]]
    assert len(fine.cells) > len(coarse.cells)
    assert np.allclose(nodes[:, :1] + corners @ (nodes[:, 1:] - nodes[:, :1]), fine.points[fine.cells])
    assert np.allclose(P @ coarse.points, fine.points)


def test_triangles_keep_half_their_smallest_angle():
    mesh = start = shaken(2)
    for round_ in range(30):
        mesh = bisect(mesh, at_random(mesh, round_) if round_ < 6 else towards_origin(mesh)).mesh
    assert smallest_angle(mesh) >= smallest_angle(start) / 2


def test_tetrahedra_stop_losing_shape_and_refinement_stays_local():
    mesh = start = load_mesh(MESHES / "fichera.msh")
    qualities, counts = [], []
    for _ in range(60):
        mesh = bisect(mesh, towards_origin(mesh)).mesh
        qualities.append(quality(mesh))
        counts.append(len(mesh.cells))
    assert qualities[-1] > max(quality(start) / 5, 0.99 * qualities[29])
    assert counts[-1] < 2.2 * counts[29]


def test_curved_cells_keep_their_geometry():
    disk = load_mesh(MESHES / "disk.msh")
    fine = bisect(disk, at_random(disk, 0)).mesh
    assert fine.measure == pytest.approx(disk.measure, rel=1e-13)
    assert np.allclose(np.linalg.norm(fine.points[fine.boundary.vertices], axis=-1), 1, atol=2e-6)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("cells", [1, 3])
def test_periodic_sides_are_divided_alike(dimension, cells):
    mesh = box([(0.1, 0.8)] * dimension, cells)

    def sides(axis):
        """The vertices at the two ends of an axis, in matching order."""
        ends = (np.flatnonzero(mesh.points[:, axis] == end) for end in (0.1, 0.8))
        return [side[np.lexsort(np.delete(mesh.points[side], axis, 1).round(9).T)] for side in ends]

    for _ in range(4):
        near = (mesh.points[mesh.cells] == 0.1).all(axis=2).any(axis=1)
        mesh = bisect(mesh, 2 * near, [np.array(sides(axis)) for axis in range(dimension)]).mesh
    for axis, names in enumerate([("left", "right"), ("bottom", "top"), ("front", "back")][:dimension]):
        image = np.full(len(mesh.points), -1)
        image[sides(axis)[0]] = sides(axis)[1]
        one, other = (mesh.part(name).facets for name in names)
        assert len(one) == len(other) > 2 * cells ** (dimension - 1)
        assert (find_rows(image[one], other) >= 0).all()

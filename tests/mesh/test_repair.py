from itertools import permutations, product

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import cell_measures
from femgrass.mesh.refine import refine

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
HALVES = [[0, 1, 2], [0, 2, 3]]
CUBE = np.array([(*xy, z) for z in (0, 1) for xy in SQUARE])
OCTAHEDRON = np.concatenate([np.eye(3), -np.eye(3)]), list(product((0, 3), (1, 4), (2, 5)))


def says(mesh, words):
    return any(words in notice for notice in mesh.notices)


def area(mesh, triangles):
    x = mesh.points[triangles]
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


@pytest.mark.parametrize(("axes", "ambient"), [((0, 1), 2), ((0, 2), 3), ((1, 2), 3)])
def test_only_last_coordinates_that_are_zero_are_dropped(make, axes, ambient):
    points = np.zeros((4, 3))
    points[:, axes] = SQUARE
    mesh = make(points, triangle=HALVES)
    assert np.array_equal(mesh.points, points[:, :ambient])
    assert (mesh.measure, mesh.notices) == (1, ())


def test_a_tilted_plane_a_closed_surface_and_a_truss_keep_their_measure(make):
    tilted = Rotation.from_rotvec([0.3, 0.4, 0.5]).apply(CUBE[:4]) + 7
    assert make(tilted, quad=[[0, 1, 2, 3]]).measure == pytest.approx(1)
    closed = make(OCTAHEDRON[0], triangle=OCTAHEDRON[1])
    assert (closed.measure, len(closed.boundary.cells)) == (pytest.approx(4 * np.sqrt(3)), 0)
    tripod = make(CUBE[[0, 1, 3, 6]], line=[[0, 1], [0, 2], [0, 3]])
    assert (tripod.measure, len(tripod.boundary.cells)) == (pytest.approx(2 + np.sqrt(3)), 3)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e-9, 1e-6), (1e3, 0), (1, 5e6)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_units_and_offsets_raise_no_false_alarm(make, unit, offset, dtype):
    cube = box([(0, 4)] * 3, 2)
    mesh = make((cube.points * unit + offset).astype(dtype), tetra=cube.cells)
    assert mesh.points.dtype == float
    assert (mesh.measure / unit**3, mesh.notices) == (pytest.approx(64, rel=1e-4), ())


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_graded_and_thin_cells_raise_no_false_alarm(make, dimension):
    cube = box([(0, 1)] * dimension, 6)
    for points in (cube.points**10, cube.points * [1e-7, 1, 1][:dimension]):
        mesh = make(points, **{cube.kind: cube.cells})
        assert (len(mesh.cells), mesh.notices) == (len(cube.cells), ())


def test_orphans_copies_and_orientation_do_not_change_the_mesh(make):
    extras = {"cell_sets": {"copy": [[2]]}, "point_data": {"u": np.arange(5.0)}, "cell_data": {"a": [[1.0, 2, 3]]}}
    mesh = make([(np.nan, 1e9), *SQUARE], extras, triangle=[[1, 2, 3], [1, 4, 3], [3, 1, 4]])
    assert (mesh.measure, mesh.components, len(mesh.boundary.cells)) == (1, 1, 4)
    assert mesh.part("copy").cells.tolist() == [1]
    assert mesh.point_data["u"].tolist() == [1, 2, 3, 4]
    assert mesh.cell_data["a"].tolist() == [1, 2]
    assert says(mesh, "belong to no cell")
    assert says(mesh, "more than once")


def test_bodies_are_counted(make):
    assert make([*SQUARE, *(SQUARE + 3)], quad=[[0, 1, 2, 3], [4, 5, 6, 7]]).components == 2


@pytest.mark.parametrize("seed", range(8))
def test_mixed_solids_split_conformingly_with_their_names(make, seed):
    """A cube with a pyramid on top and a wedge at its side, in any numbering."""
    number = np.random.default_rng(seed).permutation(11)
    points = np.array([*CUBE, (0.5, 0.5, 2), (2, 0, 0), (2, 0, 1)])[np.argsort(number)]
    cells = {"hexahedron": range(8), "pyramid": range(4, 9), "wedge": [1, 9, 2, 5, 10, 6], "quad": [1, 2, 6, 5]}
    sets = {"roof": [[], [0], [], []], "wall": [[], [], [], [0]]}
    mesh = make(points, {"cell_sets": sets}, **{shape: [number[list(nodes)]] for shape, nodes in cells.items()})
    assert (mesh.kind, mesh.measure) == ("tetra", pytest.approx(1 + 1 / 3 + 1 / 2))
    assert area(mesh, mesh.boundary.vertices) == pytest.approx(4 + np.sqrt(5) + 2 + np.sqrt(2))
    assert cell_measures(mesh)[mesh.part("roof").cells].sum() == pytest.approx(1 / 3)
    assert area(mesh, mesh.part("wall").facets) == pytest.approx(1)
    assert len(mesh.notices) == 1
    assert says(mesh, "split into tetrahedra")


def test_collapsed_cells_are_the_smaller_shapes_that_they_stand_for(make):
    assert make(CUBE, hexahedron=[[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]).measure == pytest.approx(1)
    assert len(make(SQUARE, quad=[[0, 1, 2, 2], [0, 0, 2, 3]]).cells) == 2


@pytest.mark.parametrize("start", range(6))
def test_polygons_and_quadrilaterals_need_not_be_convex(make, start):
    ell = make([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], polygon=[np.roll(range(6), start)])
    dart = make([(0, 0), (2, 1), (0, 2), (1, 1)], quad=[np.roll(range(4), start)])
    assert (ell.measure, dart.measure, dart.kind) == (pytest.approx(3), pytest.approx(1), "triangle")


def bent(x):
    """Stretches x by 1 + 0.3 y, and shears it by a parabola."""
    x = np.array(x, float)
    x[:, 0] = x[:, 0] * (1 + 0.3 * x[:, 1]) + 0.2 * x[:, 1] ** 2
    return x


def lattice(corners, order, keep):
    """The corners, then the other nodes of an order in a shuffled numbering: those on edges come first."""
    nodes = [x for x in product(np.arange(order + 1) / order, repeat=len(corners[0])) if keep(*x) and x not in corners]
    return np.array([*corners, *np.random.default_rng(0).permutation(nodes)])


def on_edge(*x):
    return sum(0 < t < 1 for t in x) == 1


@pytest.mark.parametrize(
    ("name", "corners", "order", "keep", "measure"),
    [
        ("triangle6", SQUARE[[0, 1, 3]], 2, lambda x, y: x + y <= 1, 1.1 / 2),
        ("triangle9", SQUARE[[0, 1, 3]], 3, lambda x, y: x + y <= 1 and (x, y) != (1 / 3, 1 / 3), 1.1 / 2),
        ("quad8", SQUARE, 2, on_edge, 1.15),
        ("quad9", SQUARE, 2, lambda *x: True, 1.15),
        ("quad12", SQUARE, 3, on_edge, 1.15),
        ("tetra10", CUBE[[0, 1, 3, 4]], 2, lambda *x: sum(x) <= 1, 1.075 / 6),
        ("hexahedron20", CUBE, 2, on_edge, 1.15),
        ("hexahedron27", CUBE, 2, lambda *x: True, 1.15),
        ("wedge18", CUBE[[0, 1, 3, 4, 5, 7]], 2, lambda x, y, z: x + y <= 1, 1.1 / 2),
        (
            "wedge15",
            CUBE[[0, 1, 3, 4, 5, 7]],
            2,
            lambda x, y, z: x + y <= 1 and not (z == 0.5 and 0.5 in (x, y)),
            1.1 / 2,
        ),
    ],
)
def test_curved_cells_keep_their_geometry_in_any_numbering(make, name, corners, order, keep, measure):
    nodes = lattice(list(map(tuple, corners)), order, keep)
    mesh = make(bent(nodes), **{name: [range(len(nodes))]})
    assert mesh.measure == pytest.approx(measure)  # ∫ 1 + 0.3 y
    assert says(mesh, "reduced") == (name in ("triangle9", "quad8", "quad12", "hexahedron20", "wedge15"))


def test_a_cubic_arc_is_reduced_through_its_own_midpoint(make):
    t = np.array([0, 1, 1 / 3, 2 / 3])
    assert np.allclose(make(np.column_stack([t, t**3]), line4=[range(4)]).midpoints, [0.5, 0.125])


def test_two_arcs_between_the_same_ends_are_not_copies(make):
    assert len(make([(-1, 0), (1, 0), (0, 1), (0, -1)], line3=[[0, 1, 2], [0, 1, 3]]).cells) == 2


def test_quadratic_cells_that_are_straight_become_linear(make):
    assert make([(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)], triangle6=[range(6)]).midpoints is None


def test_coincident_nodes_are_kept_with_a_warning():
    source = meshio.Mesh(SQUARE[[0, 1, 2, 0, 2, 3]], {"triangle": [[0, 1, 2], [3, 4, 5]]})
    with pytest.warns(FemgrassWarning, match="2 nodes are coincident"):
        assert load_mesh(source).components == 2


def test_hanging_nodes_are_refused(make):
    with pytest.raises(InputError, match=r"1 hanging nodes, one at \(0.5, 0.5\)"):
        make([*SQUARE, (0.5, 0.5)], triangle=[[0, 1, 2], [0, 4, 3], [4, 2, 3]])
    beside = [(1, 0.5, 0), (1, 0.5, 1), *[(2, y, z) for z in (0, 1) for y in (0, 0.5, 1)]]
    with pytest.raises(InputError, match="2 hanging nodes"):
        make([*CUBE, *beside], hexahedron=[range(8), [1, 10, 11, 8, 5, 13, 14, 9], [8, 11, 12, 2, 9, 14, 15, 6]])
    with pytest.raises(InputError, match="1 hanging nodes"):
        make(
            [*CUBE[[0, 1, 3, 4]], (0, 0, -1), (0.3, 0.3, 0)], tetra=[range(4), [0, 1, 5, 4], [1, 2, 5, 4], [2, 0, 5, 4]]
        )


def test_bodies_that_touch_without_matching_get_a_notice(make):
    mesh = make([*SQUARE, *(SQUARE / 2 + (1, 0.25))], quad=[range(4), range(4, 8)])
    assert says(mesh, "2 hanging nodes")


def test_faces_cut_along_different_diagonals_are_refused(make):
    with pytest.raises(InputError, match="different diagonals"):
        make([*CUBE, (0.5, 0.5, 2)], hexahedron=[range(8)], tetra=[[4, 5, 7, 8], [5, 6, 7, 8]])


def test_cells_of_zero_size_are_dropped_where_that_opens_no_crack(make):
    mesh = make([*SQUARE, (0.5, 0)], triangle=[*HALVES, [0, 4, 1], [2, 2, 3]])
    assert len(mesh.cells) == 2
    assert says(mesh, "2 cells of zero size")
    with pytest.raises(InputError, match=r"inside the mesh have zero size, one at \(0.5, 0.5\)"):
        make([*SQUARE, (0.5, 0.5)], triangle=[[0, 1, 2], [0, 2, 4], [0, 4, 3], [4, 2, 3]])
    with pytest.raises(InputError, match="every cell has zero size"):
        make(CUBE, tetra=[range(4)])


def test_tangled_cells_are_refused(make):
    with pytest.raises(InputError, match="tangled"):
        make(SQUARE, quad=[[0, 1, 3, 2]])
    with pytest.raises(InputError, match="tangled"):
        make(CUBE, hexahedron=[[0, 1, 3, 2, 4, 5, 7, 6]])


def test_cells_folded_over_their_neighbours_get_a_notice(make):
    assert says(make([*SQUARE, (1.2, 0.5)], triangle=[[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]), "overlap")


def test_lower_cells_that_are_not_on_the_mesh_get_a_notice(make):
    mesh = make([*SQUARE, (2, 2)], {"cell_sets": {"beam": [[], [0]]}}, triangle=HALVES, line=[[2, 4], [1, 3], [0, 1]])
    assert says(mesh, "2 line cells are not sides")
    with pytest.raises(InputError, match="nothing in the mesh belongs to 'beam'"):
        mesh.part("beam")


def test_a_set_of_nodes_names_what_it_spans(make, length):
    grid = box([(0, 2)] * 2, 2)
    x, y = grid.points.T
    sets = {"corner": (x == 0) | (y == 2), "inner": x == 1, "point": (x == 1) & (y == 1)}
    mesh = refine(
        make(grid.points, {"point_sets": {n: np.flatnonzero(s) for n, s in sets.items()}}, triangle=grid.cells)
    )
    assert [length(mesh, mesh.part(name).facets) for name in sets] == [4, 2, 0]
    assert mesh.points[mesh.part("point").vertices].tolist() == [[1, 1]]


def test_any_order_of_a_tetrahedron_gives_its_volume(make):
    assert {make(CUBE[[0, 1, 3, 4]], tetra=[order]).measure for order in permutations(range(4))} == {1 / 6}


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (SQUARE, {"triangle": [[0, 1, 4]]}, "not among the 4"),
        (SQUARE, {"triangle": [[0, 1, -1]]}, "not among the 4"),
        (SQUARE, {"triangle": [[0.0, 1, 2]]}, "node numbers"),
        (SQUARE, {"triangle": [[0, 1]]}, "cannot have 2 nodes"),
        (SQUARE, {"tetra": [range(4)]}, "2 coordinates"),
        (SQUARE, {"vertex": [[0]]}, "only points"),
        (SQUARE, {}, "only points"),
        (SQUARE + np.nan, {"triangle": HALVES}, "not numbers"),
        (SQUARE * 1e200, {"triangle": HALVES}, "beyond"),
        (SQUARE * 1e-200, {"triangle": HALVES}, "another unit"),
    ],
)
def test_bad_arrays_are_refused(make, points, cells, cause):
    with pytest.raises(InputError, match=cause):
        make(points, **cells)


def test_other_objects_are_refused():
    with pytest.raises(InputError, match="not a list"):
        load_mesh([1, 2])

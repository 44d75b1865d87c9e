import gzip
import struct
from itertools import product
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.mesh.load import load_mesh

OCTAHEDRON = np.concatenate([np.eye(3), -np.eye(3)])[list(product((0, 3), (1, 4), (2, 5)))]
SAMPLES = Path(__file__).parent / "samples"


def stl(triangles):
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *np.ravel(corners), 0) for corners in triangles)
    return b"solid, though binary".ljust(80) + struct.pack("<I", len(triangles)) + facets


def obj(triangles):
    return "".join("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f -3 -2 -1\n" for corners in triangles)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
@pytest.mark.parametrize("write", [stl, obj])
def test_seams_that_miss_by_round_off_are_welded(read, write, unit):
    noise = np.random.default_rng(0).uniform(-2e-7, 2e-7, OCTAHEDRON.shape)
    mesh = read(f"a.{write.__name__}", write(unit * (OCTAHEDRON + noise)))
    assert (len(mesh.points), len(mesh.boundary.cells)) == (6, 0)
    assert "welded" in mesh.notices[0]


@pytest.mark.parametrize("write", [stl, obj])
def test_a_real_gap_is_not_welded(read, write):
    assert read(f"a.{write.__name__}", write([*OCTAHEDRON[:4], *(OCTAHEDRON[4:] - (1e-3, 0, 0))])).components == 2


@pytest.mark.parametrize("with_cap", [False, True])
def test_t_junctions_on_seams_are_closed(read, with_cap):
    a, b, c = OCTAHEDRON[0]
    middle = (a + b) / 2
    mesh = read("a.stl", stl([*OCTAHEDRON[1:], (a, middle, c), (middle, b, c), *[(a, middle, b)] * with_cap]))
    assert (len(mesh.cells), len(mesh.boundary.cells)) == (10, 0)
    assert mesh.measure == pytest.approx(4 * np.sqrt(3))


def test_polylines_of_obj_are_curves(read):
    assert read("a.obj", "v 0 0 0\nv 1 0 0\nv 1 0 2\nl 1 2 \\\n3\n").measure == 3


def test_triangle_and_tetgen_pairs_keep_regions_and_markers(read, tmp_path):
    (tmp_path / "a.1.ELE").write_text("2 3 1\n0 0 1 2 5\n1 0 2 3 6 # A comment\n", "utf-16")
    (tmp_path / "a.1.edge").write_text("2 1\n0 0 1 9\n1 0 2 0\n")
    mesh = read("a.1.node", "# A comment\n4\t2 0 1\n0 0 0 1\n1 1 0 1\n2 1 1 1\n3 0 1 1\n")
    assert (mesh.measure, mesh.names) == (1, ["5", "6", "9"])
    assert (mesh.part("6").cells.tolist(), sorted(mesh.part("9").facets[0])) == ([1], [0, 1])


def test_med_families_become_names_with_their_accents(tmp_path):
    source = meshio.Mesh(
        [(0.0, 0), (1, 0), (1, 1), (0, 1)],
        {"line": [[0, 1]], "triangle": [[0, 1, 2], [0, 2, 3]]},
        cell_data={"cell_tags": [[-3], [-1, -2]]},
        point_data={"point_tags": [0, 0, 1, 0]},
    )
    source.cell_tags, source.point_tags = {-1: ["all"], -2: ["all", "upper"], -3: ["side"]}, {1: ["tip"]}
    meshio.write(tmp_path / "a.med", source)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        families = file["FAS/mesh/ELEME"]
        side = next(family for family in families.values() if family.attrs["NUM"] == -3)
        side["GRO/NOM"][0] = np.frombuffer("côté".encode().ljust(80), np.int8)
        families.create_group("without groups").attrs["NUM"] = -4
    mesh = load_mesh(tmp_path / "a.med")
    assert (mesh.part("all").cells.tolist(), mesh.part("upper").cells.tolist()) == ([0, 1], [1])
    assert (sorted(mesh.part("côté").facets[0]), mesh.part("tip").vertices.tolist()) == ([0, 1], [2])


def test_netgen_gives_one_name_to_several_numbers_in_its_newest_layout(read, length):
    text = (SAMPLES / "plate.vol").read_text("utf-8").replace("1\n1 côté", "2\n1\twall\n2\twall")
    edges = "edgesegmentsgi3\n2\n4 1 -1 -1 0 1 0\n1 2 -1 -1 0 1 1"
    mesh = read("a.vol", text.replace("edgesegmentsgi2\n1\n1 0 4 1 -1 -1 0 0 1 0 1 1", edges))
    assert length(mesh, mesh.part("wall").facets) == 3.5


def test_text_keeps_its_digits_where_the_header_says_float(read):
    for name in ("plate.vtk", "plate.ply", "plate.mesh"):
        assert read(name, (SAMPLES / name).read_text("utf-8").replace("2.5", "2.123456789")).points.max() == 2.123456789


def test_numbers_of_materials_become_names_and_other_fields_do_not(read):
    fields = "".join(
        f"SCALARS {name} int\nLOOKUP_TABLE default\n{values}\n"
        for name, values in [("id", "7 8"), ("MaterialIDs", "0 3")]
    )
    mesh = read("a.vtk", (SAMPLES / "plate.vtk").read_text("utf-8") + "CELL_DATA 2\n" + fields)
    assert (mesh.names, mesh.cell_data["id"].tolist()) == (["0", "3"], [7, 8])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n"),
        ("a.inp", "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element,type=CPS3\n1,1,2,3\n2,1,3,4\n"),
    ],
)
def test_a_cut_at_a_line_end_is_suspected_where_points_are_left_over(read, name, text):
    assert not read(name, text).notices
    assert "may be truncated" in read(name, text[:-8]).notices[0]


def test_parts_that_no_instance_places_are_pointed_out(read):
    part = "*Part,name={0}\n*Node\n1,{0},0\n2,{0},1\n3,{0}.5,1\n*Element,type=CPS3\n1,1,2,3\n*End Part\n"
    assert "no *INSTANCE places the 2 parts" in read("a.inp", part.format(1) + part.format(2)).notices[0]


@pytest.mark.parametrize("first", ["# Saved in C:\\models\\", "mtllib C:\\models\\"])
def test_a_windows_path_does_not_swallow_a_vertex_of_obj(read, first):
    assert read("a.obj", f"{first}\nv 0 0 0\nv 1 0 0\nv 0 1 0\nv 5 5 0\nf 1 2 3\n").measure == 0.5


def test_long_attributes_of_tetgen_stay_apart_and_no_other_file_stands_in_for_a_packed_one(read, tmp_path):
    (tmp_path / "a.ele").write_text("2 3 1\n0 0 1 2 1000001\n1 0 2 3 1000002\n")
    assert read("a.node", "4 2 0 0\n0 0 0\n1 1 0\n2 1 1\n3 0 1\n").names == ["1000001", "1000002"]
    with pytest.raises(InputError, match="unpack them first"):
        read("a.node.gz", gzip.compress(b"4 2 0 0\n0 0 0\n1 2 0\n2 2 2\n3 0 2\n"))


def test_a_name_without_a_suffix_is_asked_for_one(read):
    with pytest.raises(InputError, match="this name has none"):
        read("mesh", "v 0 0 0\n")

import gzip
import struct
import sys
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


def ply(triangles):
    count, points = len(triangles), np.reshape(triangles, (-1, 3))
    header = f"ply\nformat ascii 1.0\nelement vertex {3 * count}\n" + "".join(f"property float {x}\n" for x in "xyz")
    header += f"element face {count}\nproperty list uchar int vertex_indices\nend_header\n"
    faces = "".join(f"3 {n} {n + 1} {n + 2}\n" for n in range(0, 3 * count, 3))
    return header + "".join(f"{x} {y} {z}\n" for x, y, z in points) + faces


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
@pytest.mark.parametrize("write", [stl, obj, ply])
def test_seams_that_miss_by_round_off_are_welded(read, write, unit):
    noise = np.random.default_rng(0).uniform(-2e-7, 2e-7, OCTAHEDRON.shape)
    mesh = read(f"a.{write.__name__}", write(unit * (OCTAHEDRON + noise)))
    assert (len(mesh.points), len(mesh.boundary.cells)) == (6, 0)
    assert "welded" in mesh.notices[0]


@pytest.mark.parametrize("write", [stl, obj, ply])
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
    assert "check that it is complete" in read(name, text[:-8]).notices[0]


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


@pytest.mark.parametrize(("order", "word"), [("<", "little"), (">", "big")])
def test_binary_ply_may_have_any_elements_and_properties_in_any_order(read, order, word):
    header = (
        f"ply\nformat binary_{word}_endian 1.0\nelement face 2\nproperty short quality\nproperty list uchar float uv\n"
        "property list ushort uint32 vertex_index\nelement camera 1\nproperty double zoom\nelement vertex 5\n"
        "property uint8 red\nproperty float64 y\nproperty list int char tags\nproperty float x\nend_header\n"
    )
    faces = struct.pack(f"{order}hB2fH4I hBH3I d", -7, 2, 0.5, 0.5, 4, 0, 1, 2, 3, 9, 0, 3, 1, 4, 2, 1.5)
    corners = enumerate([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)])
    vertices = b"".join(struct.pack(f"{order}Bdi{n}bf", 10 * n, y, n, *[1] * n, x) for n, (x, y) in corners)
    mesh = read("a.ply", header.encode() + faces + vertices)
    assert (mesh.measure, sorted(mesh.cell_data["quality"])) == (1.5, [-7, -7, 9])
    assert mesh.point_data["red"].tolist() == [0, 10, 20, 30, 40]


def test_strips_of_ply_are_triangles(read):
    text = (SAMPLES / "plate.ply").read_text("utf-8").replace("face 2", "tristrips 1").replace("_index", "_indices")
    assert read("a.ply", text.replace("3 0 1 2 255\n3 0 2 3 255", "8 0 1 3 -1 1 2 3 -1 255")).measure == 2.5


def test_gifti_and_freesurfer_surfaces_are_read(read, tmp_path):
    import nibabel

    points = np.concatenate([np.eye(3), -np.eye(3)]).astype(np.float32)
    triangles = np.array(list(product((0, 3), (1, 4), (2, 5))), np.int32)
    array = nibabel.gifti.GiftiDataArray
    depth = array(points[:, 2], "shape", meta={"Name": "depth"})
    image = nibabel.GiftiImage(darrays=[array(points, "pointset"), array(triangles, "triangle"), depth])
    nibabel.freesurfer.write_geometry(tmp_path / "lh.smoothwm", points, triangles)
    for mesh in (load_mesh(tmp_path / "lh.smoothwm"), gifti := read("a.surf.gii", image.to_bytes())):
        assert (mesh.measure, len(mesh.boundary.cells)) == (pytest.approx(4 * np.sqrt(3)), 0)
    assert np.array_equal(gifti.point_data["depth"], gifti.points[:, 2])

    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thickness", points[:, 0])
    with pytest.raises(InputError, match=r"such as lh\.white"):
        load_mesh(tmp_path / "lh.thickness")
    with pytest.raises(InputError, match="values but no surface"):
        read("a.shape.gii", nibabel.GiftiImage(darrays=[depth]).to_bytes())
    with pytest.raises(InputError, match="file is truncated"):
        read("lh.white", (tmp_path / "lh.smoothwm").read_bytes()[:-5])


def test_without_nibabel_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(InputError, match="extra 'brain'"):
        read("a.gii", "<GIFTI/>")


def test_netgen_segments_may_take_two_lines_or_be_named_by_their_descriptors(read, length):
    text = (SAMPLES / "plate.vol").read_text("utf-8")
    mesh = read("a.vol", text.replace("1 0 4 1 -1 -1 0 0", "1 0 4 1\n-1 -1 0 0"))
    assert length(mesh, mesh.part("côté").facets) == 1
    edges = (
        "edgesegmentsgi3\n1\n1 2 -1 -1 0 1 1\nedgedescriptors\n2\n1 1 0 0. 0. -1 1 0 default\n2 1 0 0. 0. -1 1 0 floor"
    )
    mesh = read("a.vol", text.replace("edgesegmentsgi2\n1\n1 0 4 1 -1 -1 0 0 1 0 1 1", edges))
    assert length(mesh, mesh.part("floor").facets) == 2.5


def test_the_domains_of_dolfin_become_names(read, tmp_path):
    """Side i lies opposite the i-th lowest vertex, in whatever order the file lists them."""
    sides = '<mesh_value_collection dim="1"><value cell_index="1" local_entity="1" value="7"/></mesh_value_collection>'
    text = (SAMPLES / "plate.xml").read_text("utf-8").replace('v0="0" v1="2" v2="3"', 'v0="2" v1="3" v2="0"')
    regions = '<dolfin><mesh_function dim="2"><entity index="0" value="4"/><entity index="1" value="5"/>'
    (tmp_path / "a_physical_region.xml").write_text(regions + "</mesh_function></dolfin>")
    mesh = read("a.xml", text.replace("</mesh>", f"<domains>{sides}</domains></mesh>"))
    assert (sorted(mesh.part("7").facets[0]), mesh.part("5").cells.tolist()) == ([0, 3], [1])


def test_cells_that_the_tables_of_meshio_lack_are_read_from_med(tmp_path):
    nodes = [(0.0, 0), (2, 0), (2, 2), (0, 2), (1, -0.3), (2, 1), (1, 2), (0, 1), (1, 1)]
    meshio.write(tmp_path / "a.med", meshio.Mesh(nodes, {"quad8": [range(8)]}))
    with h5py.File(tmp_path / "a.med", "r+") as file:
        cells = next(iter(file["ENS_MAA/mesh"].values()))["MAI"]
        cells.move("QU8", "QU9")
        del cells["QU9/NOD"]
        cells["QU9"].create_dataset("NOD", data=np.arange(1, 10)).attrs["NBR"] = 1
    assert load_mesh(tmp_path / "a.med").measure == pytest.approx(4 + 2 / 3 * 2 * 0.3)

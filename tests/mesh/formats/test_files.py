"""Every sample is the rectangle [0, 2.5] × [0, 1]."""

import gzip
import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import meshio
import numpy as np
import pytest

import femgrass
from femgrass.base.errors import InputError
from femgrass.mesh.box import box
from femgrass.mesh.formats.read import FORMATS
from femgrass.mesh.load import load_mesh

SAMPLES = {path.name: path.read_text("utf-8") for path in sorted((Path(__file__).parent / "samples").iterdir())}
NAMES = dict.fromkeys(["v2.msh", "v4.msh", "plate.inp"], ("all", "côté", "upper half")) | {
    "plate.vol": ("côté", "lower", "upper half"),
    "plate.mesh": ("1", "2", "7"),
    "plate.obj": ("all", "côté"),
    "plate.bdf": ("1", "2"),
    "plate.su2": ("côté",),
}
SAVED_AS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "no-break space": lambda text: text.replace(" ", "\xa0", 1).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
}
WRITERS = {
    "v22.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2"),
    "v40.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.0"),
    "v41.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1"),
    "ansys.msh": meshio.ansys.write,
    "v42.vtk": lambda path, mesh: meshio.vtk.write(path, mesh, "4.2"),
} | dict.fromkeys(
    ["a.vtk", "a.vtu", "a.med", "a.meshb", "a.stl", "a.ply", "a.avs", "a.lb8.ugrid", "a.tec"], meshio.write
)


def written(folder, name):
    """The rectangle as meshio writes it: in binary, where the format has that."""
    mesh = box([(0, 2.5), (0, 1)], 2)
    source = meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, int(name != "ansys.msh")))), {"triangle": mesh.cells})
    (meshio.stl.write if name == "a.stl" else WRITERS[name])(folder / name, source, *[True] * (name == "a.stl"))
    return (folder / name).read_bytes()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_reads_the_same_however_it_was_saved(read, name, capfd):
    for way, save in SAVED_AS.items():
        mesh = read(f"pièce {name.upper()}", save(SAMPLES[name]))
        assert (mesh.measure, len(mesh.boundary.cells), tuple(mesh.names)) == (
            pytest.approx(2.5),
            4,
            NAMES.get(name, ()),
        ), way
    assert read(f"{name}.GZ", gzip.compress(SAMPLES[name].encode())).measure == pytest.approx(2.5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["v2.msh", "v4.msh", "plate.inp", "plate.vol"])
def test_names_cover_the_right_cells_and_facets(read, name):
    mesh = read(name, SAMPLES[name])
    assert sorted(mesh.points[mesh.part("côté").facets[0]].tolist()) == [[0, 0], [0, 1]]
    assert sorted(mesh.points[mesh.cells[mesh.part("upper half").cells]][0].tolist()) == [[0, 0], [0, 1], [2.5, 1]]
    assert len(mesh.cells) == 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*SAMPLES, *WRITERS])
def test_a_truncated_file_is_refused_or_still_whole(read, tmp_path, name):
    """OBJ and Nastran need no counts and no end mark, so they can only tell that points were left without cells."""
    data = SAMPLES[name].encode() if name in SAMPLES else written(tmp_path, name)
    assert read(name, data).measure == pytest.approx(2.5)
    for size in range(1, len(data), 1 + len(data) // 40):
        try:
            mesh = read(name, data[:size])
        except InputError:
            continue
        assert mesh.measure == pytest.approx(2.5) or (name[-3:] in "obj bdf" and "no cell" in mesh.notices[0]), size


@pytest.mark.parametrize("count", [10**9, 10**12, 10**30])
@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("v2.msh", r"Nodes\n"),
        ("v2.msh", r"Elements\n"),
        ("v4.msh", r"Nodes\n2 "),
        ("v4.msh", r"Entities\n0 "),
        ("plate.vol", r"points\n"),
        ("plate.mesh", "Vertices "),
        ("plate.off", r"COFF\n"),
        ("plate.ply", "vertex "),
        ("plate.vtk", "POINTS "),
        ("plate.vtu", 'Points="'),
        ("plate.su2", "NPOIN= "),
    ],
)
def test_a_header_that_claims_too_much_is_refused_by_its_count(read, name, header, count):
    with pytest.raises(InputError, match=f"claims {count // 1000:,},00"):
        read(name, re.sub(rf"({header})\d+", rf"\g<1>{count}", SAMPLES[name], count=1))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", "", "is empty"),
        ("a.msh", "hello", r"no \$MeshFormat"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "gmsh FILE -save"),
        ("a.msh", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.step", "ISO-10303-21;", "truncated"),
        ("a.geo", "Point(1) = {0, 0, 0};", "never run"),
        ("a.unv", "-1", "export MED"),
        ("a.doc", "text", "convert it to one of .msh"),
        ("a.mesh", "MFEM mesh v1.0\n", "PrintVTK"),
        ("a.mesh", SAMPLES["plate.mesh"].replace("Triangles", "TrianglesP2"), "gmsh FILE -save"),
        ("a.inp", "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=S3\n1,1,2,3", "stops within a line"),
        ("a.xdmf", SAMPLES["plate.xdmf"].replace('"XML" Precision="4">', '"HDF">b.h5:/'), "'b.h5' is missing"),
        ("a.bdf", SAMPLES["plate.bdf"].replace("GRID,3,,", "GRID,3,5,"), "coordinate system 5 is used"),
        ("a.vtk", SAMPLES["plate.vtk"].replace("5\n5\n", "5\n42\n"), "Tetrahedralize"),
        ("a.vtk", "# vtk\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n", "memory"),
        ("a.ply", SAMPLES["plate.ply"].replace("element face", "element other"), "only points"),
        ("a.obj", SAMPLES["plate.obj"].replace("2.5", "2,5"), "not valid OBJ"),
        ("a.obj", SAMPLES["plate.obj"].replace("f 1/", "f 0/"), "not among the 4"),
        ("a.obj.gz", gzip.compress(b" " * 10**7), "unpacks to more"),
        ("a.node", "1 2 0 0\n1 0 0\n", r"cannot read .*a\.ele"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_cannot_be_read_gets_its_cause(read, name, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(name, content)
    assert name in str(refusal.value)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "no.msh", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            load_mesh(path)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("femgrass.mesh.formats.parsing.LARGEST_FILE", 100)
    with pytest.raises(InputError, match="the limit is 100"):
        read("a.msh", SAMPLES["v2.msh"])


def test_control_codes_in_a_file_do_not_reach_the_message(read):
    with pytest.raises(InputError) as refusal:
        read("a.vtk", SAMPLES["plate.vtk"].replace("CELLS", "\x1b]0;title\x07"))
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize("name", [*SAMPLES, *(name for name in WRITERS if "ugrid" not in name)])
def test_the_content_tells_the_format_where_the_suffix_does_not(read, tmp_path, name):
    data = SAMPLES[name].encode() if name in SAMPLES else written(tmp_path, name)
    for other in ("mesh.dat", "mesh.inp", "mesh.msh"):
        assert read(other, data).measure == pytest.approx(2.5), other
    assert read("mesh", gzip.compress(data)).measure == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("content", "way_out"),
    [
        ("# Created by COMSOL Multiphysics.\n\n0 1\n", "COMSOL.*as Nastran"),
        ("/COM,ANSYS RELEASE 19\n/PREP7\nNBLOCK,6,SOLID\n", "ANSYS.*export"),
        ("    -1\n  2411\n         1         1\n", "I-deas.*gmsh FILE"),
        ("MFEM mesh v1.0\n", "MFEM.*PrintVTK"),
        ('(0 "Fluent")\n(2 3)\n(13 (1 1 1 2 3)\n(\n1 2 3 1 0\n))\n', "Fluent.*ParaView"),
        ("*KEYWORD\n*NODE\n       1\n", "LS-DYNA.*export"),
    ],
)
@pytest.mark.parametrize("name", ["a", "a.dat", "a.mesh"])
def test_other_programs_files_are_known_by_their_content(read, name, content, way_out):
    with pytest.raises(InputError, match=way_out):
        read(name, content)


@pytest.mark.parametrize("suffix", [entry.suffixes.split()[0] for entry in FORMATS if callable(entry.reader)])
@pytest.mark.parametrize("content", [b"some words\nand more of them\n", bytes(range(256)) * 4], ids=["text", "binary"])
def test_a_file_of_another_kind_is_not_called_truncated(read, suffix, content):
    with pytest.raises(InputError) as refusal:
        read("a" + suffix, content)
    assert "truncated" not in str(refusal.value).partition(suffix)[2]


@pytest.mark.parametrize(
    "name", ["v2.msh", "plate.vol", "plate.vtu", "plate.xdmf", "plate.stl", "plate.ply", "plate.off"]
)
def test_a_file_that_is_cut_is_called_truncated(read, name):
    end = SAMPLES[name].rindex("\n", 0, -30) + 1
    for text in (SAMPLES[name][:end], SAMPLES[name][: end + 1]):
        with pytest.raises(InputError, match=": the file is truncated"):
            read(name, "# Generated by NETGEN\n" * (name == "plate.vol") + text)


def test_the_tables_of_meshio_stay_as_they_were():
    """In a process of its own, as other tests have imported the readers."""
    program = """
import copy, sys, meshio
def tables():
    items = [item for name, module in sys.modules.items() if name.startswith("meshio") for item in vars(module).items()]
    return [copy.copy(table) for name, table in items if type(table) is dict and not name.startswith("__")]
before = tables()
from femgrass.mesh.load import load_mesh
load_mesh(sys.argv[1])
assert tables() == before
"""
    subprocess.run([sys.executable, "-c", program, Path(__file__).parent / "samples/v4.msh"], check=True)


def test_one_file_holds_the_uses_of_meshio_s_private_names():
    private = re.compile(r"meshio[\w.]*\._|from meshio[\w.]* import .*\b_|\._read_")
    sources = Path(femgrass.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == ["meshio_internals.py"]


def test_a_cad_file_without_gmsh_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr("femgrass.mesh.cad.kernel.find_spec", lambda _: None)
    (path := tmp_path / "part.step").write_text("ISO-10303-21;\nEND-ISO-10303-21;\n")
    with pytest.raises(InputError, match=r"pip install.*cad"):
        load_mesh(path)

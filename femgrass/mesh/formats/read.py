"""Choose the reader of a file by its content and its suffix."""

import re
import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from femgrass.base.errors import InputError
from femgrass.base.files import decode, read_bytes
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.cad import read_cad
from femgrass.mesh.formats.cfd import read_fluent, read_su2, read_tecplot
from femgrass.mesh.formats.decks.abaqus import read_abaqus
from femgrass.mesh.formats.decks.nastran import read_nastran
from femgrass.mesh.formats.dolfin import read_dolfin
from femgrass.mesh.formats.exodus import read_exodus
from femgrass.mesh.formats.gmsh import read_gmsh
from femgrass.mesh.formats.libraries import meshio_read, on_disk, parser_errors
from femgrass.mesh.formats.med import read_med
from femgrass.mesh.formats.medit import read_medit
from femgrass.mesh.formats.netgen import read_netgen
from femgrass.mesh.formats.parsing import TRUNCATED, size_limit, text_of
from femgrass.mesh.formats.surfaces.brain import read_freesurfer, read_gifti
from femgrass.mesh.formats.surfaces.obj_off import read_obj, read_off
from femgrass.mesh.formats.surfaces.ply import read_ply
from femgrass.mesh.formats.surfaces.stl import is_binary_stl, read_stl
from femgrass.mesh.formats.tetgen import read_tetgen
from femgrass.mesh.formats.vtk.legacy import read_vtk
from femgrass.mesh.formats.vtk.xml import read_vtk_xml
from femgrass.mesh.formats.xdmf import read_xdmf
from femgrass.mesh.raw import RawMesh

Reader = Callable[[bytes, Path], RawMesh]

_HEAD = 2**18  # Bytes in which a format must show itself. A deck may begin with thousands of lines of control.
_MOST_INFLATION = 100  # Meshes shrink about fivefold.


class Format(NamedTuple):
    name: str
    suffixes: str
    signature: str | None
    """A pattern that the start of such a file holds. ^ is the start of a line."""
    reader: Reader | str
    """For a format that cannot be read, the way out."""


def _by_meshio(module: str) -> Reader:
    """A format whose reader opens the file itself, and may look at its name."""

    def reader(data: bytes, path: Path) -> RawMesh:
        is_text = decode(data[:64]).translate(dict.fromkeys(b"\t\n\xa0")).isprintable()
        name = "mesh.meshb" if module == "medit" else path.name.lower()
        with on_disk(text_of(data).encode() if is_text else data, name) as copy:
            return from_meshio(import_module(f"meshio.{module}").read(str(copy)))

    return reader


_MODELS = (
    Format("STEP", ".step .stp", r"\AISO-10303-21", lambda data, _: read_cad(data, ".step")),
    Format("IGES", ".iges .igs", r"\A.{0,72}S[ 0]{6}1 *$", lambda data, _: read_cad(data, ".iges")),
    Format("BREP", ".brep .brp", r"^CASCADE Topology V", lambda data, _: read_cad(data, ".brep")),
)
_EXPORT = "export the mesh from its program as .inp, .bdf or .med"
FORMATS = (  # Where a file fits several, the first wins.
    Format("Gmsh", ".msh .msh2 .msh4", r"^ *\$MeshFormat", lambda data, _: read_gmsh(data)),
    Format("VTU", ".vtu .vtp", r"<VTKFile\b", lambda data, _: read_vtk_xml(data)),
    Format("VTK", ".vtk", r"\A# *vtk", lambda data, _: read_vtk(data)),
    Format("XDMF", ".xdmf .xmf", r"<Xdmf\b", read_xdmf),
    Format("DOLFIN XML", ".xml", r"<dolfin\b", read_dolfin),
    Format("GIfTI", ".gii", r"<GIFTI\b", read_gifti),
    Format("FreeSurfer", ".pial .white .inflated", r"\A\xff\xff[\xfd-\xff]", lambda data, _: read_freesurfer(data)),
    Format("MED", ".med .rmed", r"\A.HDF(?s:.*)ENS_MAA", lambda data, _: read_med(data)),
    Format("Exodus", ".e .exo .ex2 .g .gen", r"\A(CDF|.HDF)(?s:.*)num_el_blk", lambda data, _: read_exodus(data)),
    Format("Netgen", ".vol", r"^mesh3d\s", lambda data, _: read_netgen(data)),
    Format("Medit", ".mesh", r"^ *MeshVersionFormatted", lambda data, _: read_medit(data)),
    Format("Medit", ".meshb", r"\A\x01\0\0\0[\x01-\x04]\0\0\0\x03\0\0\0", _by_meshio("medit")),
    Format("PLY", ".ply", r"\Aply\s", lambda data, _: read_ply(data)),
    Format("STL", ".stl", r"\Asolid.*\n\s*facet\s", lambda data, _: read_stl(data)),
    Format("OFF", ".off", r"\A(#.*\n\s*+)*+(ST)?C?N?OFF\s*[#\d]", lambda data, _: read_off(data)),
    Format("LS-DYNA", ".k .key .dyn", r"^\*KEYWORD", _EXPORT),
    Format("Abaqus", ".inp", r"^ *\* *(NODE|ELEMENT|HEADING|PART|INCLUDE) *(,|$)", read_abaqus),
    Format("Nastran", ".bdf .nas .fem .dat", r"^ *(BEGIN +BULK|CEND\b)|^GRID\*? *[, ] *\d", read_nastran),
    Format("Tecplot", ".tec .dat", r"^ *(ZONE\b.*=|VARIABLES *=)", lambda data, _: read_tecplot(data)),
    Format("SU2", ".su2", r"^ *NDIME *=", lambda data, _: read_su2(data)),
    Format("Fluent", ".msh", r"\A\( *\d+ ", lambda data, _: read_fluent(data)),
    Format("OBJ", ".obj", r"^v( +[-+.\de]+){3}", lambda data, _: read_obj(data)),
    Format(
        "AVS-UCD",
        ".avs .ucd",
        r"\A(#.*\n\s*+)*+\d+( +\d+){4} *\n *\d+( +\S+){3} *$",
        lambda data, _: from_meshio(meshio_read("avsucd", text_of(data))),
    ),
    *_MODELS,
    Format("TetGen", ".node .ele", None, lambda _, path: read_tetgen(path)),
    Format("UGRID", ".ugrid", None, _by_meshio("ugrid")),
    Format("MSH 1", "", r"\A\$NOD\b", "convert it: gmsh FILE -save -format msh41 -o new.msh"),
    Format("MFEM", "", r"\AMFEM ", "write the mesh with Mesh::PrintVTK or mesh-explorer"),
    Format(
        "COMSOL", ".mph .mphtxt .mphbin", r"^# Created by COMSOL|^4 Mesh # class", "export the mesh as Nastran, .nas"
    ),
    Format("ANSYS", ".cdb", r"^ *(/PREP7|NBLOCK *,|/COM, *ANSYS)", "export the mesh as Nastran or Abaqus input"),
    Format(
        "I-deas",
        ".unv",
        r"\A-1 *\n *\d+ *$",
        "export MED from Salome, or convert it: gmsh FILE -save -o new.msh",
    ),
    Format("FreeFEM", "", r"\A\d+ +\d+ +\d+ *\n *(\S+ +){2}\d+ *$", "save the mesh under a name that ends in .mesh"),
    Format(".geo", ".geo", None, "they are programs, and are never run; if you trust it: gmsh -3 FILE -o new.msh"),
    Format("such", ".x_t .x_b .sat .fcstd .sldprt .ipt .f3d", None, "export the model as STEP"),
    Format(
        "such",
        ".vti .vtr .vts .vtm .pvtu .pvd .cgns .foam .case",
        None,
        "open it in ParaView, apply Merge Blocks and save it as .vtu",
    ),
    Format(
        "such", ".glb .gltf .fbx .dae .3mf .3ds .blend", None, "export it as .obj or .stl, from Blender for example"
    ),
    Format("such", ".cae .odb .hdf", None, _EXPORT),
    Format("such", ".f3grid .mdpa .post .dato .h5m .wkt", None, "convert it and check it: meshio convert FILE new.vtu"),
    Format("HDF5", ".h5", None, "give the .xdmf file that describes it"),
)


def read(path: Path, size: float | None = None) -> RawMesh:
    """The raw mesh in a file, which may be compressed with gzip. `size` is that of a CAD model's cells."""
    data = read_bytes(path, size_limit())
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh; fetch that with: git lfs pull")
    if path.name.lower().endswith((".node.gz", ".ele.gz")):
        raise InputError("the two files of a TetGen mesh cannot be read from gzip; unpack them first")
    if data.startswith(b"\x1f\x8b\x08"):
        data = _inflated(data)
    if path.suffix.lower() == ".gz":
        path = path.with_suffix("")
    name, suffixes, _, reader = found = recognise(data, path.suffix.lower())
    if isinstance(reader, str):
        raise InputError(f"{name} files cannot be read: {reader}")
    if found in _MODELS:
        return read_cad(data, suffixes.split()[0], size)
    if size is not None:
        raise InputError("size is for STEP, IGES and BREP files; this is a mesh, which can be refined")
    notices: list[str] = []
    with parser_errors(name, notices):
        raw = reader(data, path)
    raw.notices += notices
    return raw


def recognise(data: bytes, suffix: str) -> Format:
    """The format that both the suffix and the content fit; else the one that the content fits; else the suffix's."""
    # The file may be binary, and mending each stray byte would take longer than reading it.
    head = data[:_HEAD].decode("latin-1") if data.startswith(b"\xff\xff") else decode(data[:_HEAD], "surrogateescape")
    head = head.replace("\xa0", " ").replace("\udca0", " ").expandtabs(1).lstrip()
    named = [entry for entry in FORMATS if suffix in entry.suffixes.split()]
    for entry in (*named, *FORMATS):
        if entry.name == "STL" and is_binary_stl(data):
            return entry
        if entry in named if entry.signature is None else re.search(entry.signature, head, re.I | re.M):
            return entry
    if len(named) == 1 or suffix == ".msh":
        return named[0]
    known = " ".join(
        entry.suffixes.split()[0] for entry in FORMATS if callable(entry.reader) and entry.name != "Fluent"
    )
    raise InputError(f"neither the content nor the suffix is that of a known mesh; convert it to one of {known}")


def _inflated(data: bytes) -> bytes:
    limit = min(size_limit(), 10**6 + _MOST_INFLATION * len(data))
    inflater = zlib.decompressobj(wbits=31)
    try:
        content = inflater.decompress(data, limit)
    except zlib.error:
        raise InputError("this is not a sound gzip file") from None
    if not inflater.eof and len(content) < limit:
        raise InputError(f"{TRUNCATED}: its gzip stream has no end")
    if not inflater.eof or inflater.unused_data.strip(b"\0"):
        raise InputError(f"the file has several members or unpacks to more than {limit:,} bytes; unpack it first")
    return content

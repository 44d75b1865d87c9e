"""Choose the reader of a file by its suffix."""

import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from femgrass.base.errors import InputError
from femgrass.base.files import decode, read_bytes
from femgrass.base.memory import memory_limit
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats import meshers, scans, vtk
from femgrass.mesh.formats.abaqus import read_abaqus
from femgrass.mesh.formats.exodus import read_exodus
from femgrass.mesh.formats.gmsh import read_gmsh
from femgrass.mesh.formats.parsing import (
    LARGEST_FILE,
    TRUNCATED,
    meshio_read,
    on_disk,
    parser_errors,
    require_whole,
    text_of,
)
from femgrass.mesh.formats.plain import read_obj, read_off, read_tetgen
from femgrass.mesh.raw import RawMesh

Reader = Callable[[bytes, Path], RawMesh]


def _msh(data: bytes, _: Path) -> RawMesh:
    start = decode(data[:256]).lstrip()
    if start.startswith("$NOD"):
        raise InputError("MSH 1 is not supported; convert it: gmsh FILE -save -format msh41 -o new.msh")
    return meshers.read_ansys(data) if start.startswith("(") else read_gmsh(data)


def _named(module: str) -> Reader:
    """A format whose reader opens the file itself, and may look at its name."""

    def reader(data: bytes, path: Path) -> RawMesh:
        is_text = decode(data[:64]).translate(dict.fromkeys(b"\t\n\xa0")).isprintable()
        with on_disk(text_of(data).encode() if is_text else data, path.name.lower()) as copy:
            return from_meshio(import_module(f"meshio.{module}").read(str(copy)))

    return reader


FORMATS: tuple[tuple[str, str, Reader], ...] = (
    ("Gmsh", ".msh .msh2 .msh4", _msh),
    ("Abaqus", ".inp", read_abaqus),
    ("MED", ".med", lambda data, _: meshers.read_med(data)),
    ("VTU", ".vtu", lambda data, _: vtk.read_vtu(data)),
    ("VTK", ".vtk", lambda data, _: vtk.read_vtk(data)),
    ("XDMF", ".xdmf .xmf", vtk.read_xdmf),
    ("Netgen", ".vol", lambda data, _: meshers.read_netgen(data)),
    ("Medit", ".mesh", lambda data, _: meshers.read_medit(data)),
    ("Medit", ".meshb", _named("medit")),
    ("Nastran", ".bdf .nas .fem", lambda data, _: meshers.read_nastran(data)),
    ("STL", ".stl", lambda data, _: scans.read_stl(data)),
    ("PLY", ".ply", lambda data, _: scans.read_ply(data)),
    ("OBJ", ".obj", lambda data, _: require_whole(read_obj(data), data)),
    ("OFF", ".off", lambda data, _: read_off(data)),
    ("TetGen", ".node .ele", lambda _, path: read_tetgen(path)),
    ("Exodus", ".e .exo .ex2", lambda data, _: read_exodus(data)),
    ("DOLFIN XML", ".xml", _named("dolfin")),
    ("SU2", ".su2", lambda data, _: meshers.read_su2(data)),
    ("AVS-UCD", ".avs", lambda data, _: from_meshio(meshio_read("avsucd", text_of(data)))),
    ("UGRID", ".ugrid", _named("ugrid")),
    ("Tecplot", ".tec .dat", lambda data, _: meshers.read_tecplot(data)),
)
_ADVICE = (
    (
        ".step .stp .iges .igs .brep .geo .x_t .sat .fcstd",
        "this is geometry, not a mesh; mesh it: gmsh -3 FILE -o new.msh",
    ),
    (".unv", "meshio cannot read I-deas files; export MED from Salome, or convert it: gmsh FILE -save -o new.msh"),
    (
        ".vtp .vti .vtr .vts .vtm .pvtu .pvd .cgns .foam .case",
        "open it in ParaView, apply Merge Blocks and save it as .vtu",
    ),
    (".glb .gltf .fbx .dae .3mf .3ds .blend", "export it as .obj or .stl, from Blender or MeshLab for example"),
    (".cae .odb .cdb .mph .mphtxt .hdf", "export the mesh from its program as .inp, .bdf or .med"),
    (".f3grid .mdpa .post .dato .h5m .wkt", "convert it and check the result: meshio convert FILE new.vtu"),
    (".h5", "give the .xdmf file that describes it"),
)


def read(path: Path) -> RawMesh:
    """The raw mesh in a file, which may be compressed with gzip."""
    limit = min(LARGEST_FILE, memory_limit() // 12)  # Parsing text takes about so many times its size.
    data = read_bytes(path, limit)
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh; fetch that with: git lfs pull")
    if path.name.lower().endswith((".node.gz", ".ele.gz")):
        raise InputError("the two files of a TetGen mesh cannot be read from gzip; unpack them first")
    if path.suffix.lower() == ".gz":
        data, path = _inflated(data, limit), path.with_suffix("")
    suffix = path.suffix.lower()
    for name, suffixes, reader in FORMATS:
        if suffix in suffixes.split():
            notices: list[str] = []
            with parser_errors(name, notices):
                raw = reader(data, path)
            raw.notices += notices
            return raw
    known = " ".join(suffixes.split()[0] for _, suffixes, _ in FORMATS)
    if not suffix:
        raise InputError(f"the suffix picks the format, and this name has none; end it in one of {known}")
    advice = next((text for suffixes, text in _ADVICE if suffix in suffixes.split()), f"convert it to one of {known}")
    raise InputError(f"files of type {suffix!r} cannot be read: {advice}")


def _inflated(data: bytes, limit: int) -> bytes:
    limit = min(limit, 10**6 + 100 * len(data))  # Meshes shrink about fivefold.
    inflater = zlib.decompressobj(wbits=31)
    try:
        content = inflater.decompress(data, limit)
    except zlib.error:
        raise InputError("this is not a sound gzip file") from None
    if not inflater.eof or inflater.unused_data.strip(b"\0"):
        raise InputError(f"{TRUNCATED}, has several members or unpacks to more than {limit:,} bytes; unpack it first")
    return content

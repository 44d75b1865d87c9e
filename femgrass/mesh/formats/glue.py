"""What a file needs before meshio reads it right, format by format."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.base.memory import require_memory
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.draft import Draft
from femgrass.mesh.formats.adapter import CUT_SHORT, meshio_read, on_disk, require_counts, stream, text_of
from femgrass.mesh.shapes import SHAPES

_TO_VTU = "open it in ParaView, apply {} and save it as .vtu"
_PLY_TYPES = {
    "char": "int8",
    "uchar": "uint8",
    "short": "uint16",
    "int16": "uint16",
    "ushort": "uint16",
    "float64": "double",
}


def _sections(text: str) -> list[tuple[str, str]]:
    """The keyword and the rest of each section of a file in which only keywords begin a line with a letter."""
    pieces = re.split(r"\n[ \t]*([A-Za-z]\w*)", "\n" + re.sub(r"(?<!\S)#.*", "", text))
    return [
        (keyword, re.sub(r"\n\s*\n", "\n", body.strip()))
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True)
    ]


def read_medit(data: bytes) -> Draft:
    """meshio wants each count on a line of its own, stops at keywords that it does not know, and rounds to float32."""
    if data.startswith(b"MFEM"):
        raise InputError("meshio cannot read MFEM's own format; write the mesh with Mesh::PrintVTK or mesh-explorer")
    known = (
        "Dimension",
        "Vertices",
        "Edges",
        "Triangles",
        "Quadrilaterals",
        "Tetrahedra",
        "Prisms",
        "Pyramids",
        "Hexahedra",
    )
    text = "MeshVersionFormatted 2\n"
    for keyword, body in _sections(text_of(data)):
        keyword = {"Hexaedra": "Hexahedra", "Pentahedra": "Prisms"}.get(keyword.title(), keyword.title())
        if keyword in known:
            count, *rest = body.split(maxsplit=1)
            require_counts([count], len(data))
            text += "\n".join([keyword, count, *rest, ""])
        elif re.fullmatch(r"\w+[PQ]\d|Polygons|Polyhedra", keyword, re.I):
            raise InputError(f"meshio cannot read Medit's {keyword}; convert it: gmsh FILE -save -o new.msh")
    with stream(text) as file:
        return from_meshio(meshio.medit._medit.read_ascii_buffer(file))


def read_netgen(data: bytes) -> Draft:
    """meshio keeps one number to a name, numbers edges by a face beside them, and stops at newer sections."""
    sections = dict(_sections(text_of(data)))
    if "endmesh" not in sections:
        raise InputError(f"{CUT_SHORT}: there is no endmesh")
    dimension, names, text = int(sections["dimension"]), {}, f"mesh3d\ndimension\n{sections['dimension']}\n"
    for keyword, body in sections.items():
        if keyword in (titles := ("materials", "bcnames", "cd2names", "cd3names")):
            lines = re.findall(r"\n[ \t]*(\d+)[ \t]+(.*\S)", body)
            names |= {(dimension - titles.index(keyword), int(number)): name for number, name in lines}
        elif re.fullmatch(r"points|(point|surface|volume)elements(gi|uv)?|edgesegments\w*", keyword):
            count, *rows = body.split("\n")
            if int(count) != len(rows):
                raise InputError(f"{keyword} claims {int(count):,} lines but holds {len(rows):,}")
            if keyword.startswith("edgesegments"):
                keyword, rows = "edgesegments", [_netgen_edge(row.split(), keyword, dimension) for row in rows]
            text += "\n".join([keyword, count, *rows, ""]).replace("\t", " ")
    return from_meshio(meshio_read("netgen", text), names)


def _netgen_edge(words: list[str], keyword: str, dimension: int) -> str:
    number = words[8] if keyword == "edgesegmentsgi2" and dimension == 3 else words[0]
    return f"{number} 0 {words[2]} {words[3]}"


def read_nastran(data: bytes) -> Draft:
    """meshio skips the cards that it does not know, and takes every coordinate system for the basic one."""
    text = re.sub(r"[ ]*\$.*", "", text_of(data).upper().expandtabs(8))
    bulk = re.sub(r"\n\s*\n", "\n", "\n" + re.split(r"BEGIN +BULK.*", text)[-1])
    if "\nENDDATA" not in bulk:
        raise InputError(f"{CUT_SHORT}: there is no ENDDATA")
    if card := re.search(r"\n(INCLUDE|GRDSET)", bulk):
        raise InputError(f"{card[1]} cards are not supported; export the model as one file of plain GRID cards")
    mesh = meshio_read("nastran", "BEGIN BULK" + bulk)
    if np.any(mesh.point_data.pop("nastran:ref", 0)):
        raise InputError("some GRID cards use a local coordinate system; export the model in the basic system")
    cards = re.findall(
        r"\nC(?:TETRA|PYRA|PENTA|HEXA|TRIA|TRAX|QUAD|SHEAR|ROD|BAR|BEAM|BUSH|GAP|ELAS1)", bulk.split("\nENDDATA")[0]
    )
    if lost := len(cards) - sum(map(len, mesh.cells)):
        raise InputError(f"meshio cannot read {lost:,} of the element cards; export the model in small-field format")
    return from_meshio(mesh)


def read_stl(data: bytes) -> Draft:
    """Binary files may begin with "solid" too, so only the size tells them from text."""
    size = 84 + 50 * int.from_bytes(data[80:84], "little")
    if size <= len(data) < size + 50:
        data = data[:size]
    else:
        text = text_of(data).lower()
        if not text.startswith("solid") or "endsolid" not in text[text.rfind("endfacet") + 1 :] or "\0" in text:
            raise InputError(
                f"{CUT_SHORT}: it is neither text from solid to endsolid nor as long as its binary header claims"
            )
        corners = re.findall(r"\n\s*vertex\s+(\S+[ \t]+\S+[ \t]+\S+)[ \t]*(?=\n)", text)
        if len(corners) != 3 * len(re.findall(r"\n\s*endfacet", text)):
            raise InputError("some facets do not have three vertices of three coordinates")
        points = np.array(" ".join(corners).split(), float).reshape(-1, 3)
        points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)
        return Draft(points, [("triangle", numbers.reshape(-1, 3))], has_seams=True)
    with on_disk(data) as path:
        draft = from_meshio(meshio.stl.read(path))
    draft.has_seams = True
    return draft


def read_ply(data: bytes) -> Draft:
    """meshio knows few spellings of types, and no element or property after the vertices of the faces."""
    binary = b"format binary" in data[:4096]
    header, *body = re.split(rb"end_header[ \t]*\r?\n", data if binary else text_of(data).encode(), maxsplit=1)
    if not body:
        raise InputError(f"{CUT_SHORT}: there is no end_header")
    lines = [" ".join(_PLY_TYPES.get(word, word) for word in line.split()) for line in decode(header).split("\n")]
    start, *elements = "\n".join(line for line in lines if not line.startswith(("comment", "obj_info"))).split(
        "\nelement "
    )
    counts = {element.split()[0]: int(element.split()[1]) for element in elements}
    require_counts(counts.values(), len(data))
    if not counts.get("face"):
        raise InputError(
            "there are no faces, only points; reconstruct a surface from them first, in MeshLab for example"
        )
    if list(counts)[:2] != ["vertex", "face"]:
        raise InputError("meshio reads PLY files that list vertices, then faces; save it again, in MeshLab for example")
    face, corners, *others = elements[1].replace("vertex_index", "vertex_indices").strip().split("\n")
    if not corners.endswith("vertex_indices") or (others and binary):
        raise InputError(
            "meshio cannot read these properties of faces; save the PLY file as text or without face colours"
        )
    content = body[0] if binary else re.sub(rb"\n\s*\n", b"\n", body[0].lstrip())
    if not binary and (held := content.count(b"\n")) != sum(counts.values()):
        raise InputError(
            f"{CUT_SHORT} or its header is wrong: it claims {sum(counts.values()):,} lines and holds {held:,}"
        )
    vertex = elements[0] if binary else re.sub(r"property float(32)? ", "property double ", elements[0])
    mesh = meshio_read("ply", f"{start}\nelement {vertex}\nelement {face}\n{corners}\nend_header\n".encode() + content)
    if sum(len(block) for block in mesh.cells if block.data.size) != counts["face"]:
        raise InputError(CUT_SHORT)
    return from_meshio(mesh)


def read_vtk(data: bytes) -> Draft:
    if not re.match(rb".*\n.*\n\s*BINARY", data[:1024], re.I):
        data = text_of(data).encode()
    if re.search(rb"DATASET\s+POLYDATA", data[:1024], re.I):
        raise InputError(f"meshio cannot read VTK POLYDATA; {_TO_VTU.format('Append Datasets')}, or save it as .ply")
    for match in re.finditer(rb"\n(POINTS|CELLS|CELL_TYPES|DIMENSIONS)((?: +\d+){1,3})", data):
        counts = [int(word) for word in match[2].split()]
        if match[1] == b"DIMENSIONS":
            require_memory(2000.0 * math.prod(min(count, 10**30) for count in counts), "a grid of these DIMENSIONS")
        else:
            require_counts(counts, len(data))
    with stream(data) as file:
        version = file.readline().split()
        if version[:2] != [b"#", b"vtk"]:
            raise InputError("this is not a legacy VTK file: it must begin with '# vtk DataFile Version'")
        mesh = (meshio.vtk._vtk_51 if version[-1].startswith(b"5") else meshio.vtk._vtk_42).read(file)
    declared = re.search(rb"\nCELL_TYPES +(\d+)", data)
    if declared and int(declared[1]) != sum(map(len, mesh.cells)):
        raise InputError(
            f"{CUT_SHORT}, or holds types of cell that meshio cannot read; {_TO_VTU.format('Tetrahedralize')}"
        )
    return from_meshio(mesh)


def _xml(data: bytes) -> str:
    """Decoded by its marks and not by its declaration, which editors leave as it was when they save in another encoding."""
    return re.sub(r"\A<\?xml.*?\?>\s*", "", text_of(data))


def read_vtu(data: bytes) -> Draft:
    if b'encoding="raw"' not in data:
        data = _xml(data).encode()
    pieces = re.findall(rb"<Piece\b[^>]*", data.partition(b"<AppendedData")[0])
    if len(pieces) > 1:
        raise InputError(f"meshio would keep only one of the {len(pieces)} pieces; {_TO_VTU.format('Clean to Grid')}")
    require_counts(re.findall(rb"\d+", b"".join(pieces)), 1000 * len(data))  # The best that compression can do
    with on_disk(data) as path:
        return from_meshio(meshio.vtu.read(path))


def read_xdmf(data: bytes, path: Path) -> Draft:
    root = ElementTree.fromstring(_xml(data))
    if len(root.findall(".//Grid")) > 1:
        raise InputError(
            f"meshio cannot read XDMF files of several grids or time steps; {_TO_VTU.format('Merge Blocks')}"
        )
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF":
            _require_hdf5(path.parent / (item.text or "").strip().rpartition(":")[0])
    reader = meshio.xdmf.main.XdmfReader(path)
    return from_meshio(reader.read_xdmf2(root) if root.get("Version", "3").startswith("2") else reader.read_xdmf3(root))


def _require_hdf5(path: Path) -> None:
    """An HDF5 file can declare arrays far larger than itself."""
    import h5py

    if not path.is_file():
        raise InputError(f"the data file {path.name!r} is missing; keep it beside the mesh file")
    sizes: list[float] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or [0])))
    require_counts(sizes, 1000 * path.stat().st_size)


def read_med(data: bytes) -> Draft:
    """meshio fails on families without groups, on accents in names, and on a block of cells without families."""
    import h5py

    names: dict[str, dict[int, list[str]]] = {"ELEME": {}, "NOEUD": {}}

    def visit(location: str, item: h5py.Group) -> None:
        if (kind := location.split("/")[-2:][0]) in names and "FAS" in location.split("/") and "GRO" in item:
            rows = item["GRO/NOM"][()]
            names[kind][int(item.attrs["NUM"])] = [decode(row.tobytes().split(b"\0")[0]).strip() for row in rows]
        found.append(location)

    found: list[str] = []
    with on_disk(data) as path:
        _require_hdf5(path)
        with h5py.File(path, "r+") as file:
            file.visititems(visit)
            for location in found:
                *parents, last = ["", *location.split("/")]
                if last in names and "FAS" in parents:
                    del file[location]
                elif parents[-1] == "MAI" and "FAM" not in file[location]:
                    file[location]["FAM"] = np.zeros(file[location]["NOD"].attrs["NBR"], int)
        mesh = meshio.med.read(path)
    mesh.cell_tags, mesh.point_tags = names["ELEME"], names["NOEUD"]
    return from_meshio(mesh)


def read_ansys(data: bytes) -> Draft:
    draft = from_meshio(meshio_read("ansys", data if re.search(rb"\([23]0\d\d", data) else text_of(data).encode()))
    if all(SHAPES[shape].dimension < draft.points.shape[1] for shape, _ in draft.blocks):
        raise InputError(f"meshio reads only the faces of this Fluent mesh; {_TO_VTU.format('Merge Blocks')}")
    return draft

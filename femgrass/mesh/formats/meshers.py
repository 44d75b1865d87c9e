"""Medit, Netgen, Nastran, MED, SU2, Tecplot and Fluent: what each needs before meshio reads it right."""

import re

import meshio
import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.parsing import (
    TO_VTU,
    TRUNCATED,
    meshio_read,
    on_disk,
    require_counts,
    require_hdf5,
    stream,
    text_of,
)
from femgrass.mesh.raw import RawMesh
from femgrass.mesh.shapes import SHAPES


def _sections(text: str) -> list[tuple[str, str]]:
    """The keyword and the rest of each section of a file in which only keywords begin a line with a letter."""
    pieces = re.split(r"\n[ \t]*([A-Za-z]\w*)", "\n" + re.sub(r"(?<!\S)#.*", "", text))
    return [
        (keyword, re.sub(r"\n\s*\n", "\n", body.strip()))
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True)
    ]


def read_medit(data: bytes) -> RawMesh:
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
            raise InputError(f"meshio cannot read Medit's {keyword.upper()}; convert it: gmsh FILE -save -o new.msh")
    with stream(text) as file:
        return from_meshio(meshio.medit._medit.read_ascii_buffer(file))


def read_netgen(data: bytes) -> RawMesh:
    """meshio keeps one number to a name, numbers edges by a face beside them, and stops at newer sections."""
    content, end, _ = text_of(data).partition("endmesh")
    if not end:
        raise InputError(f"{TRUNCATED}: there is no endmesh")
    sections = dict(_sections(content))
    dimension, names = int(sections["dimension"]), dict[tuple[int, int], str]()
    text = f"mesh3d\ndimension\n{dimension}\n"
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
    raw = from_meshio(meshio_read("netgen", text), names)
    if "curvedelements" in sections:
        raw.notices.append("the file's curvedelements were not read; call SecondOrder() in Netgen for curved cells")
    return raw


def _netgen_edge(words: list[str], keyword: str, dimension: int) -> str:
    """The number of an edge's name and its two nodes, in the oldest of three layouts."""
    if keyword == "edgesegmentsgi3":
        return f"{int(words[6]) + 1} 0 {words[0]} {words[1]}"
    number = words[8] if keyword == "edgesegmentsgi2" and dimension == 3 else words[0]
    return f"{number} 0 {words[2]} {words[3]}"


def read_nastran(data: bytes) -> RawMesh:
    """meshio skips the cards that it does not know, and takes every coordinate system for the basic one."""
    text = re.sub(r"[ ]*\$.*", "", text_of(data).upper().expandtabs(8))
    bulk = re.sub(r"\n\s*\n", "\n", "\n" + re.split(r"BEGIN +BULK.*", text)[-1])
    if "\nENDDATA" not in bulk:
        raise InputError(f"{TRUNCATED}: there is no ENDDATA")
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


def read_med(data: bytes) -> RawMesh:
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
        require_hdf5(path)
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


def read_su2(data: bytes) -> RawMesh:
    """meshio replaces the names of markers by numbers."""
    start, *markers = re.split(r"MARKER_TAG *= *(.*)", text := text_of(data))
    declared = re.search(r"NMARK *= *(\d+)", text)
    if not declared or int(declared[1]) != len(markers) // 2:
        raise InputError(f"{TRUNCATED}: NMARK or some of its markers are missing")
    require_counts(re.findall(r"= *(\d+)", start + "".join(markers[1::2])), len(data))
    mesh = meshio_read("su2", start + "".join(f"MARKER_TAG= {n}{body}" for n, body in enumerate(markers[1::2], 1)))
    dimension = mesh.points.shape[1]
    return from_meshio(mesh, {(dimension - 1, n): name.strip() for n, name in enumerate(markers[::2], 1)})


def read_tecplot(data: bytes) -> RawMesh:
    text = text_of(data)
    if len(re.findall(r"(?im)^[ \t]*ZONE\b", text)) != 1:
        raise InputError(f"meshio reads Tecplot text with exactly one ZONE; {TO_VTU.format('Merge Blocks')}")
    return from_meshio(meshio_read("tecplot", text))


def read_ansys(data: bytes) -> RawMesh:
    raw = from_meshio(meshio_read("ansys", data if re.search(rb"\([23]0\d\d", data) else text_of(data).encode()))
    if all(SHAPES[shape].dimension < raw.points.shape[1] for shape, _ in raw.blocks):
        raise InputError(f"meshio reads only the faces of this Fluent mesh; {TO_VTU.format('Merge Blocks')}")
    return raw

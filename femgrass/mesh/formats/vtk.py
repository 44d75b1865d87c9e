"""ParaView's formats: legacy VTK, VTU and XDMF."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import meshio

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.parsing import (
    TO_VTU,
    TRUNCATED,
    on_disk,
    require_counts,
    require_hdf5,
    stream,
    text_of,
)
from femgrass.mesh.raw import RawMesh


def read_vtk(data: bytes) -> RawMesh:
    if not _is_binary(data):
        data = re.sub(r"(\nPOINTS +\d+ +)float", r"\1double", text_of(data)).encode()  # Keep every digit.
    if re.search(rb"DATASET\s+POLYDATA", data[:1024], re.I):
        data = _polygons_as_grid(data)
    data = re.sub(rb"\nNORMALS ", b"\nVECTORS ", data)  # meshio stops at these two kinds of field.
    data = re.sub(rb"\nTEXTURE_COORDINATES (\S+) (\d) (\w+)", rb"\nSCALARS \1 \3 \2\nLOOKUP_TABLE default", data)
    for match in re.finditer(rb"\n(POINTS|CELLS|CELL_TYPES|DIMENSIONS)((?: +\d+){1,3})", data):
        counts = [int(word) for word in match[2].split()]
        if match[1] == b"DIMENSIONS":
            require_memory(2000.0 * math.prod(min(count, 10**30) for count in counts), "a grid of these DIMENSIONS")
        else:
            require_counts(counts, len(data))
    with stream(data + b"\n") as file:  # Gmsh ends binary files without the line end that meshio wants.
        version = file.readline().split()
        if version[:2] != [b"#", b"vtk"]:
            raise InputError("this is not a legacy VTK file: it must begin with '# vtk DataFile Version'")
        mesh = (meshio.vtk._vtk_51 if version[-1].startswith(b"5") else meshio.vtk._vtk_42).read(file)
    declared = re.search(rb"\nCELL_TYPES +(\d+)", data)
    if declared and int(declared[1]) != sum(map(len, mesh.cells)):
        raise InputError(
            f"{TRUNCATED}, or holds types of cell that meshio cannot read; {TO_VTU.format('Tetrahedralize')}"
        )
    raw = from_meshio(mesh)
    if re.search(rb"\nCELL_DATA +\d+\s+\w", data) and not mesh.cell_data:
        raw.notices.append("meshio could not read the cell fields; save the file as .vtu to keep them")
    return raw


def _polygons_as_grid(data: bytes) -> bytes:
    """meshio does not read POLYDATA, which differs from an unstructured grid only in having no CELL_TYPES."""
    lists = re.findall(rb"\n(POLYGONS|VERTICES|LINES|TRIANGLE_STRIPS) +([1-9]\d*) +(\d+)", data)
    if [keyword for keyword, _, _ in lists] != [b"POLYGONS"]:
        raise InputError(f"only the POLYGONS of VTK POLYDATA can be read; {TO_VTU.format('Append Datasets')}")
    has_offsets, size = b"\nOFFSETS " in data, int(lists[0][2])
    count = int(lists[0][1]) - has_offsets
    require_counts([count], len(data))
    code = 5 if size == (4 - has_offsets) * count else 7  # Triangles, or any polygons
    types = code.to_bytes(4, "big") if _is_binary(data) else b"%d " % code
    end = re.search(rb"\n(POINT|CELL)_DATA +\d|\Z", data).start()  # type: ignore[union-attr]
    grid = data[:end] + b"\nCELL_TYPES %d\n" % count + types * count + data[end:]
    return re.sub(rb"(?i)(DATASET\s+)POLYDATA", rb"\1UNSTRUCTURED_GRID", grid).replace(b"\nPOLYGONS", b"\nCELLS", 1)


def _is_binary(data: bytes) -> bool:
    return bool(re.match(rb".*\n.*\n\s*BINARY", data[:1024], re.I))


def read_vtu(data: bytes) -> RawMesh:
    if b'encoding="raw"' not in data:
        data = text_of(data).encode()
    pieces = re.findall(rb"<Piece\b[^>]*", data.partition(b"<AppendedData")[0])
    if len(pieces) > 1:
        raise InputError(f"meshio would keep only one of the {len(pieces)} pieces; {TO_VTU.format('Clean to Grid')}")
    require_counts(re.findall(rb"\d+", b"".join(pieces)), 1000 * len(data))  # The best that compression can do
    # Versions 2.x differ only in how the nodes of Lagrange hexahedra are numbered, and those we find by their place.
    with on_disk(re.sub(rb'(<VTKFile[^>]* version=")2\.\d', rb"\g<1>1.0", data, count=1)) as path:
        return from_meshio(meshio.vtu.read(path))


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    root = ElementTree.fromstring(text_of(data))
    if len(root.findall(".//Grid")) > 1:
        raise InputError(
            f"meshio cannot read XDMF files of several grids or time steps; {TO_VTU.format('Merge Blocks')}"
        )
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF":
            require_hdf5(path.parent / (item.text or "").strip().rpartition(":")[0])
    reader = meshio.xdmf.main.XdmfReader(path)
    return from_meshio(reader.read_xdmf2(root) if root.get("Version", "3").startswith("2") else reader.read_xdmf3(root))

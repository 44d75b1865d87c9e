"""DOLFIN's XML meshes, with their domains. meshio drops those."""

from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import read_bytes
from femgrass.mesh.formats.parsing import parse_xml, positions_of, size_limit
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, grouped, named_groups

_CELLS = {  # The shape, and the order of VTK's corners
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
_COMPANIONS = ("_physical_region.xml", "_facet_region.xml")  # What dolfin-convert writes beside a mesh


def read_dolfin(data: bytes, path: Path) -> RawMesh:
    if (mesh := parse_xml(data).find("mesh")) is None or mesh.get("celltype") not in _CELLS:
        raise InputError("this XML file holds no DOLFIN mesh; give the file with the vertices and cells")
    shape, order = _CELLS[mesh.attrib["celltype"]]
    vertices = _table(mesh.findall("vertices/vertex"), ["index", *"xyz"[: int(mesh.attrib["dim"])]], float)
    cells = _table(mesh.findall("cells/*"), ["index", *(f"v{corner}" for corner in order)], np.int64)
    nodes = positions_of(cells[cells[:, 0].argsort(), 1:], np.sort(vertices[:, 0].astype(np.int64)), "vertex")
    raw = RawMesh(vertices[vertices[:, 0].argsort(), 1:], [(shape, nodes)])

    markers = mesh.findall("domains/mesh_value_collection")
    for companion in filter(Path.is_file, (path.with_name(path.stem + ending) for ending in _COMPANIONS)):
        root = parse_xml(read_bytes(companion, size_limit()))
        markers += root.findall(".//mesh_value_collection") or root.findall("*[@dim]")
    groups = [group for marker in markers for group in _groups(raw, marker)]
    raw.cell_sets = named_groups(groups, {}, raw.dimensions()[0])
    return raw


def _table(items: list[Element], keys: list[str], dtype: type) -> Array:
    return np.array([[item.attrib[key] for key in keys] for item in items], dtype).reshape(-1, len(keys))


def _groups(raw: RawMesh, marker: Element) -> list[tuple[int, int, Array]]:
    """A marker gives a cell and one of its entities. Those of a simplex count as in UFC, by its sorted vertices."""
    (shape, nodes), low, dimension = raw.blocks[0], int(marker.attrib["dim"]), raw.dimensions()[0]
    by_cell = marker.tag == "mesh_value_collection"
    if low < dimension and not (by_cell and nodes.shape[1] == dimension + 1):
        raw.notices.append(f"markers of the sides of {shape} cells by DOLFIN's own numbers were left out; save as XDMF")
        return []
    cells, sides, values = _table(
        list(marker), ["cell_index", "local_entity", "value"] if by_cell else ["index", "index", "value"], float
    ).T.astype(np.int64)
    if low < dimension:
        local = np.array(list(combinations(range(dimension + 1), low + 1))[:: -1 if low else 1])
        cells = raw.add_sides(np.take_along_axis(np.sort(nodes[cells], axis=1), local[sides], axis=1))
    return [(low, value, cells[rows]) for value, rows in grouped(values).items()]

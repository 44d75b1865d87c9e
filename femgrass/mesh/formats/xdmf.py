"""XDMF, with its arrays in the text, in HDF5 or in raw files.

meshio is not used here: it reads only files of one grid, and DOLFINx writes the mesh and each set of tags as a grid.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import BEST_COMPRESSION, TO_VTU, parse_xml, require_counts
from femgrass.mesh.formats.pieces import joined
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_fields, add_tags, merged, named_groups, tag_groups
from femgrass.mesh.shapes import SHAPES
from femgrass.mesh.topology import find_rows

_SHAPES = {"polyv": "vertex", "polyl|edge": "line", "polyg": "polygon", "tri": "triangle", "quad": "quad"}
_SHAPES |= {"tet": "tetra", "pyr": "pyramid", "wedge": "wedge", "hex": "hexahedron"}
_MIXED = {
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "tri",
    5: "quad",
    6: "tet",
    7: "pyramid",
    8: "wedge",
    9: "hex",
}
_MIXED |= {34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10", 39: "pyramid_13", 40: "wedge_15"}
_MIXED |= {41: "wedge_18", 48: "hex_20", 50: "hex_27"}
_LONGEST_CHAIN = 10  # Of references to references


class _Document:
    """Follows the references of one file, and reads its arrays."""

    def __init__(self, data: bytes, folder: Path) -> None:
        self._top, self._folder = Element(""), folder
        self._top.append(root := parse_xml(data))
        self.domain = root.find("Domain")

    def children(self, parent: Element, tag: str) -> Iterator[Element]:
        for child in parent:
            if child.tag == tag:
                yield self._target(child)
            elif child.tag.endswith("}include") and "href" not in child.attrib:
                yield from (self._target(item) for item in self._at(child.get("xpointer", "")) if item.tag == tag)

    def _at(self, pointer: str) -> list[Element]:
        if not pointer.startswith("element("):
            return self._top.findall("." + re.sub(r"^xpointer\(|\)$|\[self::.*?\]", "", pointer.strip()))
        item = self._top
        for place in re.findall(r"\d+", pointer):
            item = item[int(place) - 1]
        return [item]

    def _target(self, item: Element) -> Element:
        for _ in range(_LONGEST_CHAIN):
            if not (reference := item.get("Reference")):
                return item
            item = self._at(item.text or "" if reference == "XML" else reference)[0]
        raise InputError("the references of the file go round in a circle")

    def arrays(self, parent: Element) -> list[Array]:
        return [self._array(item) for item in self.children(parent, "DataItem")]

    def _array(self, item: Element) -> Array:
        if not _is_plain(item):
            raise InputError(f"arrays that are computed from others cannot be read; {TO_VTU.format('Merge Blocks')}")
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        kind = {"f": "f", "u": "u"}.get(item.get("NumberType", item.get("DataType", "Float"))[0].lower(), "i")
        shape = [int(word) for word in item.get("Dimensions", "-1").split()]
        if form == "XML":
            values = np.array(text.split(), float).astype(float if kind == "f" else np.int64)
        else:
            name, _, location = text.rpartition(":") if form == "HDF" else (text, "", "")
            if not (path := self._folder / name).is_file():
                raise InputError(f"the data file {path.name!r} is missing; keep it beside the mesh file")
            if form == "HDF":
                return _dataset(path, location)
            dtype = np.dtype(f"{'>' if item.get('Endian') == 'Big' else '<'}{kind}{item.get('Precision', 4)}")
            require_counts([math.prod(shape)], path.stat().st_size)
            values = np.fromfile(path, dtype, math.prod(shape), offset=int(item.get("Seek", 0)))
        return values.reshape(shape)

    def grids(self, parent: Element) -> Iterator[Element]:
        """The uniform grids below an element. Of a series in time, the last stays."""
        grids = parent.findall("Grid")
        for grid in grids[-1:] if parent.get("CollectionType", "").lower() == "temporal" else grids:
            yield from self.grids(grid) if grid.get("GridType", "").lower() in ("collection", "tree") else [grid]


def _is_plain(item: Element) -> bool:
    return item.get("ItemType", item.get("Type", "Uniform")).lower() == "uniform"


def _dataset(path: Path, location: str) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        if location not in file:
            raise InputError(f"the data file {path.name!r} has no array {location[:80]!r}")
        require_counts([file[location].size], path.stat().st_size, BEST_COMPRESSION)
        return file[location][()]


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    """Grids on the same points are one mesh with its tags and fields. Other grids are joined to it as pieces."""
    document, pieces = _Document(data, path.parent), list[RawMesh]()
    for grid in document.grids(document.domain) if document.domain is not None else ():
        geometry, topology = (next(document.children(grid, tag), None) for tag in ("Geometry", "Topology"))
        if geometry is None or topology is None:
            raise InputError("a grid has no Geometry or no Topology; give the file that holds the mesh")
        blocks, points = _blocks(topology, document), _points(geometry, document)
        if not (raw := next((piece for piece in pieces if np.array_equal(piece.points, points)), None)):
            pieces.append(raw := RawMesh(points, []))
        _add_grid(raw, blocks, grid, document)
    return joined(pieces)


def _points(geometry: Element, document: _Document) -> Array:
    layout, arrays = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper(), document.arrays(geometry)
    return np.column_stack([axis.ravel() for axis in arrays]) if "_" in layout else arrays[0].reshape(-1, len(layout))


def _cell_type(name: str) -> tuple[str, int]:
    """The shape, and the number of nodes if the name fixes it."""
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, name, re.I):
            nodes = re.search(r"\d+$", name)
            return shape, int(nodes[0]) if nodes else 0 if name.lower().startswith("poly") else SHAPES[shape].corners
    raise InputError(f"the topology {name[:40]!r} is not supported; {TO_VTU.format('Tetrahedralize')}")


def _blocks(topology: Element, document: _Document) -> list[tuple[str, Array]]:
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() == "mixed":
        values, start = document.arrays(topology)[0].astype(np.int64).ravel().tolist(), 0
        runs: list[tuple[str, int, list[list[int]]]] = []
        while start < len(
            values
        ):  # Each cell is its type, its number of nodes if the type leaves that open, its nodes.
            name = _MIXED.get(values[start], f"type {values[start]}")
            width = _cell_type(name)[1]
            start, width = (start + 1, width) if width else (start + 2, max(values[start + 1], 1))
            if not runs or runs[-1][:2] != (name, width):
                runs.append((name, width, []))
            runs[-1][2].append(values[start : start + width])
            start += width
        listed = [(name, np.array(rows)) for name, _, rows in runs]
    else:
        shape, width = _cell_type(name)
        nodes = document.arrays(topology)[0].astype(np.int64) - int(topology.get("BaseOffset", 0))
        width = int(topology.get("NodesPerElement", 0)) or width or (nodes.shape[1:] or [SHAPES[shape].corners])[0]
        listed = [(name, nodes.reshape(-1, width))]
    if any(name.lower() == "polyline" and rows.shape[1] > 2 for name, rows in listed):
        raise InputError(f"polylines of several segments are not supported; {TO_VTU.format('Triangulate')}")
    return [(_cell_type(name)[0], rows) for name, rows in listed]


def _add_grid(raw: RawMesh, blocks: list[tuple[str, Array]], grid: Element, document: _Document) -> None:
    """Add the cells that are new. A field is NaN on the cells of other grids, and integer fields are tags."""
    is_first, cells = not raw.blocks, np.concatenate([_numbers(raw, *block) for block in blocks])
    fields: dict[str, dict[str, Array]] = {"node": {}, "cell": {}}
    for attribute in document.children(grid, "Attribute"):
        name, centre = attribute.get("Name", ""), attribute.get("Center", "Node").lower()
        if centre in fields and all(map(_is_plain, [attribute, *document.children(attribute, "DataItem")])):
            values, count = document.arrays(attribute)[0], len(cells if centre == "cell" else raw.points)
            fields[centre][name] = values.reshape(count, -1) if count and not values.size % count else values
        elif centre != "grid":
            raw.notices.append(f"the field {name!r} is not a plain array on nodes or cells, and was left out")
    own = RawMesh(raw.points, blocks, notices=raw.notices)
    add_fields(raw, raw.point_data, fields["node"], len(raw.points))
    add_fields(raw, own.cell_data, fields["cell"], len(cells))

    if is_first:
        add_tags(own, _names(grid))
    for name, values in own.cell_data.items():
        if not own.cell_sets and (values.dtype.kind in "iu" or name == grid.get("Name")):
            sets = named_groups(tag_groups(own, values, 0), {}, max(raw.dimensions()))
            clash = any(np.isin(raw.dimensions()[raw.cell_sets.get(key, [])], own.dimensions()).any() for key in sets)
            own.cell_sets = {f"{name}:{key}" if clash else key: members for key, members in sets.items()}
    raw.cell_sets = merged([*raw.cell_sets.items(), *((name, cells[rows]) for name, rows in own.cell_sets.items())])

    total = raw.count
    for name, values in raw.cell_data.items():
        raw.cell_data[name] = _spread(values, np.arange(len(values)), total)
    raw.cell_data |= {name: _spread(values, cells, total) for name, values in own.cell_data.items()}


def _numbers(raw: RawMesh, shape: str, rows: Array) -> Array:
    """The numbers of these cells in the mesh, which gains those that it lacks."""
    numbers, start, corners = np.full(len(rows), -1), 0, SHAPES[shape].corners or None
    for other, table in raw.blocks:
        if other == shape and table[:, :corners].shape[1] == rows[:, :corners].shape[1]:
            found = find_rows(rows[:, :corners], table[:, :corners])
            numbers[found >= 0] = start + found[found >= 0]
        start += len(table)
    if (new := numbers < 0).any():
        numbers[new] = start + np.arange(new.sum())
        raw.blocks.append((shape, rows[new]))
    return numbers


def _spread(values: Array, cells: Array, total: int) -> Array:
    shape = (total, *values.shape[1:])
    field = np.empty(shape, values.dtype) if len(np.unique(cells)) == total else np.full(shape, np.nan)
    field[cells] = values
    return field


def _names(grid: Element) -> dict[tuple[int, int], str]:
    """meshio keeps the names of groups as XML within the XML."""
    texts = (item.text.strip() for item in grid.findall("Information") if item.text and "<map" in item.text)
    return {(int(m.attrib["dim"]), int(m.text or 0)): m.attrib["key"] for text in texts for m in fromstring(text)}

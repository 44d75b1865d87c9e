"""Legacy VTK files, text or binary: unstructured grids, polygonal data and structured grids."""

import math
import re
from itertools import product

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.mesh.formats.parsing import BYTES_PER_GRID_POINT, TRUNCATED, require_counts, text_of
from femgrass.mesh.formats.vtk.cells import PIXEL, VOXEL, one_list, raw_mesh
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_tags, group_names

_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {f"vtktype{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8", "bit": "u1"}
_POLYDATA = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"(?:\s*METADATA\b(?s:.*?)(?:\n[ \t\r]*\n|\Z))?\s*(.*)\n?")
_WORD = re.compile(rb"\n[ \t]*(?!nan\b|inf\b)[a-z_]", re.I)


class _Cursor:
    """Reads keyword lines, and the arrays that follow them."""

    def __init__(self, data: bytes, start: int, binary: bool) -> None:
        self.data, self.position, self.binary = data, start, binary

    def line(self, only: str = "") -> list[str]:
        """The words of the next line, or none if it does not begin with `only`."""
        match = _LINE.match(self.data, self.position)
        if not match or not match[1].upper().startswith(only.encode()):
            return []
        self.position = match.end()
        return match[1].decode(errors="replace").split()

    def array(self, count: int, kind: str) -> Array:
        require_counts([count], len(self.data), 8)
        if kind.lower() not in _TYPES:
            raise InputError(f"arrays of type {kind[:20]!r} are not supported; save the file as .vtu")
        dtype = np.dtype(">" + _TYPES[kind.lower()])
        if self.binary:
            start, size = self.position, -(-count // 8) if kind == "bit" else count * dtype.itemsize
            self.position += size
            if self.position > len(self.data):
                raise InputError(f"{TRUNCATED}: it ends within an array")
            values = np.frombuffer(self.data[start : self.position], dtype)
            return np.unpackbits(values, count=count) if kind == "bit" else values
        word = _WORD.search(self.data, self.position - 1)
        words = self.data[self.position : word.start() if word else None].split(maxsplit=count)
        if len(words) < count:
            raise InputError(f"{'an array is too short' if word else TRUNCATED}: {len(words):,} of {count:,} numbers")
        self.position = (word.start() if word else len(self.data)) - len(b"".join(words[count:]))
        values = np.array(words[:count], float)  # Text keeps all its digits.
        return values if dtype.kind == "f" else values.astype(np.int64)

    def skip_strings(self, count: int) -> None:
        """Each is a line; or, if binary, follows its length, whose first two bits tell how many bytes that takes."""
        require_counts([count], len(self.data))
        for _ in range(count):
            if self.binary:
                width = 8 >> (self.data[self.position] >> 6)
                length = int.from_bytes(self.data[self.position : self.position + width]) % 2 ** (8 * width - 2)
                self.position += width + length
            else:
                self.position = self.data.index(b"\n", self.position) + 1

    def cells(self, count: int, size: int) -> tuple[Array, Array]:
        """The ends and the nodes. Before version 5 each cell's nodes follow their number."""
        if offsets := self.line("OFFSETS"):
            return self.array(count, offsets[1])[1:], self.array(size, ["int", *self.line("CONNECTIVITY")][-1])
        values = self.array(size, "int").astype(np.int64)
        if count and size == count * (values[0] + 1) and (values[:: values[0] + 1] == values[0]).all():
            starts = np.arange(0, size, values[0] + 1)
        else:
            listed, chain = values.tolist(), [0]
            for _ in range(min(count, size) - 1):
                chain.append(chain[-1] + 1 + max(listed[chain[-1]], 0))
            starts = np.array(chain[:count], int)
        return np.cumsum(values[starts]), np.delete(values, starts)


def read_vtk(data: bytes) -> RawMesh:
    header = re.compile(rb"\s*# *vtk.*\n(?:.*\n)??\s*(ASCII|BINARY)\s*?\n", re.I)
    if not (match := header.match(data)) or match[1].upper() == b"ASCII":
        match = header.match(data := text_of(data).encode())
    if not match:
        raise InputError("this is not a legacy VTK file: it must begin with '# vtk', a title, and ASCII or BINARY")
    cursor, found = _Cursor(data, match.end(), match[1].upper() == b"BINARY"), dict[str, list[Array]]()
    fields: dict[str, dict[str, Array]] = {"DATASET": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    section, count = "DATASET", 0
    while line := cursor.line():
        keyword, *words = line[0].upper(), *line[1:]
        if keyword in fields:
            section, count = keyword, 0 if keyword == "DATASET" else int(words[0])
        elif keyword in ("CELLS", *_POLYDATA):
            found[keyword] = list(cursor.cells(int(words[0]), int(words[1])))
        elif keyword in ("POINTS", "CELL_TYPES", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            require_counts(words[:1], len(data))
            found[keyword] = [cursor.array(int(words[0]) * (3 if keyword == "POINTS" else 1), [*words, "int"][1])]
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            found[keyword.replace("ASPECT_RATIO", "SPACING")] = [np.array(words, float)]
        elif not keyword.startswith("#"):
            fields[section] |= _attribute(cursor, keyword, words, count)
    raw = raw_mesh(*_geometry(found), fields["POINT_DATA"], fields["CELL_DATA"])
    add_tags(raw, group_names(fields["DATASET"]))
    return raw


def _attribute(cursor: _Cursor, keyword: str, words: list[str], count: int) -> dict[str, Array]:
    """The fields after one keyword."""
    if keyword == "FIELD":
        fields = {}
        for name, *layout in (cursor.line() for _ in range(int(words[-1]))):
            if layout and layout[2].endswith("string"):
                cursor.skip_strings(int(layout[0]) * int(layout[1]))
            elif layout:
                fields[name] = cursor.array(int(layout[0]) * int(layout[1]), layout[2]).reshape(-1, int(layout[0]))
        return fields
    colour = "unsigned_char" if cursor.binary else "float"
    if keyword == "LOOKUP_TABLE":
        cursor.array(4 * int(words[1]), colour)
        return {}
    if keyword == "SCALARS":
        components, kind = int([*words, "1"][2]), words[1]
        cursor.line("LOOKUP_TABLE")
    elif keyword in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
        components, kind = int(words[1]), [*words, colour][2]
    elif keyword in _COMPONENTS:
        components, kind = _COMPONENTS[keyword], words[1]
    else:
        raise InputError(f"{keyword[:40]!r} stands where a keyword of VTK should; a count before it may be wrong")
    return {words[0]: cursor.array(count * components, kind).reshape(count, components)}


def _geometry(found: dict[str, list[Array]]) -> tuple[Array, Array, Array, Array]:
    """The points, and the types, ends and nodes of the cells."""
    if "DIMENSIONS" in found:
        return _structured({keyword: arrays[0] for keyword, arrays in found.items()})
    if "POINTS" not in found or ("CELLS" in found) != ("CELL_TYPES" in found):
        raise InputError("the file lacks POINTS, CELLS or CELL_TYPES")
    points, none = found["POINTS"][0].reshape(-1, 3), [np.empty(0, int)] * 2
    if "CELLS" in found:
        return points, found["CELL_TYPES"][0], found["CELLS"][0], found["CELLS"][1]
    return points, *one_list([(ends, nodes) for ends, nodes in (found.get(name, none) for name in _POLYDATA)])


def _structured(found: dict[str, Array]) -> tuple[Array, Array, Array, Array]:
    """x runs fastest."""
    counts = [int(count) for count in found["DIMENSIONS"]]
    require_memory(BYTES_PER_GRID_POINT * math.prod(map(float, counts)), "a grid of these DIMENSIONS")
    if "POINTS" in found:
        points = found["POINTS"].reshape(-1, 3)
    else:
        origin, spacing = found.get("ORIGIN", np.zeros(3)), found.get("SPACING", np.ones(3))
        even = (start + step * np.arange(count) for start, step, count in zip(origin, spacing, counts, strict=True))
        z, y, x = [found.get(f"{name}_COORDINATES", axis) for name, axis in zip("XYZ", even, strict=True)][::-1]
        points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    grid = np.arange(math.prod(counts)).reshape(counts[::-1]).squeeze()
    nodes = np.column_stack([grid[part].ravel() for part in product((slice(-1), slice(1, None)), repeat=grid.ndim)])
    types = np.full(len(nodes), (1, 3, PIXEL, VOXEL)[grid.ndim])
    return points, types, nodes.shape[1] * np.arange(1, len(nodes) + 1), nodes.ravel()

"""PLY, with any elements and properties in any order. meshio reads few of them, and plyfile is under the GPL."""

import re
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.formats.parsing import TRUNCATED, require_counts, text_of
from femgrass.mesh.formats.vtk.cells import POLYGON, STRIP, raw_mesh
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_tags

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    name: str
    item: np.dtype
    length: np.dtype | None
    """For a list, the type of the number of its items."""


def read_ply(data: bytes) -> RawMesh:
    if not re.search(rb"format\s+binary", data[:4096]):
        data = text_of(data).encode()
    if not re.match(rb"\s*ply\s", data, re.I):
        raise InputError("this is not a PLY file: it must begin with ply")
    if not (end := re.search(rb"(?<=[\r\n])[ \t]*end_header[ \t]*(?:\r\n|\n|\r)", data)):
        raise InputError(f"{TRUNCATED}: there is no end_header")
    elements, order = _header(decode(data[: end.start()]))
    require_counts([count for count, _ in elements.values()], len(data))
    body = data[end.end() :]
    if not order:  # Read text as if it were binary, with every number a double.
        body = np.array(re.sub(rb"(?m)^[ \t]*(comment|#).*", b"", body).split(), float).tobytes()
    tables, position = {}, 0
    for name, (count, properties) in elements.items():
        tables[name], position = _element(body, position, count, properties, order)
    if not order and position < len(body):
        raise InputError(f"the header is wrong: {(len(body) - position) // 8:,} numbers follow those that it counts")
    return _surface(tables)


def _header(text: str) -> tuple[dict[str, tuple[int, list[_Property]]], str]:
    """The count and the properties of each element, and the order of bytes if the file is binary."""
    elements, order, properties = dict[str, tuple[int, list[_Property]]](), "", list[_Property]()
    for keyword, *words in filter(None, map(str.split, text.split("\n"))):
        if keyword == "format":
            order = _ORDERS.get(words[0], "")
        elif keyword == "element":
            elements[words[0]] = int(words[1]), (properties := [])
        elif keyword == "property":
            types = [np.dtype(_TYPES.get(word, word)) for word in (words[1:3] if words[0] == "list" else words[:1])]
            properties.append(_Property(words[-1], types[-1], types[0] if words[0] == "list" else None))
    return elements, order


def _element(body: bytes, start: int, count: int, properties: list[_Property], order: str) -> tuple[dict, int]:
    """The values of each property, and where they end. A list is a pair: the lengths, and all items."""

    def stored(dtype: np.dtype) -> np.dtype:
        return np.dtype(order + dtype.char) if order else np.dtype(float)

    def at(offsets: Array, dtype: np.dtype) -> Array:
        every_byte = np.ndarray(max(len(body) - stored(dtype).itemsize + 1, 0), stored(dtype), body, strides=(1,))
        if offsets.max(initial=-1) >= len(every_byte):
            raise InputError(f"{TRUNCATED}: it holds fewer vertices or faces than its header counts")
        return every_byte[offsets].astype(float if dtype.kind == "f" else np.int64)

    def walk(offsets: Array) -> tuple[dict, Array]:
        values: dict[str, Any] = {}
        for name, item, length in properties:
            size = stored(item).itemsize
            if length is None:
                values[name], offsets = at(offsets, item), offsets + size
                continue
            lengths, offsets = at(offsets, length), offsets + stored(length).itemsize
            if lengths.min(initial=0) < 0 or size * lengths.sum() > len(body):
                raise InputError(f"{TRUNCATED} or damaged: a list claims more items than the file holds")
            firsts = np.repeat(offsets - size * (np.cumsum(lengths) - lengths), lengths)
            values[name], offsets = (
                (lengths, at(firsts + size * np.arange(len(firsts)), item)),
                offsets + size * lengths,
            )
        return values, offsets

    layout = [(stored(item).itemsize, length and stored(length)) for _, item, length in properties]
    values, ends = walk(_record_starts(body, start, count, layout))
    return values, int(ends.max(initial=start))


def _record_starts(body: bytes, start: int, count: int, layout: list[tuple[int, np.dtype | None]]) -> Array:
    """`layout` holds each property's size of an item, and for a list the type of its length."""
    if all(length is None for _, length in layout):
        return start + sum(size for size, _ in layout) * np.arange(count)
    steps = [(size, length and Struct(length.byteorder.replace("|", "<") + length.char)) for size, length in layout]
    starts = []
    for _ in range(count):
        starts.append(start)
        for size, length in steps:
            if length and 0 <= start <= len(body) - length.size:
                start += length.size + size * int(length.unpack_from(body, start)[0])
            else:
                start += size
    return np.array(starts, np.int64)


def _surface(tables: dict[str, dict]) -> RawMesh:
    vertices, faces = tables.get("vertex", {}), tables.get("face", {})
    points = np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices or axis == "x"])
    lists = [values for name, values in faces.items() if re.match("vertex_ind|vertices", name)]
    sizes, nodes = lists[0] if lists else (np.empty(0, int), np.empty(0, int))
    types, ends = np.full(len(sizes), POLYGON), np.cumsum(sizes)
    if not len(sizes) and "vertex_indices" in tables.get("tristrips", {}):  # A strip ends with its list, or at −1.
        sizes, nodes = tables["tristrips"]["vertex_indices"]
        ends = np.cumsum(nodes >= 0)[np.union1d(np.flatnonzero(nodes < 0), np.cumsum(sizes) - 1)]
        types, nodes, faces = np.full(len(ends), STRIP), nodes[nodes >= 0], {}
    if not len(ends):
        raise InputError(
            "there are no faces, only points; reconstruct a surface from them first, in MeshLab for example"
        )
    fields = ({name: v for name, v in table.items() if not isinstance(v, tuple)} for table in (vertices, faces))
    raw = raw_mesh(points, types, ends, nodes, *fields)
    raw.has_seams = True
    add_tags(raw)
    return raw

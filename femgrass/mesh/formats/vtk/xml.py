"""VTU and VTP: arrays as text, base64 or raw bytes, compressed or not."""

import base64
import lzma
import re
import zlib
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import TO_VTU, TRUNCATED, parse_xml, require_counts
from femgrass.mesh.formats.pieces import joined
from femgrass.mesh.formats.vtk.cells import one_list, raw_mesh
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, add_tags, group_names

_BEST_LZMA = 10_000  # Its ratio on zeros is about 7000.


class _Arrays:
    """Decodes the DataArray elements of one file."""

    def __init__(self, root: Element, appended: bytes, size: int) -> None:
        self._order: Literal["<", ">"] = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        self._compressor, self._appended, self._size = root.get("compressor"), appended, size
        self._is_raw = root.find("AppendedData[@encoding='raw']") is not None
        offsets = sorted({int(item.attrib["offset"]) for item in root.iterfind(".//*[@format='appended']")})
        self._ends = dict(zip(offsets, [*offsets[1:], len(appended)], strict=False))

    def __call__(self, item: Element | None) -> Array:
        if item is None:
            return np.empty(0, int)
        dtype, form = np.dtype(item.attrib["type"].lower()), item.get("format", "ascii").lower()
        text = " ".join([item.text or "", *(child.tail or "" for child in item)])
        if form == "ascii":  # Text keeps all its digits.
            values = np.array(text.split(), float)
            values = values if dtype.kind == "f" else values.astype(np.int64)
        else:
            start = int(item.get("offset", 0))
            stored = self._appended[start : self._ends[start]] if form == "appended" else text.encode()
            if not (form == "appended" and self._is_raw):  # The header and the data may be encoded apart.
                stored = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(stored.split()))))
            values = np.frombuffer(self._unpacked(stored), dtype.newbyteorder(self._order))
        components = int(item.get("NumberOfComponents") or 1)
        return values.reshape(-1, components) if components > 1 and not len(values) % components else values

    def _unpacked(self, stored: bytes) -> bytes:
        """The header is the size; or, if compressed, the number of blocks, their size, the last's, and each packed."""
        count, width = int(np.frombuffer(stored, self._header, 1)[0]) if stored else 0, self._header.itemsize
        if not (self._compressor and count):
            return stored[width : width + count]
        size, last, *packed = np.frombuffer(stored, self._header, 2 + count, width).tolist()
        sizes, ends = [size] * (count - 1) + [last or size], np.cumsum([width * (3 + count), *packed])
        require_counts([sum(sizes)], self._size, _BEST_LZMA)
        return b"".join(self._inflated(stored[a:b], n) for a, b, n in zip(ends, ends[1:], sizes, strict=False))

    def _inflated(self, block: bytes, size: int) -> bytes:
        if self._compressor == "vtkLZ4DataCompressor":
            import lz4.block

            return lz4.block.decompress(block, size)
        inflater = lzma.LZMADecompressor() if self._compressor == "vtkLZMADataCompressor" else zlib.decompressobj()
        return inflater.decompress(block, max(size, 1))

    def named(self, parent: Element | None) -> dict[str, Array]:
        """The numeric arrays below an element."""
        items = [] if parent is None else parent.findall("DataArray")
        return {item.get("Name", ""): self(item) for item in items if re.match("U?Int|Float", item.get("type", ""))}


def read_vtk_xml(data: bytes) -> RawMesh:
    """Pieces are joined at the points that they share."""
    head, appended = data, b""
    if start := re.search(rb"(<AppendedData[^>]*>)\s*_", data):  # What follows need not be XML.
        if (end := data.rfind(b"</AppendedData")) < 0:
            raise InputError(f"{TRUNCATED}: AppendedData has no end")
        head, appended = data[: start.end(1)] + b"</AppendedData></VTKFile>", data[start.end() : end]
    root = parse_xml(head)
    if root.get("type") not in ("UnstructuredGrid", "PolyData"):
        raise InputError(f"of VTK's XML files only .vtu and .vtp can be read; {TO_VTU.format('Merge Blocks')}")
    arrays = _Arrays(root, appended or root.findtext("AppendedData", "").strip()[1:].encode(), len(data))
    raw = joined([_piece(piece, arrays) for piece in root.iter("Piece")])
    add_tags(raw, group_names(arrays.named(root.find("*/FieldData"))))
    return raw


def _piece(piece: Element, arrays: _Arrays) -> RawMesh:
    def listed(section: str, *names: str) -> list[Array]:
        found = {item.get("Name", "").lower(): item for item in piece.iterfind(f"{section}/DataArray")}
        return [arrays(found.get(name)).ravel() for name in names]

    points = arrays(piece.find("Points/DataArray"))
    if piece.find("Cells") is None:
        lists = (listed(section, "offsets", "connectivity") for section in ("Verts", "Lines", "Polys", "Strips"))
        types, ends, nodes = one_list([(ends, nodes) for ends, nodes in lists])
    else:
        types, ends, nodes = listed("Cells", "types", "offsets", "connectivity")
    for what, held in (("Points", len(points)), ("Cells", len(types))):
        if (claimed := int(piece.get(f"NumberOf{what}", held))) != held:
            raise InputError(f"a piece claims {claimed:,} {what.lower()} but holds {held:,}")
    fields = (arrays.named(piece.find(section)) for section in ("PointData", "CellData"))
    return raw_mesh(points, types, ends, nodes, *fields)

"""What the readers share: limits, text, tables, counts and labels."""

import re
from collections.abc import Iterable
from itertools import combinations
from typing import Any
from xml.etree import ElementTree

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.base.memory import memory_limit
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh
from femgrass.mesh.repair.contacts import FLAT
from femgrass.mesh.repair.simplices import repeats_a_vertex
from femgrass.mesh.topology import distinct

LARGEST_FILE = 4 * 10**9
BEST_COMPRESSION = 1000  # That of zlib, on zeros
BYTES_PER_GRID_POINT = 2000  # At the peak of reading and checking hexahedra
_MEMORY_PER_BYTE = 12  # Parsing text takes about so many times its size.
_MOST_UNUSED = 0.02  # Whole files have a few points without cells, such as the centres of arcs.
TRUNCATED = "the file is truncated"
TO_VTU = "open it in ParaView, apply {} and save it as .vtu"


def size_limit() -> int:
    """The most bytes that a mesh may have."""
    return min(LARGEST_FILE, memory_limit() // _MEMORY_PER_BYTE)


def text_of(data: bytes) -> str:
    """Decoded, without blank lines at either end, and with a last line end.

    An XML declaration goes too: editors leave it as it was when they save in another encoding.
    """
    text = decode(data).replace("\xa0", " ").strip(" \t\n\x1a\0")
    return re.sub(r"\A<\?xml.*?\?>\s*", "", text) + "\n"


def require_whole(raw: RawMesh, data: bytes) -> RawMesh:
    """Where there are no counts and no end mark, a cut shows only as points without cells."""
    ending = decode(data[:4] + data[max(4, len(data) // 4 * 4 - 64) :])
    in_number = re.search(r"\d[,/]* *\Z", ending)
    used = np.unique(np.concatenate([np.empty(0, int), *(nodes.ravel() for _, nodes in raw.blocks)]))
    unused = len(raw.points) - len(used)
    if unused > _MOST_UNUSED * len(raw.points) and in_number:
        raise InputError(
            f"the file stops within a line, and {unused:,} points have no cell. If it is complete, add a line end"
        )
    if unused > 0:
        raw.notices.append("some points have no cell and the file has no end mark; check that it is complete")
    return raw


def require_counts(counts: Iterable[Any], size: int, compression: int = 1) -> None:
    """Refuse a header that counts more things than the file has bytes, before a parser makes room for them."""
    if (most := max(map(int, counts), default=0)) > size * compression:
        raise InputError(f"the header claims {most:,} items, which {size:,} bytes cannot hold")


def table(lines: list[str], columns: int, dtype: type = float) -> Array:
    """The first columns of lines of numbers."""
    return np.loadtxt(lines, dtype, usecols=range(columns), ndmin=2) if lines else np.empty((0, columns), dtype)


def positions_of(wanted: Array, labels: Array, what: str) -> Array:
    """The position of each wanted label among the labels that a file gives its nodes or cells."""
    order = np.argsort(labels, kind="stable")
    if (twice := np.flatnonzero(np.diff(labels[order]) == 0)).size:
        raise InputError(f"{what} {labels[order[twice[0]]]} is defined twice")
    if (missing := ~np.isin(wanted, labels)).any():
        raise InputError(f"{what} {wanted[missing][0]} is used but never defined")
    return order[np.searchsorted(labels[order], wanted)]


def each_once(labels: Array, rows: Array) -> tuple[Array, Array]:
    """The labels of nodes and their coordinates, without those that are written again just the same."""
    if len(np.unique(labels)) == len(labels):
        return labels, rows
    order = np.argsort(labels, kind="stable")
    again = (np.diff(labels[order]) == 0) & (np.diff(rows[order], axis=0) == 0).all(axis=1)
    return np.delete(labels, order[1:][again]), np.delete(rows, order[1:][again], axis=0)


def data_lines(text: str) -> list[str]:
    """The lines that are not blank, without the comments after #."""
    return [line for line in map(str.strip, re.sub("#.*", "", text).split("\n")) if line]


def require_lines(lines: list[str], count: int) -> None:
    if len(lines) != count:
        cause = TRUNCATED if len(lines) < count else "the header is wrong"
        raise InputError(f"{cause}: it claims {count:,} lines of nodes or cells, and {len(lines):,} follow")


def keyword_sections(text: str) -> list[tuple[str, str]]:
    """The keyword and the rest of each section of a file in which only keywords begin a line with a letter."""
    pieces = re.split(r"\n[ \t]*([A-Za-z]\w*)", "\n" + re.sub(r"(?<!\S)#.*", "", text))
    return [
        (keyword, re.sub(r"\n\s*\n", "\n", body.strip()))
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True)
    ]


def parse_xml(data: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text := text_of(data))
    except ElementTree.ParseError as error:
        ended = text.startswith("<") and (
            str(error).startswith(("no element found", "unclosed"))
            or (error.position[0] >= text.count("\n") and not text.endswith(">\n"))
        )
        raise InputError(f"{TRUNCATED if ended else 'this is not valid XML'} ({error})") from None


def are_tetrahedra(points: Array, cells: Array) -> bool:
    """Whether cells of four nodes are tetrahedra, which share three nodes, or quadrilaterals, which share two."""
    if not len(cells := cells[~repeats_a_vertex(cells)]):
        return False
    if len(cells) == 1:
        edges = points[cells[0, 1:]] - points[cells[0, 0]]
        return edges.shape == (3, 3) and abs(np.linalg.det(edges)) > FLAT * np.linalg.norm(edges, axis=1).prod()
    cells = cells[distinct(cells)[0]]
    number = distinct(cells[:, list(combinations(range(4), 3))].reshape(-1, 3))[1]
    shares = (np.bincount(number)[number] > 1).reshape(-1, 4).any(axis=1)
    return bool(shares.mean() > 0.5) and bool(np.ptp(points, axis=0)[2:].any())

"""What the readers share: text, tables, counts, labels and pieces; and running meshio so that it always ends."""

import io
import math
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from itertools import combinations
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np
from scipy.spatial import KDTree

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.base.memory import memory_limit
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, merged
from femgrass.mesh.repair.simplices import repeats_a_vertex
from femgrass.mesh.topology import bodies, distinct

LARGEST_FILE = 4 * 10**9
BEST_COMPRESSION = 1000  # That of zlib, on zeros
BYTES_PER_GRID_POINT = 2000  # At the peak of reading and checking hexahedra
_MEMORY_PER_BYTE = 12  # Parsing text takes about so many times its size.
_MOST_UNUSED = 0.02  # Whole files have a few points without cells, such as the centres of arcs.
_MOST_EMPTY_READS = 100
_TETRAHEDRAL = 0.2  # |det| / the product of the three edges from a corner: 0.71 if regular, 0 if flat
TRUNCATED = "the file is truncated"
TO_VTU = "open it in ParaView, apply {} and save it as .vtu"


def size_limit() -> int:
    """The most bytes that a mesh may have."""
    return min(LARGEST_FILE, memory_limit() // _MEMORY_PER_BYTE)


class _EndOfFileGuard:
    """Several readers wait for ever for a line that a truncated file does not have."""

    misses = 0

    def _counted(self, content: Any) -> Any:
        self.misses += not content
        if self.misses > _MOST_EMPTY_READS:
            raise InputError(TRUNCATED)
        return content

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]


class _Bytes(_EndOfFileGuard, io.BufferedReader):
    pass


class _Text(_EndOfFileGuard, io.TextIOWrapper):
    pass


@contextmanager
def on_disk(data: bytes, name: str = "mesh") -> Iterator[Path]:
    """A scratch file with this content: meshio needs a real one."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        yield path


@contextmanager
def stream(content: bytes | str) -> Iterator[Any]:
    """An open file with this content, in text mode for a string."""
    with on_disk(content.encode() if isinstance(content, str) else content) as path, _Bytes(io.FileIO(path)) as file:
        yield _Text(file, encoding="utf-8") if isinstance(content, str) else file


def meshio_read(module: str, content: bytes | str) -> meshio.Mesh:
    """Parse with the `read` of one of meshio's modules that takes an open file."""
    with stream(content) as file:
        return import_module(f"meshio.{module}").read(file)


@contextmanager
def parser_errors(format_name: str, notices: list[str]) -> Iterator[None]:
    """Turn a parser's exceptions into one message, and what it prints into notices."""
    printed = io.StringIO()
    try:
        with redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("the header claims more nodes or cells than memory can hold") from None
    except KeyError as error:
        unknown = _printable(" ".join(map(str, error.args)))
        raise InputError(
            f"the file is not valid {format_name}, or has a type of cell that cannot be read ({unknown})"
        ) from None
    except Exception as error:
        cause = _printable(f"{type(error).__name__}: {error}".removesuffix(": "))
        raise InputError(f"the file is not valid {format_name} ({cause})") from None
    for message in dict.fromkeys(map(_printable, printed.getvalue().split("Warning:")[1:])):
        notices.append(f"meshio: {message}")


def _printable(text: str) -> str:
    plain = " ".join(re.sub(r"\x1b\[[\d;]*m", "", text[:1000]).split())
    return "".join(character if character.isprintable() else "?" for character in plain)[:160]


def text_of(data: bytes) -> str:
    """Decoded, without blank lines at either end, and with a last line end.

    An XML declaration goes too: editors leave it as it was when they save in another encoding.
    """
    text = decode(data).replace("\xa0", " ").strip(" \t\n\x1a\0")
    return re.sub(r"\A<\?xml.*?\?>\s*", "", text) + "\n"


def require_whole(raw: RawMesh, data: bytes) -> RawMesh:
    """Where there are no counts and no end mark, a cut shows only as points without cells."""
    ending = decode(data[:4] + data[max(4, len(data) // 4 * 4 - 64) :])
    if not re.search(r"\d[,/]*\s*\Z", ending):
        return raw
    used = np.unique(np.concatenate([np.empty(0, int), *(nodes.ravel() for _, nodes in raw.blocks)]))
    unused = len(raw.points) - len(used)
    if unused > _MOST_UNUSED * len(raw.points) and not ending.rstrip(" ").endswith("\n"):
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


def require_hdf5(path: Path) -> None:
    """An HDF5 file can declare arrays far larger than itself."""
    import h5py

    sizes: list[float] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or [0])))
    require_counts(sizes, path.stat().st_size, BEST_COMPRESSION)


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
        ended = text.startswith("<") and str(error).startswith(("no element found", "unclosed"))
        raise InputError(f"{TRUNCATED if ended else 'this is not valid XML'} ({error})") from None


def are_tetrahedra(points: Array, cells: Array) -> bool:
    """Whether cells of four nodes are tetrahedra, which share three nodes, or quadrilaterals, which share two."""
    if not len(cells := cells[~repeats_a_vertex(cells)]):
        return False
    if len(cells) == 1:
        edges = points[cells[0, 1:]] - points[cells[0, 0]]
        return edges.shape == (3, 3) and abs(np.linalg.det(edges)) > _TETRAHEDRAL * np.linalg.norm(edges, axis=1).prod()
    cells = cells[distinct(cells)[0]]
    number = distinct(cells[:, list(combinations(range(4), 3))].reshape(-1, 3))[1]
    shares = (np.bincount(number)[number] > 1).reshape(-1, 4).any(axis=1)
    return bool(shares.mean() > 0.5) and bool(np.ptp(points, axis=0)[2:].any())


def joined(pieces: list[RawMesh], distance: float = 0) -> RawMesh:
    """One mesh, in which the points of different pieces are the same if they lie within this distance."""
    pieces = [piece for piece in pieces if piece.count]
    if len(pieces) < 2:
        return pieces[0] if pieces else RawMesh(np.empty((0, 3)), [])
    points = np.concatenate([piece.points for piece in pieces])
    owners = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    pairs = KDTree(points).query_pairs(distance, output_type="ndarray")
    same = bodies(pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]], len(points))
    _, kept, numbers = np.unique(same, return_index=True, return_inverse=True)

    raw = RawMesh(points[kept], [], notices=list(dict.fromkeys(n for piece in pieces for n in piece.notices)))
    for owner, piece in enumerate(pieces):
        raw.cell_sets = merged([*raw.cell_sets.items(), *((n, raw.count + c) for n, c in piece.cell_sets.items())])
        raw.blocks += [(shape, numbers[owners == owner][nodes]) for shape, nodes in piece.blocks]
    for fields, listed, rows in (
        (raw.point_data, [piece.point_data for piece in pieces], kept),
        (raw.cell_data, [piece.cell_data for piece in pieces], slice(None)),
    ):
        for name in [name for name in listed[0] if all(name in data for data in listed)]:
            fields[name] = np.concatenate([data[name] for data in listed])[rows]
    return raw

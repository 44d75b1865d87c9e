"""Run meshio's readers so that they print nothing, always end, and fail with a message."""

import io
import math
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh
from femgrass.mesh.shapes import SHAPES

LARGEST_FILE = 4 * 10**9
TRUNCATED = "the file is truncated"
TO_VTU = "open it in ParaView, apply {} and save it as .vtu"

_CUBIC_IN_GMSH = {20: "triangle9", 39: "quad12", 137: "tetra16", 99: "hexahedron32", 111: "wedge24", 118: "pyramid30"}
_QUADRATIC_IN_MED = {"TR7": "triangle7", "QU9": "quad9", "P18": "wedge18", "H27": "hexahedron27"}


def _complete_tables() -> None:
    """Add the types of cell that meshio's parsers can handle but its tables lack. No entry is changed."""
    meshio.gmsh.common._gmsh_to_meshio_type.update(_CUBIC_IN_GMSH)
    meshio.med._med.med_to_meshio_type.update(_QUADRATIC_IN_MED)
    for name in ("wedge15", "pyramid13", "triangle7", *_CUBIC_IN_GMSH.values()):
        shape = name.rstrip("0123456789")
        meshio._mesh.topological_dimension.setdefault(name, SHAPES[shape].dimension)
        meshio._common.num_nodes_per_cell.setdefault(name, int(name.removeprefix(shape)))
    meshio._mesh.topological_dimension.setdefault("pixel", 2)
    meshio._common.num_nodes_per_cell.setdefault("pixel", 4)


_complete_tables()


class _EndOfFileGuard:
    """Several readers wait for ever for a line that a truncated file does not have."""

    misses = 0

    def _counted(self, content: Any) -> Any:
        self.misses += not content
        if self.misses > 100:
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
            f"the file is not valid {format_name}, or has a type of cell that meshio does not know ({unknown}); "
            "save it with cells of order 1 or 2"
        ) from None
    except Exception as error:
        cause = _printable(f"{type(error).__name__}: {error}".removesuffix(": "))
        _refuse_lost_cells(cause)
        raise InputError(f"the file is truncated or is not valid {format_name} ({cause})") from None
    for message in dict.fromkeys(map(_printable, printed.getvalue().split("Warning:")[1:])):
        _refuse_lost_cells(message)
        notices.append(f"meshio: {message}")


def _refuse_lost_cells(message: str) -> None:
    if "cannot handle" in message:
        raise InputError(f"meshio cannot read some of its types of cell; {TO_VTU.format('Tetrahedralize')}")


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
    if unused > 0.02 * len(raw.points) and not ending.rstrip(" ").endswith("\n"):
        raise InputError(
            f"{TRUNCATED}: it ends within a line, and {unused:,} points have no cell. If it is whole, add a line end"
        )
    if unused > 0:
        raw.notices.append("the file may be truncated: its format has no end mark, and some points have no cell")
    return raw


def require_counts(counts: Iterable[Any], size: int) -> None:
    """Refuse a header that counts more things than the file has bytes, before a parser makes room for them."""
    if (most := max(map(int, counts), default=0)) > size:
        raise InputError(f"{TRUNCATED} or its header is wrong: it claims {most:,} items in {size:,} bytes")


def require_hdf5(path: Path) -> None:
    """An HDF5 file can declare arrays far larger than itself."""
    import h5py

    if not path.is_file():
        raise InputError(f"the data file {path.name!r} is missing; keep it beside the mesh file")
    sizes: list[float] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or [0])))
    require_counts(sizes, 1000 * path.stat().st_size)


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

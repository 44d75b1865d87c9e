"""Run other libraries' parsers so that they print nothing, always end, and fail with a message."""

import io
import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import Any

import meshio

from femgrass.base.errors import InputError
from femgrass.mesh.formats.parsing import BEST_COMPRESSION, TRUNCATED, require_counts

_MOST_EMPTY_READS = 100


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


def require_hdf5(path: Path) -> None:
    """An HDF5 file can declare arrays far larger than itself."""
    import h5py

    sizes: list[float] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or [0])))
    require_counts(sizes, path.stat().st_size, BEST_COMPRESSION)

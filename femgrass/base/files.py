"""Read text as people really save it, and write files so that nothing is lost."""

import codecs
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femgrass.base.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("femgrass-cp1252", _as_cp1252)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file that is neither empty nor longer than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > limit:
                raise InputError(f"{path} has {size:,} bytes; the limit is {limit:,}")
            data = file.read(size or min(limit, 1 << 26))  # Pipes and devices report no size.
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not data:
        raise InputError(f"{path} is empty")
    return data


def decode(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, -16 or -32 (marked or not). Bytes that are not UTF-8 are Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace" if encoding else "femgrass-cp1252")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def require_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written later."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only or not a regular file")
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name; what is written at and beside it then replaces the real files."""
    require_writable(path)
    target = Path(path).resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".femgrass-") as scratch:
            yield Path(scratch, target.name)
            for written in Path(scratch).iterdir():
                with written.open("rb+") as file:
                    os.fsync(file.fileno())
                written.replace(target.with_name(written.name))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None

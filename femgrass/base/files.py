"""Read text as people really save it, and write files so that nothing is lost."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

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


def as_path(path: PathLike) -> Path:
    """The path that a user gave, if it is one."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    return Path(path)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file or a pipe that is neither empty nor longer than `limit` bytes."""
    source = as_path(path)
    try:
        if source.is_char_device() or source.is_block_device():
            raise InputError(f"cannot read {path}: it is a device, not a file")
        with source.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > limit:
                raise InputError(f"{path} has {size:,} bytes; the limit is {limit:,}")
            data = file.read() if size else read_stream(file, limit)  # A pipe reports no size.
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} has more than the limit of {limit:,} bytes")
    if not data:
        raise InputError(f"{path} is empty")
    return data


def read_stream(stream: IO[bytes], limit: int) -> bytes:
    """All of a stream, or somewhat more than `limit` bytes of it. `stream.read(limit)` would reserve that many."""
    pieces = []
    while limit >= 0 and (piece := stream.read(1 << 22)):
        pieces.append(piece)
        limit -= len(piece)
    return b"".join(pieces)


def decode(data: bytes, errors: str = "femgrass-cp1252") -> str:
    """Text with Unix line ends, from UTF-8, -16 or -32 (marked or not). Bytes that are not UTF-8 are Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace" if encoding else errors)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def require_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written later."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not target.parent.exists():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}")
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
                if (final := target.with_name(written.name)).exists():
                    with suppress(OSError):  # Not every file system has permissions.
                        shutil.copymode(final, written)
                written.replace(final)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None

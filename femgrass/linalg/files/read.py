"""Read a matrix. The file's content tells its format, whatever its name."""

import bz2
import gzip
import io
import lzma
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, read_bytes, read_stream
from femgrass.base.memory import memory_limit, require_memory
from femgrass.linalg.files.matrix_market import parse_matrix_market, require_filled
from femgrass.linalg.types import Matrix

_COPIES = 8  # Parsing takes up to so many times the length of the text.
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tokenize.TokenError, RuntimeError)
_FALSE = (ValueError, TypeError, KeyError, AttributeError, ArithmeticError, IndexError, SyntaxError, MemoryError)


def read_matrix(path: PathLike) -> Matrix:
    """The matrix in a Matrix Market file, compressed or not, in SciPy's .npz or in NumPy's .npy."""
    limit = memory_limit() // _COPIES
    data = read_bytes(path, limit)
    try:
        data = _unpacked(data, limit)
        return _from_numpy(data) if data.startswith((b"PK", b"\x93NUMPY")) else parse_matrix_market(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGED:
        raise InputError(f"{path} is damaged or cut short") from None


def _unpacked(data: bytes, limit: int) -> bytes:
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            with module.open(io.BytesIO(data)) as file:
                data = read_stream(file, limit)
            if len(data) > limit:
                raise InputError(f"it unpacks to more than the limit of {limit:,} bytes")
    if data[257:262] == b"ustar":
        raise InputError("this is a tar archive; unpack it and name the .mtx file inside")
    return data


def _from_numpy(data: bytes) -> Matrix:
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        require_memory(3 * sum(member.file_size for member in loaded.zip.infolist()), "unpacking it")
        if "format" in loaded:
            return _from_scipy(data, int(loaded["shape"].max()))
        (name,) = loaded.files
        return np.asarray(loaded[name], np.result_type(loaded[name].dtype, float))
    except InputError:
        raise
    except _FALSE:
        raise InputError("it does not hold one sound matrix; save each with scipy.sparse.save_npz") from None


def _from_scipy(data: bytes, size: int) -> Matrix:
    matrix = sp.load_npz(io.BytesIO(data))
    require_filled(size, matrix.data.size)
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices, and reads beyond its arrays if they are false.
        matrix.check_format(full_check=True)
    return matrix

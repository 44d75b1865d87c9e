"""Matrix Market files, read strictly.

SciPy's reader ignores whatever follows a number, so it takes 2,5 for 2 and Fortran's 1.0D+03 for 1, and it doubles a
symmetric matrix that is listed in full. Here it only converts numbers that have been checked.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.linalg.types import Array, Matrix

_BANNER = re.compile(
    rb"\s*%%?[ \t]*MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|complex|pattern)"
    rb"\s+(general|symmetric|hermitian|skew-symmetric)[^\n]*",
    re.IGNORECASE,
)
_CONTENT = re.compile(rb"^[^\S\n]*([^%\s][^%\n]*)", re.MULTILINE)  # A line, without its comment.
_NUMBER = re.compile(rb"[-+]?(0+(\.0*)?|\.0+)(e[-+]?0+)?")
_AS_PATTERN = bytes.maketrans(b"123456789EDd\x1a", b"000000000eee ")  # DOS ends a file with 1A.
_AS_COLUMN = bytes.maketrans(b"+Dd \t\v\f\x1a", b"0ee\n\n\n\n\n")  # SciPy refuses +1, and takes 01.
_SPARE_ROWS = 10_000


class _Header(NamedTuple):
    layout: str
    field: str
    symmetry: str
    size: int
    entries: int
    end: int


def parse_matrix_market(data: bytes) -> Matrix:
    """The square matrix that the file holds. Entries that are listed twice are summed."""
    text = _as_ascii(data)
    header = _header(text)
    values_per_entry = {"pattern": 0, "complex": 2}.get(header.field, 1)
    table = _table(text, header.end, values_per_entry + 2 * (header.layout == "coordinate"))
    if len(table) != header.entries:
        raise InputError(f"the header announces {header.entries:,} entries, but the file holds {len(table):,}")
    require_filled(header.size, len(table))

    values = np.ones(len(table)) if header.field == "pattern" else table[:, -1]
    if header.field == "complex":
        values = table[:, -2] + 1j * values
    listed = sp.csr_array((values, _positions(table, header)), shape=(header.size, header.size))
    listed.eliminate_zeros()
    return _completed(listed, header.symmetry)


def require_filled(size: int, entries: int) -> None:
    """Refuse a size that is out of all proportion to the entries, before memory is taken for its rows."""
    if size > 2 * entries + _SPARE_ROWS:
        raise InputError(f"the header announces {size:,} rows, but there are only {entries:,} entries")


def _as_ascii(data: bytes) -> bytes:
    """Most files are so already, and decoding them would take as long as parsing."""
    if data.isascii() and b"\r" not in data and b"\0" not in data:
        return data
    return decode(data).replace("−", "-").replace("\xa0", " ").encode("ascii", "replace")


def _header(text: bytes) -> _Header:
    if not (banner := _BANNER.match(text)):
        first_line = text[:60].decode().partition("\n")[0]
        raise InputError(
            "not a SciPy .npz or a Matrix Market file, whose first line is like "
            f"'%%MatrixMarket matrix coordinate real symmetric'; it begins {first_line!r}"
        )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    if symmetry == "skew-symmetric" or (layout, field) == ("array", "pattern"):
        raise InputError(f"the banner says {layout} {field} {symmetry}, which is no symmetric or Hermitian matrix")
    line = _CONTENT.search(text, banner.end())
    words, names = line[1].split() if line else [], ["rows", "columns", "entries"][: 2 + (layout == "coordinate")]
    if not (line and len(words) == len(names) and all(re.fullmatch(b"[0-9]{1,18}", word) for word in words)):
        raise InputError(f"the banner must be followed by the numbers of {', '.join(names)}")
    rows, columns, *entries = map(int, words)
    if rows != columns or not rows:
        raise InputError(f"the matrix is {rows:,} × {columns:,}; it must be square and not empty")
    dense = rows**2 if symmetry == "general" else rows * (rows + 1) // 2
    return _Header(layout, field, symmetry, rows, entries[0] if entries else dense, line.end())


def _table(text: bytes, start: int, width: int) -> Array:
    """The numbers after the header, `width` to a row.

    With every digit written as 0 there are few distinct lines, so checking them all costs little. SciPy's fast parser
    then gets the numbers as one column.
    """
    if text.find(b"%", start) >= 0:
        text = text[:start] + re.sub(rb"%.*", b"", text[start:])
    patterns = Counter(_lines(text.translate(_AS_PATTERN), start))
    if not all(_is_sound(pattern, width) for pattern in patterns):
        raise InputError(_first_fault(text, start, width))
    if not (rows := sum(count for pattern, count in patterns.items() if pattern.strip())):
        return np.empty((0, width))
    banner = f"%%MatrixMarket matrix array real general\n{rows * width} 1\n".encode()
    column = b"".join([banner, memoryview(text.translate(_AS_COLUMN))[start:], b"\n"])
    return mmread(io.BytesIO(column)).reshape(rows, width)


def _lines(text: bytes, start: int) -> Iterator[bytes]:
    (file := io.BytesIO(text)).seek(start)
    return file


def _is_sound(pattern: bytes, width: int) -> bool:
    return len(words := pattern.split()) in (0, width) and all(map(_NUMBER.fullmatch, words))


def _first_fault(text: bytes, start: int, width: int) -> str:
    lines = enumerate(_lines(text, start), text.count(b"\n", 0, start) + 1)
    number, line = next((number, line) for number, line in lines if not _is_sound(line.translate(_AS_PATTERN), width))
    hint = "; write decimals with a point, and spaces between numbers" * (b"," in line)
    return f"line {number} is {line.strip()[:60].decode()!r}, but the banner calls for {width} finite numbers{hint}"


def _positions(table: Array, header: _Header) -> tuple[Array, Array]:
    """The row and the column of each entry, from 0. An array is listed column by column."""
    if header.layout == "array":
        general = header.symmetry == "general"
        columns, rows = np.divmod(np.arange(len(table)), header.size) if general else np.triu_indices(header.size)
        return rows, columns
    return _indices(table[:, 0], header.size), _indices(table[:, 1], header.size)


def _indices(numbers: Array, size: int) -> Array:
    indices = numbers.clip(1, size).astype(np.int32 if size < 2**31 else np.int64)
    if (unsound := indices != numbers).any():
        entry = unsound.argmax()
        raise InputError(f"entry {entry + 1:,} has the index {numbers[entry]:.12g}; indices run from 1 to {size:,}")
    return indices - 1


def _completed(listed: Matrix, symmetry: str) -> Matrix:
    """The whole matrix from what the file lists."""
    rows = listed.tocoo(copy=False).row
    lower, upper = (rows > listed.indices).any(), (rows < listed.indices).any()
    if symmetry == "general":
        if lower != upper:
            raise InputError("the banner says general, but only one triangle is listed; change it to symmetric")
        return listed
    values = np.where(rows == listed.indices, 0, listed.data.conj() if symmetry == "hermitian" else listed.data)
    mirrored = sp.csc_array((values, listed.indices, listed.indptr), shape=listed.shape)
    if lower and upper and listed.astype(bool).multiply(mirrored.astype(bool)).count_nonzero():
        raise InputError(f"the banner says {symmetry}, but both triangles are listed; change it to general")
    return listed + mirrored

"""Matrix Market files, read strictly.

SciPy's reader ignores whatever follows a number, so it takes 2,5 for 2 and Fortran's 1.0D+03 for 1, and it doubles a
symmetric matrix that is listed in full. Here it only converts numbers that have been checked.
"""

import io
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array, Matrix

_BANNER = re.compile(
    r"\s*%%?[ \t]*MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|complex|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)[^\n]*",
    re.IGNORECASE,
)
_CONTENT = re.compile(r"^[^\S\n]*([^%\s][^%\n]*)", re.MULTILINE)  # A line, without its comment.
_SPELLINGS = str.maketrans({"D": "e", "d": "e", "−": "-", "\xa0": " ", "\x1a": " "})
_NUMBER = re.compile(rb"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ZEROS, _LINES = bytes.maketrans(b"123456789", b"0" * 9), bytes.maketrans(b" \t\v\f", b"\n" * 4)
_SPARE_ROWS = 10_000


class _Header(NamedTuple):
    layout: str
    field: str
    symmetry: str
    size: int
    entries: int
    end: int


def parse_matrix_market(text: str) -> Matrix:
    """The square matrix that the text holds. Entries that are listed twice are summed."""
    header = _header(text)
    values_per_entry = {"pattern": 0, "complex": 2}.get(header.field, 1)
    table = _table(text, header.end, values_per_entry + 2 * (header.layout == "coordinate"))
    if len(table) != header.entries:
        raise InputError(f"the header announces {header.entries:,} entries, but the file holds {len(table):,}")
    require_filled(header.size, len(table))

    values = np.ones(len(table)) if header.field == "pattern" else table[:, -1]
    if header.field == "complex":
        values = table[:, -2] + 1j * values
    rows, columns = _positions(table, header)
    matrix = sp.csr_array((values, (rows, columns)), shape=(header.size, header.size))
    matrix.eliminate_zeros()
    return _completed(matrix, header.symmetry)


def require_filled(size: int, entries: int) -> None:
    """Refuse a size that is out of all proportion to the entries, before memory is taken for its rows."""
    if size > 2 * entries + _SPARE_ROWS:
        raise InputError(f"the header announces {size:,} rows, but there are only {entries:,} entries")


def _header(text: str) -> _Header:
    if not (banner := _BANNER.match(text)):
        raise InputError(
            "not a SciPy .npz or a Matrix Market file, whose first line is like "
            f"'%%MatrixMarket matrix coordinate real symmetric'; it begins {text[:60].partition(chr(10))[0]!r}"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if symmetry == "skew-symmetric" or (layout, field) == ("array", "pattern"):
        raise InputError(f"the banner says {layout} {field} {symmetry}, which is no symmetric or Hermitian matrix")
    line = _CONTENT.search(text, banner.end())
    words, names = line[1].split() if line else [], ["rows", "columns", "entries"][: 2 + (layout == "coordinate")]
    if not (line and len(words) == len(names) and all(re.fullmatch("[0-9]{1,18}", word) for word in words)):
        raise InputError(f"the banner must be followed by the numbers of {', '.join(names)}")
    rows, columns, *entries = map(int, words)
    if rows != columns or not rows:
        raise InputError(f"the matrix is {rows:,} × {columns:,}; it must be square and not empty")
    dense = rows**2 if symmetry == "general" else rows * (rows + 1) // 2
    return _Header(layout, field, symmetry, rows, entries[0] if entries else dense, line.end())


def _table(text: str, start: int, width: int) -> Array:
    """The numbers after the header, `width` to a row.

    With every digit written as 0 there are few distinct lines, so checking them all costs little. SciPy's fast parser
    then gets the numbers as one column.
    """
    body = _spelt_plainly(text[start:])
    patterns = Counter(io.BytesIO(body.translate(_ZEROS)))
    rows = sum(count for pattern, count in patterns.items() if pattern.strip())
    if not all(_is_row(pattern, width) for pattern in patterns if pattern.strip()):
        raise InputError(_first_fault(text, start, width))
    if not rows:
        return np.empty((0, width))
    banner = f"%%MatrixMarket matrix array real general\n{rows * width} 1\n".encode()
    return mmread(io.BytesIO(banner + body.translate(_LINES, delete=b"+") + b"\n")).reshape(rows, width)


def _spelt_plainly(text: str) -> bytes:
    return re.sub(rb"%.*", b"", text.translate(_SPELLINGS).encode("ascii", "replace"))


def _is_row(line: bytes, width: int) -> bool:
    return len(words := line.split()) == width and all(map(_NUMBER.fullmatch, words))


def _first_fault(text: str, start: int, width: int) -> str:
    first = text.count("\n", 0, start) + 1
    lines = enumerate(io.BytesIO(_spelt_plainly(text[start:])), first)
    number, line = next((number, line.strip()) for number, line in lines if line.strip() and not _is_row(line, width))
    hint = "; write decimals with a point, and spaces between numbers" * (b"," in line)
    return f"line {number} is {line[:60].decode()!r}, but the banner calls for {width} finite numbers{hint}"


def _positions(table: Array, header: _Header) -> tuple[Array, Array]:
    """The row and the column of each entry, from 0. An array is listed column by column."""
    if header.layout == "array":
        general = header.symmetry == "general"
        columns, rows = np.divmod(np.arange(len(table)), header.size) if general else np.triu_indices(header.size)
        return rows, columns
    indices = table[:, :2]
    if not (sound := (indices >= 1) & (indices <= header.size) & (indices == np.floor(indices))).all():
        entry, axis = np.argwhere(~sound)[0]
        raise InputError(
            f"entry {entry + 1:,} has the index {indices[entry, axis]:.12g}; indices run from 1 to {header.size:,}"
        )
    return indices[:, 0].astype(int) - 1, indices[:, 1].astype(int) - 1


def _completed(matrix: Matrix, symmetry: str) -> Matrix:
    """The whole matrix from what the file lists."""
    lower, upper = sp.tril(matrix, -1, "csr"), sp.triu(matrix, 1, "csr")
    if symmetry == "general":
        if bool(lower.nnz) != bool(upper.nnz):
            raise InputError("the banner says general, but only one triangle is listed; change it to symmetric")
        return matrix
    if lower.astype(bool).multiply(upper.T.astype(bool)).count_nonzero():
        raise InputError(f"the banner says {symmetry}, but both triangles are listed; change it to general")
    mirrored = (lower + upper).T
    return matrix + (mirrored.conj() if symmetry == "hermitian" else mirrored)

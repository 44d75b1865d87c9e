"""The compiled operations on whole CSR matrices. SciPy has them all, on one thread and with large temporaries."""

from collections.abc import Iterator

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.values import Csr, Memory, Value
from femgrass.linalg.kernels.memory import LINE

_AHEAD, _ENTRIES_AHEAD = 8, 48  # Rows, and entries, that take as long as a fetch from memory.

Row = Iterator[tuple[Value, Value]]  # A loop over the columns and the values of a sparse row.


@Kernel
def absolute_sums(code: Code, out: Memory, S: Csr) -> None:
    """Σⱼ |sᵢⱼ| for each row i."""
    for row in code.range(code.first, code.last):
        total = code.variable(0.0)
        for _, value in _entries(code, S, row):
            total += abs(value)
        out[row] = total


@Kernel
def diagonal(code: Code, out: Memory, S: Csr) -> None:
    """sᵢᵢ for each row i."""
    for row in code.range(code.first, code.last):
        total = code.variable(0.0)
        for column, value in _entries(code, S, row):
            total += value.unless(column.differs(row))
        out[row] = total


@Kernel
def skew(code: Code, pair: Memory, S: Csr) -> None:
    """y += Sx − Sᵀx for the two columns x, y of `pair`, in one part. A row of it takes one fetch for both."""
    for row in code.range(code.first, code.last):
        total, x = code.variable(0.0), pair[row, 0]
        for entry in code.range(S[0][row], S[0][row + 1]):
            pair.prefetch(_column_ahead(S, entry), 0)
            column, value = S[1][entry], S[2][entry]
            total += value * pair[column, 0]
            pair[column, 1] = pair[column, 1] - value * x
        pair[row, 1] = pair[row, 1] + total


@Kernel
def breadth_first(code: Code, queue: Memory, S: Csr, seen: Memory) -> None:
    """List the rows that the queue's first reaches, which is marked as seen, in one part. It has a place to spare."""
    count = code.variable(1)
    for head in code.range(0, count):
        S[0].prefetch(0, queue[(head + 3 * _AHEAD).at_most(count - 1)])
        _prefetch_row(S, queue[(head + 2 * _AHEAD).at_most(count - 1)])
        row = queue[head]
        for entry in code.range(S[0][row], S[0][row + 1]):
            queue[count] = column = S[1][entry]
            count += seen[column].differs(1)
            seen[column] = 1


@Kernel
def scale(code: Code, out: Memory, S: Csr, left: Memory, right: Memory) -> None:
    """The entries of diag(left) S diag(right)."""
    indptr, indices, data = S
    for row in code.range(code.first, code.last):
        factor = left[row]
        for entry in code.range(indptr[row], indptr[row + 1]):
            out[entry] = data[entry] * (factor * right[indices[entry]])


@Kernel
def permute(code: Code, T: Csr, S: Csr, rows: Memory, places: Memory) -> None:
    """Fill T, whose indptr is given, with these rows of S. Column j moves to places[j]."""
    for row in code.range(code.first, code.last):
        S[0].prefetch(0, rows[(row + 2 * _AHEAD).at_most(code.last - 1)])
        _prefetch_row(S, rows[(row + _AHEAD).at_most(code.last - 1)])
        offset = S[0][rows[row]] - T[0][row]
        for entry in code.range(T[0][row], T[0][row + 1]):
            T[1][entry] = places[S[1][entry + offset]]
            for target, source in zip(T[2:], S[2:], strict=True):
                target[entry] = source[entry + offset]


@Kernel
def multiply(code: Code, T: Csr, first: Csr, *factors: tuple[Csr, Memory, Memory, Memory]) -> None:
    """T = first · S₁ · S₂ ⋯ row by row (Gustavson, 1978), with no matrix in between.

    Each part has its own indices and data, and T[0] tells where in them a row ends. Entries past their room are only
    counted. With each S come three arrays of zeros that are longer than its rows.
    """
    (ends, indices, data), stored = T, code.variable(0)
    for row in code.range(code.first, code.last):
        for j, _ in _entries(code, first, (row + 1).at_most(code.last - 1)):
            _prefetch_row(factors[0][0], j)
        entries = _entries(code, first, row)
        for S, *work in factors:
            entries = _times(code, entries, S, row + 1, *work)
        for column, value in entries:
            place = stored.at_most(data.width - 1)
            indices[place], data[place] = column, value
            stored += value.differs(0)
        ends[row] = stored


def _entries(code: Code, S: Csr, row: Value) -> Row:
    indptr, indices, data = S
    for entry in code.range(indptr[row], indptr[row + 1]):
        yield indices[entry], data[entry]


def _column_ahead(S: Csr, entry: Value) -> Value:
    return S[1][(entry + _ENTRIES_AHEAD).at_most(S[0][S[0].width - 1] - 1)]


def _prefetch_row(S: Csr, row: Value) -> None:
    """The processor cannot foresee which row comes next. Two cache lines of each array hold most of one."""
    for array in S[1:]:
        array.prefetch(0, start := S[0][row])
        array.prefetch(0, start + LINE)


def _times(code: Code, row: Row, S: Csr, stamp: Value, sums: Memory, stamps: Memory, found: Memory) -> Row:
    """The row times S. A column is listed without a branch, which the processor could not predict."""
    count = code.variable(0)
    for j, x in row:
        for k, s in _entries(code, S, j):
            found[count] = k
            count += stamps[k].differs(stamp)
            stamps[k], sums[k] = stamp, sums[k] + x * s
    for place in code.range(0, count):
        total = sums[k := found[place]]
        sums[k] = 0
        yield k, total

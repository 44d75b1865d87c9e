"""The numbers and arrays of a kernel. Arithmetic and indexing do not compute: they emit the code that will."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

LANES = 16  # Entries of the longest vector. LLVM maps it onto the registers that the processor has.
_LINE = 64  # Bytes in a cache line.
_STREAMED_FROM = 1 << 24  # Bytes of an array that will have left the cache before it is read again.

BYTE, I32, I64, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = ir.PointerType()
TYPES = {"i": I32, "q": I64, "f": ir.FloatType(), "d": DOUBLE}  # By NumPy's characters for dtypes.


class Value:
    """An index, a number or a vector. A sum or a product has the wider of the two types."""

    def __init__(self, builder: ir.IRBuilder, value: Any) -> None:
        self.builder, self._value = builder, value

    @property
    def ir(self) -> Any:
        return self._value

    def __add__(self, other: "Value | int") -> "Value":
        return self._operation("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._operation("sub", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._operation("mul", other)

    def __abs__(self) -> "Value":
        number = self.ir
        return Value(self.builder, call(self.builder, f"llvm.fabs.{number.type.intrinsic_name}", number.type, number))

    def __floordiv__(self, other: "Value") -> "Value":
        return Value(self.builder, self.builder.sdiv(self.ir, other.ir))

    def at_most(self, limit: "Value | int") -> "Value":
        """The lesser of two indices."""
        b, own, other = self.builder, self.ir, index(limit)
        return Value(b, b.select(b.icmp_signed("<", own, other), own, other))

    def differs(self, other: "Value | int") -> "Value":
        """The index 1 if the two differ, else 0."""
        b, own = self.builder, self.ir
        compare = b.icmp_signed if own.type == I64 else b.fcmp_unordered
        return Value(b, b.zext(compare("!=", own, _typed(other, own.type)), I64))

    def unless(self, flag: "Value") -> "Value":
        """This number, or zero if the index `flag` is not."""
        b, own = self.builder, self.ir
        return Value(b, b.select(b.icmp_signed("==", flag.ir, I64(0)), own, own.type(0)))

    def times_i(self) -> "Value":
        """i times a vector of complex numbers, whose real and imaginary parts alternate."""
        b, own, size = self.builder, self.ir, self.ir.type.count
        places = [place + 1 if place % 2 == 0 else size + place - 1 for place in range(size)]
        return Value(b, b.shuffle_vector(b.fneg(own), own, ir.VectorType(I32, size)(places)))

    def to(self, kind: Any) -> Any:
        """This as another of LLVM's types. A number fills a vector."""
        b, value, element = self.builder, self.ir, _element(kind)
        if _element(value.type) != element:
            convert = b.trunc if element == I32 else b.fpext if element == DOUBLE else b.fptrunc
            value = convert(value, kind if isinstance(value.type, ir.VectorType) else element)
        if value.type != kind:
            first = b.insert_element(kind(ir.Undefined), value, I32(0))
            value = b.shuffle_vector(first, first, ir.VectorType(I32, kind.count)(None))
        return value

    def _operation(self, name: str, other: "Value | int") -> "Value":
        b = self.builder
        first, second = Value(b, self.ir), Value(b, index(other))
        types = first.ir.type, second.ir.type
        if types[0] == I64:
            return Value(b, getattr(b, name)(first.ir, second.ir))
        kind = DOUBLE if DOUBLE in map(_element, types) else TYPES["f"]
        kind = next((ir.VectorType(kind, t.count) for t in types if isinstance(t, ir.VectorType)), kind)
        return Value(b, getattr(b, "f" + name)(first.to(kind), second.to(kind), flags=["contract"]))


class Variable(Value):
    """A value that `+=` changes, in a place that the optimiser turns into a register."""

    @property
    def ir(self) -> Any:
        return self.builder.load(self._value, typ=self._value.allocated_type)

    def __iadd__(self, other: Value | int) -> "Variable":
        self.builder.store((self + other).to(self._value.allocated_type), self._value)
        return self


class Lanes(NamedTuple):
    """So many columns from `column` on. Those past the row's end hold anything when loaded, and are never stored."""

    column: Value
    size: int
    mask: Any = None  # Which of them exist; None if all do.
    number: Value | None = None  # How many, if the processor is slow with masks.

    def only(self, value: Value) -> Value:
        """The vector with zeros past the row's end, for a sum along the row."""
        b, vector = value.builder, value.ir
        return value if self.mask is None else Value(b, b.select(self.mask, vector, vector.type(None)))


Key = Value | int | Lanes | tuple[Value | int, Value | int | Lanes]


@dataclass(frozen=True)
class Memory:
    """An array whose rows are contiguous. X[row, column] is a number and X[row, lanes] a vector."""

    data: Value
    stride: Value  # Bytes from row to row.
    rows: Value
    width: Value
    kind: str
    end: Value  # The address past the last row.

    def from_row(self, first: Value) -> "Memory":
        """X[first:]."""
        return replace(self, data=Value(self.data.builder, self._address(first, 0)), rows=self.rows - first)

    def from_column(self, first: Value) -> "Memory":
        """X[:, first:]."""
        return replace(self, data=Value(self.data.builder, self._address(0, first)), width=self.width - first)

    def __getitem__(self, key: Key) -> Value:
        b, (address, kind, lanes) = self.data.builder, self._locate(key)
        if lanes is None or lanes.mask is None:
            value = b.load(address, align=self._size, typ=kind)
            return Value(b, b.sext(value, I64) if kind == I32 else value)

        def masked() -> Any:
            return call(b, f"llvm.masked.load.{_name(kind)}.p0", kind, address, I32(4), lanes.mask, kind(None))

        if lanes.number is None:
            return Value(b, masked())
        # Read past the row's end, unless that is past the array's.
        inside = b.icmp_signed("<=", b.ptrtoint(address, I64), (self.end - lanes.size * self._size).ir)
        with b.if_else(inside, likely=True) as (then, otherwise):
            with then:
                first = b.load(address, align=self._size, typ=kind), b.block
            with otherwise:
                second = masked(), b.block
        phi = b.phi(kind)
        phi.add_incoming(*first)
        phi.add_incoming(*second)
        return Value(b, phi)

    def __setitem__(self, key: Key, value: Value | int) -> None:
        b, (address, kind, lanes) = self.data.builder, self._locate(key)
        stored = _typed(value, kind)
        if lanes is None or lanes.mask is None:
            b.store(stored, address, align=self._size)
        elif lanes.number is None:
            call(b, f"llvm.masked.store.{_name(kind)}.p0", ir.VoidType(), stored, address, I32(4), lanes.mask)
        else:
            self._store_first(lanes.number.ir, stored, address)

    def _store_first(self, count: Any, vector: Any, address: Any) -> None:
        """Store so many entries, in a piece for each bit of the count."""
        b, size = self.data.builder, vector.type.count
        while size := size // 2:
            low, high = (b.shuffle_vector(vector, vector, _span(start, size)) for start in (0, size))
            piece = b.and_(count, I64(size))
            with b.if_then(taken := b.icmp_signed("!=", piece, I64(0))):
                b.store(low, address, align=self._size)
            vector, address = b.select(taken, high, low), b.gep(address, [piece], source_etype=TYPES[self.kind])

    def stream(self, row: Value, lanes: Lanes, value: Value) -> None:
        """X[row, lanes] = value. Whole cache lines of a large array go straight to memory, unread."""
        b, (address, kind, _) = self.data.builder, self._locate((row, lanes))
        if lanes.number is not None or lanes.size * self._size < _LINE:
            self[row, lanes] = value
            return
        offsets = b.and_(b.or_(b.ptrtoint(self.data.ir, I64), self.stride.ir), I64(_LINE - 1))
        whole = b.icmp_signed(">=", (self.width - lanes.column).ir, I64(lanes.size))
        large = b.icmp_signed(">=", (self.rows * self.stride).ir, I64(_STREAMED_FROM))
        with b.if_else(b.and_(b.and_(b.icmp_unsigned("==", offsets, I64(0)), large), whole)) as (streamed, stored):
            with streamed:
                store = b.store(value.to(kind), address, align=_LINE)
                store.set_metadata("nontemporal", b.module.add_metadata([I32(1)]))
            with stored:
                self[row, lanes] = value

    def prefetch(self, row: Value | int, column: Value | int) -> None:
        """Ask for an entry to be brought into the cache. It need not exist."""
        address = self._address(row, column)
        call(self.data.builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))

    @property
    def _size(self) -> int:
        return np.dtype(self.kind).itemsize

    def _locate(self, key: Any) -> tuple[Any, Any, Lanes | None]:
        row, place = key if type(key) is tuple else (0, key)
        if isinstance(place, Lanes):
            return self._address(row, place.column), ir.VectorType(TYPES[self.kind], place.size), place
        return self._address(row, place), TYPES[self.kind], None

    def _address(self, row: Value | int, column: Value | int) -> Any:
        b = self.data.builder
        start = b.gep(self.data.ir, [b.mul(index(column), I64(self._size))], source_etype=BYTE)
        return b.gep(start, [b.mul(index(row), self.stride.ir)], source_etype=BYTE)


Csr = tuple[Memory, ...]
"""indptr, indices, and the data of each matrix with this pattern."""


def index(value: Value | int) -> Any:
    """LLVM's form of a value or of a Python integer."""
    return I64(value) if isinstance(value, int) else value.ir


def call(builder: ir.IRBuilder, name: str, result: Any, *arguments: Any) -> Any:
    """Call a function that LLVM knows by this name."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), arguments)


def _typed(value: Value | int, kind: Any) -> Any:
    return kind(value) if isinstance(value, int) else value.to(kind)


def _span(start: int, size: int) -> Any:
    return ir.VectorType(I32, size)(list(range(start, start + size)))


def _element(kind: Any) -> Any:
    return getattr(kind, "element", kind)


def _name(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"

"""Write a vectorised loop in Python, for LLVM (llvmlite) to compile.

A kernel is a Python function that *emits* code: `for i in code.range(0, n)` runs its body once, to write a loop.
Vectors have LANES entries, masked at the end of a row, and LLVM maps them onto the registers that the processor has.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

LANES = 16

Value = Any  # A value in the emitted code. Where an index is expected, a Python integer will do.

I32, I64, DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_TYPES = {"i": I32, "f": ir.FloatType(), "d": DOUBLE}


class Memory(NamedTuple):
    """An array whose rows are contiguous. One with a single axis is one row."""

    data: Value
    stride: Value  # Bytes from row to row.
    rows: Value
    width: Value
    kind: str  # NumPy's character for its dtype.


class Lanes(NamedTuple):
    """LANES columns from `column` on, and which of them exist."""

    column: Value
    mask: Value


class Code:
    """The body of a function that is being written."""

    def __init__(self, function: ir.Function, vector_registers: int) -> None:
        self.vector_registers = vector_registers  # How many vectors of doubles the processor can hold.
        self._entry = ir.IRBuilder(function.append_basic_block())
        self._builder = ir.IRBuilder(body := function.append_basic_block())
        self._entry.position_before(self._entry.branch(body))

    def finish(self) -> None:
        """Return from the function."""
        self._builder.ret_void()

    def range(self, start: Value, stop: Value, step: int = 1) -> Iterator[Value]:
        """A loop."""
        b, counter = self._builder, self.variable(_index(start))
        test, body, end = (b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        b.cbranch(b.icmp_signed("<", index := b.load(counter), _index(stop)), body, end)
        b.position_at_end(body)
        yield index
        b.store(b.add(index, I64(step)), counter)
        b.branch(test)
        b.position_at_end(end)

    def lanes(self, width: Value) -> Iterator[Lanes]:
        """A loop along a row."""
        b = self._builder
        for column in self.range(0, width, LANES):
            remaining = self._splat(b.trunc(b.sub(width, column), I32))
            yield Lanes(column, b.icmp_signed("<", remaining.type(list(range(LANES))), remaining))

    def if_nonzero(self, number: Value) -> AbstractContextManager[Any]:
        """A branch."""
        return self._builder.if_then(self._builder.fcmp_unordered("!=", number, number.type(0)))

    def add(self, first: Value, second: Value, at_most: Value | None = None) -> Value:
        """A sum of indices."""
        b = self._builder
        total = b.add(_index(first), _index(second))
        return total if at_most is None else b.select(b.icmp_signed("<", total, at_most), total, at_most)

    def rows(self, block: Memory, first: Value, count: Value) -> Memory:
        """block[first : first + count], cut at the block's end."""
        b = self._builder
        count = b.sub(self.add(first, count, at_most=block.rows), _index(first))
        return block._replace(data=self._address(block, first, 0, ir.IntType(8)), rows=count)

    def item(self, array: Memory, row: Value, column: Value) -> Value:
        """array[row, column]."""
        value = self._builder.load(self._address(array, row, column, _TYPES[array.kind]))
        return self._builder.sext(value, I64) if array.kind == "i" else value

    def load(self, block: Memory, row: Value, lanes: Lanes) -> Value:
        """block[row, lanes]."""
        kind = _vector(block.kind)
        address = self._address(block, row, lanes.column, kind)
        return self._call("masked.load", kind, address, I32(4), lanes.mask, kind(None))

    def store(self, block: Memory, row: Value, lanes: Lanes, vector: Value) -> None:
        """block[row, lanes] = vector."""
        vector = self._convert(vector, _vector(block.kind))
        address = self._address(block, row, lanes.column, vector.type)
        self._call("masked.store", ir.VoidType(), vector, address, I32(4), lanes.mask)

    def zeros(self, kind: str) -> Value:
        """A vector of zeros."""
        return _vector(kind)(None)

    def variable(self, value: Value) -> Value:
        """A place for a value that changes; the optimiser turns it into a register."""
        self._builder.store(value, place := self._entry.alloca(value.type))
        return place

    def read(self, variable: Value) -> Value:
        """The value of a variable."""
        return self._builder.load(variable)

    def accumulate(self, variable: Value, factor: Value, vector: Value) -> None:
        """variable += factor · vector, in the variable's precision, for a number or a vector as the factor."""
        total = self.read(variable)
        factor = factor if isinstance(factor.type, ir.VectorType) else self._splat(factor)
        terms = (self._convert(term, total.type) for term in (factor, vector))
        self._builder.store(self._call("fmuladd", total.type, *terms, total), variable)

    def _address(self, array: Memory, row: Value, column: Value, kind: Any) -> Value:
        b = self._builder
        start = b.gep(array.data, [b.mul(_index(row), array.stride)])
        return b.bitcast(b.gep(start, [b.mul(_index(column), I64(np.dtype(array.kind).itemsize))]), kind.as_pointer())

    def _splat(self, number: Value) -> Value:
        vector = self._builder.insert_element(ir.VectorType(number.type, LANES)(ir.Undefined), number, I32(0))
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(I32, LANES)(None))

    def _convert(self, vector: Value, kind: Any) -> Value:
        if vector.type == kind:
            return vector
        return (self._builder.fpext if kind == _vector("d") else self._builder.fptrunc)(vector, kind)

    def _call(self, intrinsic: str, result: Any, *arguments: Value) -> Value:
        vector, module = result if isinstance(result, ir.VectorType) else arguments[0].type, self._builder.module
        name = f"llvm.{intrinsic}.v{LANES}{vector.element.intrinsic_name}{'.p0' * intrinsic.startswith('masked')}"
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self._builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments)


def _vector(kind: str) -> Any:
    return ir.VectorType(_TYPES[kind], LANES)


def _index(value: Value) -> Value:
    return I64(value) if isinstance(value, int) else value

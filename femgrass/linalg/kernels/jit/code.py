"""The loops of a kernel. `for i in code.range(0, n)` runs its body once, to emit a loop."""

from collections.abc import Iterator

from llvmlite import ir

from femgrass.linalg.kernels.jit.target import Target
from femgrass.linalg.kernels.jit.values import DOUBLE, I32, I64, TYPES, Lanes, Value, Variable, call, index

YIELD = "femgrass_yield"  # The system's function that lets another thread run.


class Code:
    """The body of a function that is being written. It works on the rows from `first` up to `last`."""

    first: Value
    last: Value

    def __init__(self, function: ir.Function, target: Target, lanes: int) -> None:
        self._target, self._longest, self._size = target, lanes, lanes
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(body := function.append_basic_block())
        self._entry.position_before(self._entry.branch(body))

    def range(self, start: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        """A loop."""
        b, counter = self.builder, self.variable(start)
        test, body, end = (b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        b.cbranch(b.icmp_signed("<", now := counter.ir, index(stop)), body, end)
        b.position_at_end(body)
        yield Value(b, now)
        counter += step
        b.branch(test)
        b.position_at_end(end)

    def tiles(self, height: int) -> Iterator[tuple[Value, Value]]:
        """A loop over the rows, so many at a time: the first of each tile, and how many it has."""
        for first in self.range(self.first, self.last, height):
            yield first, (first + height).at_most(self.last) - first

    def lanes(self, width: Value, sums: int = 1) -> Iterator[Lanes]:
        """A loop along a row, in vectors so short that so many `sums` fill at most half of the registers.

        Where masks are slow the body is emitted twice: for the whole vectors, and for the rest.
        """
        self._size = size = min(self._longest, self._target.doubles // (2 * sums))
        b, masks = self.builder, self._target.masks and size > 1
        whole = 0 if masks else Value(b, b.and_(width.ir, I64(-size)))
        if not masks:
            yield from (Lanes(column, size) for column in self.range(0, whole, size))
        for column in self.range(whole, width, size) if size > 1 else ():
            count = (width - column).at_most(size)
            # From the bits of an integer: LLVM would repeat a comparison of vectors in every inner loop.
            bits = b.trunc(b.sub(b.shl(I64(1), count.ir), I64(1)), ir.IntType(size))
            yield Lanes(column, size, b.bitcast(bits, ir.VectorType(ir.IntType(1), size)), None if masks else count)
        self._size = self._longest

    def variable(self, start: Value | float) -> Variable:
        """A variable with this value at first. An integer makes it an index."""
        value = start.ir if isinstance(start, Value) else (I64 if isinstance(start, int) else DOUBLE)(start)
        self.builder.store(value, place := self._entry.alloca(value.type))
        return Variable(self.builder, place)

    def zeros(self, *kinds: str) -> Variable:
        """A vector for a sum, in the widest of these precisions."""
        vector = ir.VectorType(TYPES["d" if "d" in kinds else "f"], self._size)
        return self.variable(Value(self.builder, vector(None)))

    def share(self, progress: Value, waits: Value, rows: Value, parts: Value) -> Iterator[Value]:
        """The whole function: a loop over those parts of the rows that no other thread has taken yet.

        `progress` points to two counters, of the parts taken and of those done. A caller that `waits` returns only
        when all are done. A thread that comes too late touches nothing but the counters.
        """
        b = self.builder
        taken, done = progress.ir, b.gep(progress.ir, [I64(1)], source_etype=I64)
        take, work, test, pause, end = (b.append_basic_block() for _ in range(5))
        b.branch(take)
        b.position_at_end(take)
        part = Value(b, b.atomic_rmw("add", taken, I64(1), "monotonic"))
        b.cbranch(b.icmp_signed("<", part.ir, parts.ir), work, test)
        b.position_at_end(work)
        self.first, self.last = rows * part // parts, rows * (part + 1) // parts
        yield part
        b.fence("seq_cst")  # Streamed stores too must arrive before the part counts as done.
        b.atomic_rmw("add", done, I64(1), "release")
        b.branch(take)
        b.position_at_end(test)
        b.cbranch(b.icmp_signed("<", b.load_atomic(done, "acquire", 8, typ=I64), (parts * waits).ir), pause, end)
        b.position_at_end(pause)
        call(b, YIELD, I32)
        b.branch(test)
        b.position_at_end(end)
        b.ret_void()

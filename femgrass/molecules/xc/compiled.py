"""A graph of `symbolic` as one compiled pass over the points.

LLVM has no vector form of exp, log and atan that it could call, so they are spelled out as series.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.values import DOUBLE, I64, LANES, Memory, Value, call
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array
from femgrass.molecules.xc.symbolic import Node, in_order

_REALS, _BITS = ir.VectorType(DOUBLE, LANES), ir.VectorType(I64, LANES)
_MANTISSA = 52  # bits of a double
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD  # √½ as the bits of a double


class _Arithmetic:
    """The operations of a graph on vectors. Each series is good to rounding on its reduced range."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.b = builder

    def add(self, x: Any, y: Any) -> Any:
        return self.b.fadd(_vector(x), _vector(y), flags=["contract"])

    def multiply(self, x: Any, y: Any) -> Any:
        return self.b.fmul(_vector(x), _vector(y), flags=["contract"])

    def reciprocal(self, x: Any) -> Any:
        return self.b.fdiv(_vector(1), x)

    def sqrt(self, x: Any) -> Any:
        return self._intrinsic("sqrt", x)

    def exp(self, x: Any) -> Any:
        """2ᵏ exp(r) with |r| ≤ ½ ln 2, for x < 700. It underflows no further than 1e-130, where products stay fast."""
        x = self._intrinsic("maxnum", x, _vector(-300))
        k = self._intrinsic("rint", self.multiply(x, 1 / math.log(2)))
        power = self._series([1 / math.factorial(i) for i in range(13)], self.add(x, self.multiply(k, -math.log(2))))
        exponent = self.b.shl(self.b.fptosi(k, _BITS), _BITS(_MANTISSA))
        return self.b.bitcast(self.b.add(self.b.bitcast(power, _BITS), exponent), _REALS)

    def log(self, x: Any) -> Any:
        """k ln 2 + 2 artanh((m − 1) / (m + 1)) for x = 2ᵏm with √½ ≤ m < √2."""
        b, bits = self.b, self.b.bitcast(x, _BITS)
        k = b.ashr(b.sub(bits, _BITS(_ROOT_OF_HALF)), _BITS(_MANTISSA))
        m = b.bitcast(b.sub(bits, b.shl(k, _BITS(_MANTISSA))), _REALS)
        z = b.fdiv(self.add(m, -1), self.add(m, 1))
        series = self._series([2 / (2 * i + 1) for i in range(10)], self.multiply(z, z))
        return self.add(self.multiply(b.sitofp(k, _REALS), math.log(2)), self.multiply(z, series))

    def atan(self, x: Any) -> Any:
        """The angle is halved three times."""
        for _ in range(3):
            x = self.b.fdiv(x, self.add(self.sqrt(self.add(self.multiply(x, x), 1)), 1))
        return self.multiply(x, self._series([8 * (-1) ** i / (2 * i + 1) for i in range(11)], self.multiply(x, x)))

    def _series(self, coefficients: Sequence[float], x: Any) -> Any:
        first, *rest = coefficients
        return self.add(self.multiply(self._series(rest, x), x), first) if rest else first

    def _intrinsic(self, name: str, *arguments: Any) -> Any:
        return call(self.b, f"llvm.{name}.v{LANES}f64", _REALS, *arguments)


def _vector(x: Any) -> Any:
    return _REALS(float(x)) if isinstance(x, int | float) else x


def compiled(results: Sequence[Node]) -> Callable[[Sequence[Array], Sequence[Array], Array], None]:
    """A function that fills a field for each result. The input nodes count through its fields, then its numbers."""
    nodes = in_order(results)
    places = {y: i for i, y in enumerate(nodes)}
    program = [(y.operation, [(places[x],) if x in places else x for x in y.arguments]) for y in nodes]

    def emit(code: Code, outputs: Sequence[Memory], inputs: Sequence[Memory], numbers: Memory) -> None:
        arithmetic = _Arithmetic(code.builder)
        values: dict[Node, Any] = {}
        for lanes in code.lanes(code.last - code.first):
            for y in nodes:
                if y.operation != "input":
                    values[y] = getattr(arithmetic, y.operation)(*(values.get(x, x) for x in y.arguments))
                elif (index := y.arguments[0]) < len(inputs):
                    values[y] = inputs[index].from_column(code.first)[lanes].ir
                else:
                    values[y] = numbers[index - len(inputs)].to(_REALS)
            for output, result in zip(outputs, results, strict=True):
                output.from_column(code.first)[lanes] = Value(code.builder, values[result])

    emit.__name__ = hashlib.sha256(repr((program, [places[y] for y in results])).encode()).hexdigest()  # for the cache
    kernel = Kernel(emit)

    def run(outputs: Sequence[Array], fields: Sequence[Array], numbers: Array) -> None:
        kernel(Share(len(fields[0]), len(fields[0]) * len(nodes)), tuple(outputs), tuple(fields), numbers)

    return run

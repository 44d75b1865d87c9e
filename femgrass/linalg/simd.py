"""A vector of LANES floats for numba, held in registers.

numba's own vectoriser keeps the sum over a sparse row in memory. With this type a row of a block is one masked load and
one fused multiply-add, whatever the block's width. LLVM maps the vector onto the registers that the processor has.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

LANES = 16
_INT = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


def _llvm(dtype: Any) -> Any:
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), LANES)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm(vector.dtype))


def _splat(builder: Any, scalar: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, LANES)(None))


def _convert(builder: Any, vector: Any, source: Any, target: Any) -> Any:
    if source == target:
        return vector
    return (builder.fpext if source.bitwidth < target.bitwidth else builder.fptrunc)(vector, _llvm(target))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of block[row, column], its alignment, and the mask of the lanes that lie inside the row."""
    kind = signature.args[0]
    block = context.make_array(kind)(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    start = cgutils.pointer_add(builder, block.data, builder.mul(row, builder.extract_value(block.strides, 0)))
    address = builder.bitcast(builder.gep(start, [column]), _llvm(kind.dtype).as_pointer())
    remaining = builder.trunc(builder.sub(builder.extract_value(block.shape, 1), column), _INT)
    mask = builder.icmp_signed("<", ir.VectorType(_INT, LANES)(list(range(LANES))), _splat(builder, remaining))
    return address, _INT(kind.dtype.bitwidth // 8), mask


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """A vector of zeros in the precision of the array `like`."""
    return Vector(like.dtype)(like), lambda *_: _llvm(like.dtype)(None)


@intrinsic
def load(_: Any, block: Any, row: Any, column: Any, like: Any) -> Any:
    """block[row, column : column + LANES], in the precision of the array `like`. Rows must be contiguous."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = _llvm(block.dtype), f"llvm.masked.load.v{LANES}f{block.dtype.bitwidth}.p0"
        vector = _call(builder, name, kind, *_locate(context, builder, signature, arguments), kind(None))
        return _convert(builder, vector, block.dtype, like.dtype)

    return Vector(like.dtype)(block, row, column, like), emit


@intrinsic
def store(_: Any, block: Any, row: Any, column: Any, vector: Any) -> Any:
    """block[row, column : column + LANES] = vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _convert(builder, arguments[3], vector.dtype, block.dtype)
        name = f"llvm.masked.store.v{LANES}f{block.dtype.bitwidth}.p0"
        _call(builder, name, ir.VoidType(), value, *_locate(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.void(block, row, column, vector), emit


@intrinsic
def multiply_add(_: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """factor · vector + addend, for a scalar or a vector as the factor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, *rest = arguments
        if not isinstance(factor, Vector):
            first = _splat(builder, context.cast(builder, first, factor, vector.dtype))
        return _call(builder, f"llvm.fmuladd.v{LANES}f{vector.dtype.bitwidth}", _llvm(vector.dtype), first, *rest)

    return vector(factor, vector, addend), emit

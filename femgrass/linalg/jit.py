"""Compile a kernel (see `emit`) for this processor on its first call, and run it without the GIL.

numba builds on the same library, but its vectoriser keeps the sum over a sparse row in memory, and it costs half a
second and 100 MB to load. This needs no cache on disk either.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from femgrass.linalg.emit import DOUBLE, I64, Code, Memory

_NUMBER = "x"
_PARAMETERS = {_NUMBER: [(DOUBLE, ctypes.c_double)]} | dict.fromkeys(
    "ifd", ((ir.IntType(8).as_pointer(), ctypes.c_void_p), *[(I64, ctypes.c_int64)] * 3)
)
_LOCK = threading.Lock()


class Kernel:
    """A decorator. The kernel takes numbers and arrays of int32, float32 or float64, and checks no bounds."""

    def __init__(self, emit: Callable[..., None]) -> None:
        self._emit = emit
        self._compiled: dict[str, Any] = {}
        self._engines: list[Any] = []  # They own the machine code.

    def __call__(self, *arguments: Any) -> None:
        kinds = ""
        flat: list[float] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                shape, strides = argument.shape, argument.strides
                assert strides[-1] == argument.itemsize or shape[-1] < 2 or not argument.size
                flat += argument.ctypes.data, strides[0], shape[0] if len(shape) > 1 else 1, shape[-1]
                kinds += argument.dtype.char
            else:
                flat.append(argument)
                kinds += _NUMBER
        (self._compiled.get(kinds) or self._compile(kinds))(*flat)

    def _compile(self, kinds: str) -> Any:
        with _LOCK:
            if kinds not in self._compiled:
                emitted, passed = zip(*(pair for kind in kinds for pair in _PARAMETERS[kind]), strict=True)
                function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), emitted), "kernel")
                code, given = Code(function, 16 if "+avx512f" in _features() else 4), iter(function.args)
                self._emit(code, *(_argument(kind, given) for kind in kinds))
                code.finish()
                self._engines.append(engine := _machine_code(function.module))
                self._compiled[kinds] = ctypes.CFUNCTYPE(None, *passed)(engine.get_function_address("kernel"))
        return self._compiled[kinds]


def _argument(kind: str, given: Any) -> Any:
    return next(given) if kind == _NUMBER else Memory(next(given), next(given), next(given), next(given), kind)


def _machine_code(module: ir.Module) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), _features(), opt=1, jit=True)
    parsed = llvm.parse_assembly(str(module), context=llvm.create_context())
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # Variables into registers. The code generator does the rest.
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # The system does not say; the processor's name implies them.
        return ""

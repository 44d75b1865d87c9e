"""Call a kernel: compiled for the types of its arguments, without the GIL, with its rows shared among threads."""

from array import array
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir

from femgrass.linalg.kernels.jit import machine, target
from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.team import run_on_team
from femgrass.linalg.kernels.jit.values import I64, LANES, POINTER, Memory, Value
from femgrass.linalg.threads import COMPILING, Share


class Kernel:
    """A decorator for a function of `Code` and arrays, which emits the work on one part of the rows.

    It is called with a `Share` in place of the `Code`. The arrays hold integers or real numbers, and may be grouped in
    tuples. One with three axes has a block for each part. No bounds are checked.
    """

    def __init__(self, emit: Callable[..., None]) -> None:
        self._emit = emit
        self._compiled: dict[tuple[Any, ...], int] = {}

    def __call__(self, share: Share, *arguments: Any, columns: int = LANES) -> None:
        """If the rows that it loops along have few `columns`, the kernel gets shorter vectors."""
        numbers = [0, 0, 0, share.rows, share.parts]  # The kernel's address, and counts of the parts taken and done.
        variant = 1 if columns == 1 else LANES // 2 if columns <= LANES // 2 else LANES, _flatten(arguments, numbers)
        numbers[0] = self._compiled.get(variant) or self._load(variant)
        run_on_team(array("q", numbers), share.threads)

    def _load(self, variant: tuple[int, Any]) -> int:
        with COMPILING:
            if variant not in self._compiled:
                source, name = Path(self._emit.__code__.co_filename), f"{self._emit.__name__}{variant}"
                self._compiled[variant] = machine.load(partial(self._write, *variant), source, name)
        return self._compiled[variant]

    def _write(self, lanes: int, kinds: tuple[Any, ...], name: str) -> str:
        function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [POINTER, I64]), name)
        code = Code(function, target.host(), lanes)
        progress, waits = (Value(code.builder, argument) for argument in function.args)
        words = _words(progress)
        for part in code.share(progress, waits, next(words), next(words)):
            self._emit(code, *_unflatten(kinds, words, part))
        return str(function.module)


def _flatten(arguments: tuple[Any, ...], numbers: list[int]) -> tuple[Any, ...]:
    """Append each array's address, strides and shape to `numbers`. Returns the types, grouped as the arrays are."""
    kinds: list[Any] = []
    for X in arguments:
        if isinstance(X, np.ndarray):
            (rows, width), (across, down, along) = (1, *X.shape)[-2:], (0, 0, *X.strides)[-3:]
            assert along == X.itemsize or width < 2 or not X.size
            numbers += X.ctypes.data, across, down, rows, width
            kinds.append({4: "i", 8: "q"}[X.itemsize] if X.dtype.kind == "i" else X.dtype.char)
        else:
            kinds.append(_flatten(X, numbers))
    return tuple(kinds)


def _words(progress: Value) -> Iterator[Value]:
    """The numbers that follow the two counters."""
    b, place = progress.builder, 2
    while True:
        yield Value(b, b.load(b.gep(progress.ir, [I64(place)], source_etype=I64), typ=I64))
        place += 1


def _unflatten(kinds: Any, words: Iterator[Value], part: Value) -> Any:
    if isinstance(kinds, tuple):
        return tuple(_unflatten(kind, words, part) for kind in kinds)
    address, stride, rows, width = next(words) + next(words) * part, next(words), next(words), next(words)
    end = address + (rows - 1) * stride + width * np.dtype(kinds).itemsize
    return Memory(Value(part.builder, part.builder.inttoptr(address.ir, POINTER)), stride, rows, width, kinds, end)

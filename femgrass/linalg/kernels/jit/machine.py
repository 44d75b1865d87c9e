"""Machine code for this processor, kept in the user's cache folder as Python keeps its bytecode.

A file is named after all that shapes the code, and starts with a checksum. One that is missing, damaged or open to
other users is compiled afresh, and so is everything where the folder cannot be written.
"""

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from femgrass.base.errors import InputError
from femgrass.base.files import replacing
from femgrass.linalg.kernels.jit import target
from femgrass.linalg.kernels.jit.code import YIELD


def start() -> None:
    """Raise if the system forbids new machine code, or if LLVM does not know it."""
    llvm.check_jit_execution()
    _compiler(target.host())


def load(write: Callable[[str], str], source: Path, variant: str) -> int:
    """The address of a function from this source file. `write` gives LLVM's text of it under the given name."""
    machine, engine = _compiler(target.host())
    digest = _digest(source)
    facts = digest or uuid4(), variant, llvmlite.__version__, machine.triple, target.host()
    name = "kernel_" + hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
    path = _cache_file(name) if digest else None
    if (code := _stored(path)) is None:
        _store(path, code := _compile(write(name), machine))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


@cache
def _compiler(processor: target.Target) -> tuple[Any, Any]:
    """What generates code, and the engine that links and owns it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        pause = ctypes.windll.kernel32.SwitchToThread
    else:
        pause = ctypes.CDLL(None).sched_yield
    llvm.add_symbol(YIELD, ctypes.cast(pause, ctypes.c_void_p).value)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*processor, opt=2, jit=True)
    return machine, llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)


def _compile(text: str, machine: Any) -> bytes:
    parsed = llvm.parse_assembly(text, llvm.create_context())
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # Variables into registers. The code generator does the rest.
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(parsed))


@cache
def _digest(source: Path) -> bytes | None:
    """Of the source file and the compiler's own files; None if the package is installed without them."""
    try:
        files = [source, *sorted(Path(__file__).parent.glob("*.py"))]
        return hashlib.sha256(b"".join(map(_text, files))).digest()
    except OSError:
        return None


@cache
def _text(file: Path) -> bytes:
    """Read once: after an upgrade, a running process must not store its old code under the new files' name."""
    return file.read_bytes()


def _cache_file(name: str) -> Path | None:
    with suppress(OSError, RuntimeError):  # A user without a home, as in a container, gets an error or a bare "~".
        if (folder := platformdirs.user_cache_path("femgrass")).is_absolute():
            return folder / "kernels" / name
    return None


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _stored(path: Path | None) -> bytes | None:
    if path is None:
        return None
    with suppress(OSError), path.open("rb") as file:
        status, checksum, code = os.fstat(file.fileno()), file.read(32), file.read()
        private = sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
        if private and checksum == _checksum(path, code):
            return code
    return None


def _store(path: Path | None, code: bytes) -> None:
    if path is not None:
        with suppress(OSError, InputError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # A replaced file would keep its permissions.
            with replacing(path) as scratch:
                scratch.touch(0o600)
                scratch.write_bytes(_checksum(path, code) + code)

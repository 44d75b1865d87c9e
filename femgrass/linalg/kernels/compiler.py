"""Whether kernels can be compiled here. A module that holds one is imported only if they can."""

import threading
from functools import cache

from femgrass.base.errors import warn
from femgrass.linalg.threads import COMPILING

_warned = threading.Event()


def available() -> bool:
    """The first call loads LLVM, so ask only for work that pays for it. If it cannot run, there is one warning."""
    with COMPILING:
        if (obstacle := _obstacle()) and not _warned.is_set():
            _warned.set()
            warn(f"the compiled kernels cannot be used ({obstacle}); NumPy and SciPy give the same results more slowly")
    return not obstacle


@cache
def _obstacle() -> str:
    try:
        from femgrass.linalg.kernels import columns, rows, sparse  # noqa: F401  (so that no fork cuts their import)
        from femgrass.linalg.kernels.jit import machine

        machine.start()
    except (ImportError, OSError, RuntimeError, AttributeError) as error:  # The last is of a mismatched llvmlite.
        return str(error).partition("\n")[0].strip() or type(error).__name__
    return ""

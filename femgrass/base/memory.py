"""Refuse work that cannot fit in memory, before any of it is taken."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from femgrass.base.errors import InputError

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or its container's or batch job's if that is less."""
    limits = [int(psutil.virtual_memory().total)]
    with suppress(OSError):  # Only Linux has control groups.
        for path in _limit_files():
            with suppress(OSError, ValueError):  # A group without a limit says "max".
                limits.append(int(path.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Those of this process's control group and of each group above it, in version 2 and version 1."""
    for line in _OWN_GROUPS.read_text(errors="replace").splitlines():
        _, controllers, name = line.split(":", 2)
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield _ALL_GROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _ALL_GROUPS / "memory" / group / "memory.limit_in_bytes"


def require_memory(needed: float, what: str) -> None:
    """Raise if `what` needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(f"{what} would need about {needed / 1e9:.3g} GB of memory; there are {limit / 1e9:.3g} GB")

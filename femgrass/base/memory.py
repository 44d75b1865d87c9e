"""Refuse work that cannot fit in memory, before any of it is taken."""

from functools import cache
from pathlib import Path

import psutil

from femgrass.base.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or its container's if that is less."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(needed: float, what: str) -> None:
    """Raise if `what` needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(f"{what} would need about {needed / 1e9:.3g} GB of memory; there are {limit / 1e9:.3g} GB")

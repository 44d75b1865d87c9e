"""Refuse work that cannot fit in memory, before any of it is taken."""

from functools import cache

import psutil

from femgrass.base.cgroups import memory_quota
from femgrass.base.errors import InputError


@cache
def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or its container's or batch job's if that is less."""
    return int(min(psutil.virtual_memory().total, memory_quota()))


def require_memory(needed: float, what: str) -> None:
    """Raise if `what` needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(f"{what} would need about {needed / 1e9:.3g} GB of memory; there are {limit / 1e9:.3g} GB")

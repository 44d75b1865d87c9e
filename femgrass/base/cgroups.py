"""The limits that a container or a batch job sets on Linux, by control groups of version 1 or 2."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_quota() -> float:
    """Bytes; infinite without a limit."""
    return min((size for (size,) in _limits("memory", ["memory.limit_in_bytes"], ["memory.max"])), default=math.inf)


def cpu_quota() -> float:
    """Cores' worth of time, as by `docker run --cpus`; infinite without a limit."""
    limits = _limits("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return min((time / period for time, period in limits), default=math.inf)


def _limits(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for this process's group and each above it. One without a limit says max or −1."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text(errors="replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root, files = (_ALL_GROUPS / controller, version_1) if controllers else (_ALL_GROUPS, version_2)
            for group in (own := PurePosixPath(name.lstrip("/")), *own.parents):
                with suppress(OSError, ValueError):
                    numbers = [int(word) for file in files for word in (root / group / file).read_text().split()]
                    if min(numbers) > 0:
                        yield numbers

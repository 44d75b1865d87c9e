"""The processor that code is made for."""

from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm


class Target(NamedTuple):
    """LLVM's name of a processor, and its instruction sets as in "+avx2,-avx512f"."""

    name: str
    features: str

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def masks(self) -> bool:
        """Whether part of a vector is loaded and stored as fast as all of it. AVX2's masked stores are not."""
        return self.has("avx512f")

    @property
    def doubles(self) -> int:
        """How many all the vector registers hold."""
        width = 8 if self.has("avx512f") else 4 if self.has("avx") else 2
        return width * (32 if self.has("avx512f") or not self.has("sse2") else 16)  # ARM and POWER have 32.


@cache
def host() -> Target:
    """This processor."""
    try:
        return Target(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # The system does not say; the processor's name implies them.
        return Target(llvm.get_host_cpu_name(), "")

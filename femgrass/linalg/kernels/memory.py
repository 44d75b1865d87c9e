"""Blocks laid out for the cache."""

import math

import numpy as np

from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array

LINE = 8  # Doubles in a cache line.
_HUGE_PAGE = 2**21  # Bytes. Linux maps an array that starts on one with a fault for each, not for each 4,096 bytes.


class Buffer:
    """Memory for a block whose width changes, kept because fresh pages cost as much as a pass over them."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def block(self, rows: int, width: int, dtype: np.dtype) -> Array:
        """An uninitialised row-major block, padded so that no row straddles more cache lines than it must."""
        stride = width + -width % LINE if width > LINE // 2 else width
        size = rows * stride * dtype.itemsize
        if len(self._bytes) < size or not size:
            unit = _HUGE_PAGE if 0.5 < size / _HUGE_PAGE < 3 else 8 * LINE  # A larger block has enough of them anyway.
            raw = np.empty(size + unit, np.uint8)
            self._bytes = raw[-raw.ctypes.data % unit :]
        return self._bytes[:size].view(dtype).reshape(rows, stride)[:, :width]


def scratch(share: Share, rows: int, width: int) -> Array:
    """A block of zeros for each part of a kernel."""
    blocks = Buffer().block(share.parts * rows, width, np.dtype(float))
    blocks[...] = 0
    return blocks.reshape(share.parts, rows, width)


def staggered(share: Share, rows: int, width: int) -> Array:
    """Scratch whose rows are an odd number of cache lines apart, so that a column of it spreads over the cache."""
    return scratch(share, rows, (math.ceil(width / LINE) | 1) * LINE)[..., :width]

"""Order things along a Z-curve, so that neighbours in the mesh are neighbours in memory.

Mesh generators number cells and vertices almost at random, which makes assembly several times slower.
"""

import numpy as np

from femgrass.linalg.types import Array

_SMALL = 2048  # Points whose matrices fit in the cache in any order.


def boxes(points: Array) -> Array:
    """For each row, where its box lies on the curve. Small sets have one box, and so keep their order."""
    count, dimension = points.shape
    bits = 0 if count <= _SMALL else 16 // dimension
    steps = np.arange(1 << bits)
    spread = sum((((steps >> bit) & 1) << (bit * dimension) for bit in range(bits)), np.zeros_like(steps))
    box = np.zeros(count, np.uint16)  # NumPy's stable sort takes linear time on 16 bits.
    for axis, x in enumerate(points.T):
        step = (x - x.min()) * ((len(steps) - 0.5) / (np.ptp(x) or 1))
        box |= (spread << axis).astype(np.uint16)[step.astype(np.int32)]
    return box


def in_order(items: Array, keys: Array) -> Array:
    """The items sorted by keys of 16 bits or fewer, in linear time."""
    return items.take(np.argsort(keys, kind="stable"))

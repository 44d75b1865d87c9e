"""The default: rslab's supernodal LDLᵀ, with Bunch-Kaufman pivots inside each supernode.

rslab keeps its workers with the thread that first called it, and after a fork would wait for them for ever. So it is
called from femgrass's own pool, which each process has anew.
"""

import os
from functools import partial
from typing import Any

import numpy as np

from femgrass.linalg.ldl.backend import Cost
from femgrass.linalg.threads import in_background, thread_count
from femgrass.linalg.types import Array, BlockMap, Matrix

# Nested dissection with little refinement of its separators: 40% less time for 2% more fill.
_DISSECTION: dict[str, Any] = {"ordering": "metis", "nd_fm_passes": 2, "nd_init_trials": 2, "nd_move_limit": 50}


class Rslab:
    """Ordered by minimum degree, which is quick, or by nested dissection, which leaves less fill."""

    def __init__(self, pattern: Matrix, dissect: bool = False) -> None:
        import rslab

        ordering: dict[str, Any] = _DISSECTION if dissect else {"ordering": "amd"}
        # Compression keeps unknowns with equal patterns in one supernode, where they can form a 2 × 2 pivot.
        settings = {"path": "ldlt", "threads": thread_count(), "compress_max_ratio": 1.0, **ordering}
        self._symbolic: Any = in_background(partial(rslab.analyze, pattern.T, **settings)).result()
        rows = np.repeat(np.arange(pattern.shape[0], dtype=pattern.indices.dtype), np.diff(pattern.indptr))
        self._triangle = pattern.indices >= rows
        work = self._symbolic.estimate_memory()
        self.cost = Cost(self._symbolic.memory_plan()["peak_bytes"], work["factor_flops"], work["factor_nnz"])

    def factorise(self, K: Matrix, scale: Array) -> tuple[int, BlockMap] | None:
        by_process: dict[int, Any] = {}

        def factors() -> Any:
            if os.getpid() not in by_process:
                by_process[os.getpid()] = self._symbolic.factor(K.data[self._triangle], scaling=scale)
            return by_process[os.getpid()]

        def solve(R: Array) -> Array:
            return in_background(lambda: factors().solve_many(np.ascontiguousarray(R))).result()

        try:
            return in_background(factors).result().inertia[1], solve
        except RuntimeError:
            return None

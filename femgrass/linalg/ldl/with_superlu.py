"""The fallback: SciPy's SuperLU with diagonal pivots only, so that U = DLᵀ."""

import numpy as np
from scipy.sparse.linalg import splu

from femgrass.linalg.ldl.backend import Cost
from femgrass.linalg.sparse import band_order
from femgrass.linalg.types import Array, BlockMap, Matrix


class SuperLU:
    """It has no separate analysis."""

    def __init__(self, pattern: Matrix) -> None:
        self._pattern = pattern

    @property
    def cost(self) -> Cost:
        """As for nested dissection of a grid whose largest separator is as long as the band is wide."""
        n, width = self._pattern.shape[0], band_order(self._pattern)[1] + 1.0
        entries = min(n * width, self._pattern.nnz * np.log2(width + 1) / 2 + 4 * width**2)
        return Cost(24 * entries, min(n * width**2, 10 * width**3 + 100 * entries), entries)

    def factorise(self, K: Matrix, scale: Array) -> tuple[int, BlockMap] | None:
        try:
            factors = splu(K.T, "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        return int((factors.U.diagonal() < 0).sum()), factors.solve

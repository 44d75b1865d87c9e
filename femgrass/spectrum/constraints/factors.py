"""Solves and counts on the feasible space, from the bordered matrix [[A − σM, Cᴴ], [C, 0]].

Each row of C adds one negative pivot. The kernel of an equation needs no border: it is an eigenspace of its own, at 0.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.ldl.factor import LDL, Analysis, SingularError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.types import Array
from femgrass.spectrum.constraints.pencil import ConstrainedPencil
from femgrass.spectrum.constraints.projection import DEPENDENT

_CLEAR_OF_KERNEL = 1e-2  # Of the lowest eigenvalues' size. A σ nearer to 0 would magnify what the projection leaves.


def analysis(pencil: Pencil) -> Analysis:
    """What factorises A − σM, under the pencil's constraints if it has any."""
    return Bordered(pencil) if isinstance(pencil, ConstrainedPencil) else Analysis(pencil.A.matrix, pencil.M.matrix)


class Bordered(Analysis):
    """Its factors take and give blocks without the multipliers."""

    def __init__(self, pencil: ConstrainedPencil) -> None:
        A, M, layers = pencil.A.matrix, pencil.M.matrix, pencil.constraints.layers
        self._pencil, self._kernel = pencil, layers.pop(0).rank if pencil.constraints.role == "kernel" else 0
        self._least = _CLEAR_OF_KERNEL * Rounding(pencil).scale if self._kernel else 0
        if layers:
            C = sp.vstack([sp.csr_array(layer.C) for layer in layers], format="csr")
            # Rows that repeat others would leave it singular, so each gives way a little.
            give = (
                DEPENDENT
                * (C.shape[0] > sum(layer.rank for layer in layers))
                * (abs(C) ** 2 @ (1 / pencil.constraints.weights))
            )
            A = sp.block_array([[A, C.T.conj()], [C, sp.diags_array(-give)]], format="csr")
            M = sp.block_diag([M, sp.csr_array((C.shape[0],) * 2)], format="csr")
        super().__init__(A, M)

    def factorise(self, sigma: float = 0) -> Any:
        if abs(sigma) < self._least:
            raise SingularError("the matrix is singular to working precision")
        return _Factors(
            self._pencil, super().factorise(sigma), self.size - self._pencil.rows, self._kernel * (sigma > 0)
        )


class _Factors:
    """With the members of `LDL` that a count needs."""

    def __init__(self, pencil: ConstrainedPencil, factors: LDL, border: int, zeros: int) -> None:
        self._pencil, self._factors, self._border = pencil, factors, border
        self.negative = factors.negative - border - zeros

    @property
    def certain(self) -> bool:
        return self._factors.certain

    def __call__(self, R: Array) -> Array:
        return self._pencil.projected(self._factors(np.pad(R, ((0, self._border), (0, 0))))[: len(R)])

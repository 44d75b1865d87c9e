"""LOBPCG's search directions from a cycle, with each mode's own shift on the coarse level.

Newton's method would invert K − θM. Against that, a cycle for K is too weak by 1 − θ/μ on a mode with the eigenvalue μ,
so the modes just above the block set the rate. They are smooth, and the first coarse level holds them. A second visit
there adds the next term of (K − θM)⁻¹ = K⁻¹ + θK⁻¹MK⁻¹ + ⋯, with a weight that stands for the rest.
"""

from functools import cached_property

import numpy as np

from femgrass.grassmann.accelerated.lobpcg import Search
from femgrass.linalg.blocks import column_dots, local_products
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import diagonal_like, scaled
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hierarchy import Level, prolong
from femgrass.precondition.multigrid import Multigrid

_WEIGHT = 2  # 1 / (1 − θ/μ) for μ = 2θ. It overshoots by an eighth at most, which slows runs that the smoother limits.


class CoarseShift:
    """For a pencil and the cycle of its K = A + σM."""

    def __init__(self, pencil: Pencil, cycle: Multigrid, shift: float) -> None:
        self._pencil, self._cycle, self._shift = pencil, cycle, shift

    def __call__(self, X: Array, R: Array, out: Array | None = None) -> Search:
        """rᴴB⁻¹r needs only the cycle's way down, as B is symmetric. The way up is left until W is asked for."""
        cycle, (fine, coarse) = self._cycle, self._cycle.levels[:2]
        (overlap,) = local_products([(X, R)])  # Before the cycle, which may overwrite R.
        down, (M, unit) = cycle.down(R, out), self._operator
        shares = (
            column_dots(fine.diagonal, down.x, down.b, down.residual),
            column_dots(coarse.diagonal, down.coarse_x, down.coarse_b),
            column_dots(coarse.diagonal, down.coarse_x, source := M(down.coarse_x)),
        )
        sums = fine.ranks.sum(np.vstack([*shares, overlap]))
        smoothed, energy, mass = sums[:3].real
        # Where lower modes have leaked into the coarse solution, its own Rayleigh quotient bounds the term.
        quotient = np.divide(energy, mass, out=np.zeros(len(mass)), where=mass > 0)

        def directions(theta: Array) -> Array:
            weights = _WEIGHT * np.minimum((theta + self._shift) / unit, quotient).clip(0)
            return cycle.up(down, np.multiply(source, weights.astype(source.real.dtype), out=source))

        return sums[3:], abs(smoothed + energy) * down.scale**2, directions

    @cached_property
    def mass(self) -> Matrix:
        """Of the coarse level."""
        return coarse_mass(self._pencil, self._cycle.levels)

    @cached_property
    def _operator(self) -> tuple[Operator, float]:
        """D⁻¹M in the cycle's precision, and the unit of θ that keeps it in range."""
        level, mass, dtype = self._cycle.levels[1], self.mass, self._cycle.dtype
        unit = 1 / (level.ranks.max((abs(mass.diagonal()) / level.diagonal).max(initial=0, keepdims=True))[0] or 1)
        kind = dtype if mass.dtype.kind == "c" else np.finfo(dtype).dtype
        return Operator(scaled(mass, unit / level.diagonal, None, kind), level.compiled), unit


def coarse_mass(pencil: Pencil, levels: list[Level]) -> Matrix:
    """PᴴMP on the first coarse level. For smooth modes a multiple of M's diagonal is as good as M, and far cheaper."""
    x = prolong(levels, np.ones((levels[-1].K.shape[0], 1)))
    whole, lumped = (pencil.metric.dots(x, y)[0] for y in (pencil.M(x), pencil.masses[:, None] * x))
    return levels[0].coarsen(diagonal_like(pencil.M.matrix, pencil.masses * (whole / lumped if whole > 0 else 1)))

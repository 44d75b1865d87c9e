"""How far rounding can move the eigenvalues of a pencil.

If every entry is off by the unit roundoff u, the Rayleigh quotient of x moves by up to u |x|ᴴ(|A| + |λ||M|)|x|. That is
large where the terms of xᴴAx cancel: in a part that is very stiff and moves as a whole. A penalty on single unknowns
does no harm, as x vanishes there.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import absolute_row_sums, has_entries
from femgrass.linalg.threads import over_rows, tiles
from femgrass.linalg.types import Array

ROUNDOFF = np.finfo(float).eps / 2
CONTRAST = 1e3  # A row so many times as stiff as the soft ones stands out.

_DEVIATIONS = 8  # The rows' products are rounded too, several times each, but their errors add up as random ones do.
_PROBES = 4
_ROW_LENGTH = 9  # Assumed of an operator, whose probes tell the 2-norms of its rows and not their 1-norms.


class Rounding:
    """The sizes of a pencil's rows, and what follows from them."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self._sum = pencil, pencil.metric.ranks.sum
        self.rows = np.stack([_row_sizes(S, pencil.metric.ranks.index) for S in (pencil.A, pencil.M)])
        """Σⱼ|aᵢⱼ| and Σⱼ|mᵢⱼ|."""

    @cached_property
    def scale(self) -> float:
        """A guess at the size of the lowest eigenvalues: Dunkerley's sum of 1/λ, with each row as a lone oscillator.

        Soft rows own this sum. Penalties, tiny masses and stiff bodies add nothing to it.
        """
        stiffness, mass = self.rows
        compliance = self._sum((mass[stiffness > 0] / stiffness[stiffness > 0]).sum(keepdims=True))[0]
        return float(1 / compliance) if compliance else 1.0

    @cached_property
    def typical(self) -> float:
        """The stiffness over the mass of the rows that own that sum, however few they are."""
        stiffness, mass = self.rows
        shares = self.scale * mass[stiffness > 0] / stiffness[stiffness > 0]
        return self.scale / (self._sum((shares**2).sum(keepdims=True))[0] or 1)

    @cached_property
    def stiff(self) -> Array:
        """Which rows stand out."""
        return self.rows[0] > CONTRAST * self.typical * self.rows[1]

    def errors(self, X: Array, theta: Array) -> Array:
        """How far rounding, in the entries and in products with them, may move the Rayleigh quotients θ of X."""
        top = self.pencil.metric.ranks.max(self.rows.max(axis=1, initial=0))
        unit = np.where(top > 0, top, 1)[:, None]  # Keeps the squares in range.
        rows, factors = self.rows / unit, unit * np.stack([np.ones(len(theta)), abs(theta)])

        def sums(part: slice) -> Array:
            total = np.zeros((2, 2, len(theta)))
            for tile in tiles(part, 2 * len(theta)):
                squares = (X[tile] * X[tile].conj()).real
                total += rows[:, tile] @ squares, rows[:, tile] ** 2 @ squares**2
            return total

        terms, squared = self._sum(np.sum(over_rows(sums, len(X), 16 * X.size), axis=0))
        return ROUNDOFF * (factors * (terms + _DEVIATIONS * np.sqrt(squared))).sum(axis=0)

    def measured(self, X: Array, theta: Array) -> Array | None:
        """How far θ is from the Ritz values of X with the entries taken as exact; None without extended precision."""
        A, M = self.pencil.A.matrix, self.pencil.M.matrix
        if not (sp.issparse(A) and sp.issparse(M)):
            return None
        Y = X.astype(np.result_type(X, np.longdouble))
        defects = abs(Y.conj().T @ (A.astype(Y.dtype) @ Y - M.astype(Y.dtype) @ Y * theta)).sum(axis=0)
        return (defects + self.errors(X, theta) * np.finfo(np.longdouble).eps / np.finfo(float).eps).astype(float)

    def stiffest(self, x: Array) -> tuple[int | None, float]:
        """The row whose terms weigh most in xᴴAx, if it is on this process, and its stiffness against soft rows."""
        ranks, (stiffness, mass) = self.pencil.metric.ranks, self.rows
        terms = stiffness * abs(x) ** 2
        here = np.flatnonzero(terms == ranks.max(np.array([terms.max(initial=0)]))[0])[:1]
        ratio = ranks.max(
            np.array([(stiffness[here] / (mass[here] + (mass[here] == 0) * mass.mean())).max(initial=0)])
        )[0]
        return int(here[0]) if len(here) else None, float(ratio / self.typical)


def _row_sizes(S: Operator, seed: int) -> Array:
    if has_entries(S.matrix):
        return absolute_row_sums(S.matrix)
    probes = np.random.default_rng(seed).uniform(-(3**0.5), 3**0.5, (S.matrix.shape[0], _PROBES))
    return np.hypot.reduce(abs(S(probes)), axis=1) * np.sqrt(_ROW_LENGTH / _PROBES)

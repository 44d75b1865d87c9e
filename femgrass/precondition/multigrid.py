"""The multigrid cycle, on a whole block at once.

Smoothing is a Chebyshev polynomial in D⁻¹K, the same before and after. Below an exact prolongation the coarse level is
visited once (V-cycle). Below an aggregation it is visited twice with Chebyshev weights (an AMLI cycle), since there the
V-cycle loses the smoothest modes level by level. All of it is polynomial, so B is fixed, symmetric and definite.

Each level works on D⁻¹K x = D⁻¹b, whose entries are of order one in any unit. That lets large problems run in single
precision, unless D⁻¹K is so ill-conditioned that rounding its entries would change the smooth modes.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.linalg

from femgrass.linalg.blocks import adjoint, sample
from femgrass.linalg.kernels.memory import Buffer
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr, diagonal_matrix, scaled
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hierarchy import COARSEST, Level, NotDefiniteError, hierarchy, prolong
from femgrass.precondition.hints import Hints

_SINGLE_FROM = 1e-6  # Least eigenvalue of D⁻¹K that single precision resolves to a few per cent.
_SMOOTHED = 0.15  # The smoother damps the spectrum of D⁻¹K from this fraction of its radius upwards.
_TWICE_FROM = 2.2  # Times fewer entries on the next level. Above 2, the cost of a cycle stays O(n).
_CYCLE_SPECTRUM = (0.4, 1.15)  # Holds the eigenvalues of one cycle times K.
_ONE = np.ones(1)


def chebyshev_weights(low: float, high: float) -> tuple[float, float]:
    """The ω₁, ω₂ for which (1 − ω₁t)(1 − ω₂t) is least on [low, high]."""
    middle, offset = (high + low) / 2, (high - low) / 8**0.5
    return 1 / (middle + offset), 1 / (middle - offset)


class Descent(NamedTuple):
    """A cycle on its way: after the smoothing, and after the first visit to the coarse level. Each b is times D⁻¹."""

    b: Array
    x: Array
    residual: Array
    coarse_b: Array
    """For a second visit; or that of the first, if none is due."""
    coarse_x: Array
    scale: Array
    out: Array | None


class _Stage:
    """One level of the cycle, in the cycle's precision."""

    def __init__(self, levels: list[Level], dtype: np.dtype, inverse: Array | None, repeated: bool = False) -> None:
        level, self.coarse, self.inverse = levels[0], None, None
        self.size = level.K.shape[0]
        self.rhs, self._x, self._residual = Buffer(), Buffer(), Buffer()
        if level.P is None and inverse is not None:
            self.inverse = (inverse * level.diagonal).astype(dtype)

        def operator(S: Matrix, left: Array, right: Array | None = None) -> Operator:
            kind = dtype if S.dtype.kind == "c" else np.finfo(dtype).dtype
            return Operator(scaled(S, left, right, kind), level.compiled)

        self.K = operator(level.K, 1 / level.diagonal)
        self.weights = chebyshev_weights(_SMOOTHED * level.radius, level.radius)
        if level.P is not None:
            cheap = level.algebraic and _TWICE_FROM * levels[1].K.nnz < level.K.nnz
            cheap = cheap and not (repeated and len(levels) == 3)  # Four visits to so small a level only cost calls.
            self.twice = (cheap or level.twice) and (len(levels) > 2 or inverse is None)
            self.coarse = _Stage(levels[1:], dtype, inverse, repeated or self.twice)
            self.prolong = operator(level.P, np.ones(self.size))
            self.restrict = operator(level.restriction, 1 / levels[1].diagonal, level.diagonal)

    def cycle(self, b: Array, scale: Array = _ONE, out: Array | None = None) -> Array:
        """One cycle from zero, times `scale`. Without `out` the result lives in this stage's memory until the next.

        With it, b is overwritten, and the two of them spare a block.
        """
        if self.inverse is not None:
            return self.inverse @ b if out is None else np.multiply(self.inverse @ b, scale, out=out)
        return self.up(self.down(b, scale, out))

    def down(self, b: Array, scale: Array, out: Array | None) -> Descent:
        (first, second), shape = self.weights, (len(b), b.shape[1], b.dtype)
        x = self.K(b, -first * second, [(first + second, b)], out=self._x.block(*shape))  # Two steps in one pass.
        spare = self._residual.block(*shape) if out is None else out.view(b.dtype)[:, : b.shape[1]]
        if self.coarse is None:
            return Descent(b, x, spare, b[:0], x[:0], scale, out)
        residual = self.K(x, -1, [(1, b)], out=spare)
        coarse_b = self.restrict(residual, out=self.coarse.rhs.block(self.coarse.size, b.shape[1], b.dtype))
        coarse_x = self.coarse.cycle(coarse_b)
        if self.twice:  # Two Chebyshev steps with the coarse cycle C as preconditioner: C((ω₁ + ω₂)b − ω₁ω₂ KCb).
            first, second = chebyshev_weights(*_CYCLE_SPECTRUM)
            self.coarse.K(coarse_x, -first * second, [(first + second, coarse_b)], out=coarse_b)
        return Descent(b, x, residual, coarse_b, coarse_x, scale, out)

    def up(self, descent: Descent, source: Array | None = None) -> Array:
        (first, second), (b, x, spare, coarse_b, coarse_x, scale, out) = self.weights, descent
        if self.coarse is not None:
            if self.twice or source is not None:
                coarse_x = self.coarse.cycle(coarse_b if source is None else np.add(coarse_b, source, out=coarse_b))
            self.prolong(coarse_x, plus=[(1, x)], out=x)
        residual = self.K(x, -1, [(1, b)], out=spare if out is None else b)
        terms = [(scale, x), ((first + second) * scale, residual)]
        return self.K(residual, -first * second * scale, terms, out=x if out is None else out)


class Multigrid:
    """R ↦ B⁻¹R ≈ K⁻¹R by one cycle over the given levels."""

    def __init__(self, levels: list[Level]) -> None:
        self.levels = levels
        inverse = _coarsest_inverse(levels)
        complex_ = any(level.K.dtype.kind == "c" for level in levels)
        single = levels[0].compiled and _softest(levels, inverse) > _SINGLE_FROM
        self.dtype = np.result_type(np.float32 if single else np.float64, np.complex64 if complex_ else np.float32)
        self._start_at(_Stage(levels, self.dtype, inverse))

    def _start_at(self, stage: _Stage) -> None:
        self._top, self._diagonal = stage, self.levels[0].diagonal
        self._enter = Operator(diagonal_matrix(1 / self._diagonal), self.levels[0].compiled)

    def coarser(self) -> "Multigrid":
        """The cycle from the second level down. It shares this one's matrices and memory."""
        assert self._top.coarse is not None
        cycle = copy(self)
        cycle.levels = self.levels[1:]
        cycle._start_at(self._top.coarse)
        return cycle

    def __call__(self, R: Array, out: Array | None = None) -> Array:
        """B⁻¹R, in `out` if that is given. It may be R."""
        return self._top.cycle(*self._entered(R, out))

    def down(self, R: Array, out: Array | None = None) -> Descent:
        """The first half of that. It lives in the cycle's memory until the next."""
        return self._top.down(*self._entered(R, out))

    def up(self, descent: Descent, source: Array) -> Array:
        """The second half, with a source added to the right-hand side of the coarse level."""
        return self._top.up(descent, source)

    def _entered(self, R: Array, out: Array | None) -> tuple[Array, Array, Array]:
        dtype = np.result_type(self.dtype, np.complex64 if R.dtype.kind == "c" else np.float32)
        size = abs(sample(R) / sample(self._diagonal)[:, None]).max(axis=0, initial=0)
        size = self.levels[0].ranks.max(size)  # Keeps single precision in range.
        size[size == 0] = size.max() or 1
        b = self._enter(R, 1 / size, out=self._top.rhs.block(len(R), R.shape[1], dtype))
        return b, size, np.empty(R.shape, np.result_type(dtype, float)) if out is None else out


def multigrid(K: Matrix, hints: Hints | None = None) -> Multigrid:
    """The cycle for a sparse positive definite matrix."""
    return Multigrid(hierarchy(csr(K), hints or Hints()))


def _coarsest_inverse(levels: list[Level]) -> Array | None:
    """K⁻¹ on the last level, or None if that is large because nothing couples there."""
    level = levels[-1]
    if level.size > COARSEST:
        return None
    scale = 1 / np.sqrt(level.diagonal)[:, None]
    S = scale * level.K.toarray() * scale.T
    try:
        factor = scipy.linalg.solve_triangular(np.linalg.cholesky(S), np.diag(scale[:, 0]), lower=True)
    except np.linalg.LinAlgError:
        factor = None
    if level.ranks.any(factor is None) or factor is None:
        raise NotDefiniteError(prolong(levels, scale * np.linalg.eigh(S)[1][:, :1].reshape(-1, 1)))
    return adjoint(factor) @ factor


def _softest(levels: list[Level], inverse: Array | None) -> float:
    """An estimate of the least eigenvalue of D⁻¹K: one inverse iteration on the coarsest level."""
    if inverse is None:
        return 1.0
    b = levels[0].diagonal * np.random.default_rng(0).random(len(levels[0].diagonal))
    for level in levels[:-1]:
        b = level.restriction @ b
    x = inverse @ b
    energy, norm = levels[0].ranks.sum(
        np.array([np.vdot(x, b).real, levels[0].diagonal @ abs(prolong(levels, x)) ** 2])
    )
    return float(energy / norm)

"""Search directions from a Chebyshev filter, for matrices that multigrid cannot help: graphs, spins, lattices.

T(M⁻¹A)x damps the spectrum above the block. Here it is written as a correction of x that is linear in the residual, so
single precision does not limit the result. The sparse products cost little beside a Rayleigh-Ritz step, and the block
is then about as quick as Lanczos' method is on one vector.
"""

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.blocks import local_products, sample
from femgrass.linalg.kernels.memory import Buffer
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import absolute_row_sums, diagonal_matrix, diagonal_of, scaled, shifted
from femgrass.linalg.types import Array

_STEPS, _MARGIN = 15, 0.05  # So many of Lanczos' steps find the ends of the spectrum to within this share of its width.
_MOST_GROWTH = 1e6  # Of one mode against another, which must stay visible in single precision.
_MOST_DEGREE = 40  # The Rayleigh-Ritz step then takes a quarter of the time.
_EVEN = 10  # Where the diagonal varies by more than so many times the couplings, Jacobi's scaling gains more.
_ROUGH = 0.1  # Of the couplings. A mesh that resolves its potential keeps the row sums far closer together.


def suits_filter(pencil: Pencil) -> bool:
    """Whether the pencil is free and on one process, M is diagonal, and no row of M⁻¹A stands out."""
    M, masses = pencil.M.matrix, pencil.masses
    if not (sp.issparse(M) and M.nnz == pencil.size == pencil.rows and masses.min() > 0):
        return False
    diagonal, couplings = _diagonal_and_couplings(pencil)
    return bool(np.ptp(diagonal) < _EVEN * couplings)


def is_diffusive(pencil: Pencil) -> bool:
    """Whether the constant is nearly a mode, as aggregation assumes. On graphs and disordered lattices it is not."""
    sums = sample((pencil.A.matrix @ np.ones(pencil.rows)).real / pencil.masses)
    return bool(np.median(abs(sums - np.median(sums))) < _ROUGH * _diagonal_and_couplings(pencil)[1])


def _diagonal_and_couplings(pencil: Pencil) -> tuple[Array, float]:
    """The diagonal of M⁻¹A, and the absolute sum of the rest of a typical row."""
    diagonal = diagonal_of(pencil.A.matrix) / pencil.masses
    return diagonal, float(np.median(sample(absolute_row_sums(pencil.A.matrix) / pencil.masses - abs(diagonal))))


class ChebyshevFilter:
    """It works on S = (M⁻¹A − offset) / unit, whose spectrum lies in [−1, 1] by Gershgorin's theorem."""

    def __init__(self, pencil: Pencil) -> None:
        m = pencil.masses[:, None]
        self._offset = float(np.median(sample(diagonal_of(pencil.A.matrix) / pencil.masses)))
        A = shifted(pencil.A.matrix, pencil.M.matrix, -self._offset)
        self._unit = unit = float((absolute_row_sums(A) / pencil.masses).max()) or 1.0
        noise = np.random.default_rng(0).uniform(-1, 1, m.shape) * np.sqrt(m)
        H, self._unweighted = Operator(A), Operator(diagonal_matrix(1 / pencil.masses), pencil.A.compiled)
        ends = extreme_eigenvalues(lambda x: H(x, 1 / unit) + 2 * m * x, lambda r: r / m, noise, pencil.metric, _STEPS)
        self._low, high = (float(end[0]) - 2 for end in ends)
        self._high = high + _MARGIN * (high - self._low)
        self._S = Operator(scaled(A, 1 / (unit * pencil.masses), dtype=_single(A.dtype)))
        self._mass = pencil.masses.sum()
        self._buffers = [Buffer() for _ in range(3)]

    def __call__(self, R: Array, W: Array, theta: Array, k: int, excess: float) -> Array:
        """The directions for the last Ritz pairs, in the memory of W. R are their residuals."""
        theta = (theta - self._offset) / self._unit
        centre, radius = (self._high + theta[-1]) / 2, (self._high - theta[-1]) / 2  # Of the damped interval.
        if not radius > np.finfo(np.float32).eps:
            return W
        t = (centre - theta[len(theta) - R.shape[1] :]) / radius
        degree = _degree((centre - min(self._low, theta[0])) / radius, (centre - theta[k - 1]) / radius, excess)
        r, z, before = (buffer.block(len(R), R.shape[1], _single(R.dtype)) for buffer in self._buffers)
        sizes = np.sqrt(abs(local_products([(R, self._unweighted(R, out=W))])[0].diagonal()) / self._mass)
        # Dividing by them keeps single precision in range.
        self._unweighted(R, 1 / np.maximum(sizes, np.finfo(float).tiny ** 0.5), out=r)
        # zⱼ is a multiple of Tⱼ((centre − S) / radius)x / Tⱼ(t) − x, and the ratio is Tⱼ₋₁(t) / Tⱼ(t).
        ratio, before[...] = 1 / t, 0
        np.multiply(r, ratio.astype(np.float32) / 2, out=z)
        for _ in range(degree - 1):
            ratio, previous = 1 / (2 * t - ratio), ratio
            terms = [(2 * ratio * centre / radius, z), (-ratio * previous, before), (ratio, r)]
            z, before = self._S(z, -2 * ratio / radius, terms, out=before), z
        W[...] = z
        return W


def _degree(lowest: float, last: float, excess: float) -> int:
    """The d for which T_d(last), at the last wanted mode, removes the excess; unless T_d(lowest) would drown it."""
    fastest, slowest = np.arccosh(np.maximum([lowest, last], 1))
    enough = 1 + np.log(2 * np.clip(excess, 1, _MOST_GROWTH)) / max(slowest, 1 / _MOST_DEGREE**2)
    safe = np.log(_MOST_GROWTH) / max(fastest - slowest, 1 / _MOST_DEGREE**2)
    return int(np.clip(min(enough, safe), 1, _MOST_DEGREE))


def _single(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)

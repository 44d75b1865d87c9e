"""Interior modes as a minimisation, so that the paper's methods find them (Wang and Zunger's folded spectrum, 1994).

With K = A − σM, the modes nearest σ minimise tr ΦᴴKM⁻¹KΦ = Σ (λ − σ)² on the Grassmann manifold. The exact
preconditioner is B⁻¹ = K⁻¹MK⁻¹, so the step 1 is safe, and the rate is the squared ratio of the distances of the last
wanted mode and the first beyond the block, on any mesh. Folding confuses σ − d with σ + d, and K⁻¹M parts them again.
"""

from collections.abc import Callable, Iterator
from numbers import Real

import numpy as np
from scipy.sparse.linalg import LinearOperator

from femgrass.grassmann.accelerated.lobpcg import Search, lobpcg, plain_search
from femgrass.grassmann.methods import iterates
from femgrass.grassmann.objective import Iterate, Objective, ResidualScale
from femgrass.grassmann.options import Options
from femgrass.grassmann.projections import gram_schmidt
from femgrass.linalg.blocks import combine, hermitian
from femgrass.linalg.ldl.pattern import pivot_scales, weak_pivots
from femgrass.linalg.metric import Metric
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, diagonal_matrix
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.spectrum.start import ritz_space

_PATIENCE = 200  # Steps that stand for one restart of Lanczos, in telling a badly placed shift.
_LIFT = 1e-12  # The share of mass that makes a singular M definite. The modes turn by as much.


def made_definite(pencil: Pencil) -> Matrix:
    """A semidefinite M with a trace of mass on every unknown, in that unknown's own units."""
    A, M, masses = pencil.A.matrix, pencil.M.matrix, pencil.masses
    stiffness = abs(A.diagonal())
    typical = np.median(stiffness[masses > 0] / masses[masses > 0]) or 1.0
    units = pivot_scales(A, stiffness + typical * masses, weak_pivots(A, M))
    return csr(M + diagonal_matrix(_LIFT * np.where(masses > 0, masses, 1 / (typical * units**2))))


class Folded:
    """A run of the named method, with the interface of `Lanczos`. `solve` is K⁻¹, and `weight` is M and M⁻¹."""

    exhausted = False

    def __init__(
        self,
        pencil: Pencil,
        sigma: float,
        solve: BlockMap,
        weight: tuple[BlockMap, BlockMap],
        fresh: Callable[[int], Array],
        wanted: int,
        room: int,
        options: Options,
    ) -> None:
        def K(X: Array) -> Array:
            return pencil.residual(X, np.full(X.shape[1], sigma))

        def folded(X: Array) -> Array:
            return K(weight[1](K(X.reshape(len(X), -1))))

        self._pencil, self._solve, self._room, self._steps = pencil, solve, room, 0
        self.size = min(wanted + max(wanted // 2, 4), room)  # With guards, which widen the gap.
        operator = LinearOperator((pencil.rows,) * 2, folded, matmat=folded, dtype=pencil.dtype)
        self._Phi = gram_schmidt(pencil.metric, solve(pencil.M(gram_schmidt(pencil.metric, fresh(self.size)))))
        B = _Preconditioner(pencil.metric, lambda R: solve(weight[0](solve(R))))
        self._iterates = _run(pencil.like(operator, pencil.M.matrix), B, self._Phi, options)

    @property
    def full(self) -> bool:
        return self._steps >= _PATIENCE

    def step(self) -> None:
        if self.size < self._room:
            self._Phi = next(self._iterates).Phi
        self._steps += 1

    def ritz(self) -> tuple[Array, Array, Array]:
        """Those of K⁻¹M in the span of Φ."""
        metric, MPhi = self._pencil.metric, self._pencil.M(self._Phi)
        nu, Z = np.linalg.eigh(hermitian(metric.pairing(MPhi, image := self._solve(MPhi))))
        return nu, np.sqrt(abs(metric.gram(combine((image, Z), (self._Phi, -Z * nu))).diagonal())), Z

    def vectors(self, Z: Array) -> Array:
        return combine((self._Phi, Z))

    def restart(self, values: Array, Z: Array) -> None:
        self._steps = 0


class _Preconditioner:
    """A fixed B⁻¹, as LOBPCG takes it."""

    hard_locked = 0

    def __init__(self, metric: Metric, apply: BlockMap) -> None:
        self.metric, self.apply = metric, apply

    def __call__(self, R: Array, out: Array | None = None) -> Array:
        return self.apply(R)

    def search(self, X: Array, R: Array, out: Array | None = None) -> Search:
        return plain_search(self.metric, X, R, self.apply(R))

    def sizes(self, X: Array, theta: Array) -> Array:
        return abs(theta)

    def review(self, *_: object) -> bool:
        return False


def _run(pencil: Pencil, B: _Preconditioner, Phi: Array, options: Options) -> Iterator[Iterate]:
    if (method := options.named_method) == "lobpcg":
        return lobpcg(ritz_space(pencil, Phi.shape[1], np.random.default_rng(options.seed), Phi), B, Phi.shape[1], 0)
    J = Objective(pencil.energy, pencil.metric, B, ResidualScale(abs, True), pencil)
    assert method is not None
    return iterates(J, Phi, method, options, float(options.step) if isinstance(options.step, Real) else 1.0)

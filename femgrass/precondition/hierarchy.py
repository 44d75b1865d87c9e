"""The levels of multigrid: the mesh's exact prolongations where there are some, pyamg's below them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import sample
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator, is_compact, is_large
from femgrass.linalg.ranks import Ranks, ranks_of
from femgrass.linalg.sparse import csr, diagonal_like, diagonal_of, product, row_maxima, scaled, shifted
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.aggregation import aggregate
from femgrass.precondition.hints import Hints

COARSEST = 250  # Unknowns that are solved for directly.
_LEAST_COARSENING = 0.9  # Of the unknowns. A level that keeps more costs more than it helps.
_MOST_WORK = 30  # Of a Galerkin product, for each entry of the finest matrix and each mode. Meshes take 3 to 11.
_ROUGH = 0.6  # The energy of a plain aggregate over that of its diagonal. It is less on meshes, 0.8 on random graphs.
_SAMPLED_ROWS = 30
_LANCZOS_STEPS, _LANCZOS_MARGIN = 10, 1.08  # So many steps fall short of the greatest eigenvalue by a few per cent.


class NotDefiniteError(InputError):
    """The matrix K of a preconditioner is not positive definite; `witness` is an x with xᴴKx ≤ 0, if one is known."""

    def __init__(self, witness: Array | None = None) -> None:
        super().__init__("the matrix for the preconditioner is not positive definite")
        self.witness = witness


@dataclass(eq=False)
class Level:
    """A Galerkin matrix K and, unless it is the coarsest, the prolongation P from the next level."""

    K: Matrix
    compiled: bool
    P: Matrix | None = None
    algebraic: bool = False
    twice: bool = False
    """Whether the next level is visited twice, whatever that costs."""

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.K)

    @cached_property
    def size(self) -> int:
        """The unknowns on all processes."""
        return int(self.ranks.sum(np.array([self.K.shape[0]]))[0])

    @cached_property
    def diagonal(self) -> Array:
        return diagonal_of(self.K)

    @cached_property
    def restriction(self) -> Matrix:
        """Pᴴ."""
        assert self.P is not None
        return csr(self.P.T.conj(copy=False))

    @cached_property
    def radius(self) -> float:
        """An upper estimate of the spectrum of D⁻¹K."""
        d = self.diagonal[:, None]
        noise = np.random.default_rng(self.ranks.index).uniform(-1, 1, d.shape) * np.sqrt(d)
        K, metric = Operator(self.K, self.compiled), Metric(ranks=self.ranks)
        _, (greatest,) = extreme_eigenvalues(K, lambda R: R / d, noise, metric, _LANCZOS_STEPS)
        return _LANCZOS_MARGIN * max(float(greatest), 1.0)

    def coarsen(self, matrix: Matrix) -> Matrix:
        """PᴴXP for a matrix X of this level."""
        return product(self.restriction, matrix, self.P)

    def coarse_matrix(self) -> Matrix:
        """PᴴKP. An aggregate with fewer unknowns than modes leaves empty columns in P; they get a harmless equation."""
        K = self.coarsen(self.K)
        if self.algebraic and self.ranks.any((empty := row_maxima(self.restriction) == 0).any()):
            total, count = self.ranks.sum(np.array([abs(K.diagonal()).sum(), K.shape[0]]))
            return shifted(K, diagonal_like(K, empty.astype(float)), total / count)
        return K


def hierarchy(K: Matrix, hints: Hints, compiled: bool | None = None) -> list[Level]:
    """The levels for a positive definite CSR matrix, finest first. Even a tiny matrix gets two."""
    if hints.levels is not None:
        return hints.levels(K, hints)
    levels = [Level(K, is_large(K) if compiled is None else compiled)]
    exact = iter(hints.prolongations if K.shape[0] > COARSEST else ())
    modes, block_size = hints.near_kernel, hints.block_size
    while True:
        level = levels[-1]
        require_positive_diagonal(levels)
        if level.K.shape[0] <= COARSEST and len(levels) > 1:
            return levels
        entries, known = max(levels[0].K.nnz, COARSEST**2), {} if hints.aggregates is None else hints.aggregates
        K, modes = _coarsen(level, next(exact, None), modes, block_size, entries, known)
        if K is None:
            return levels
        if level.algebraic:
            block_size = modes.shape[1]
        levels.append(Level(K, level.compiled))


def prolong(levels: list[Level], X: Array) -> Array:
    """A block of the last of `levels` as one of the first."""
    for level in reversed(levels[:-1]):
        X = level.P @ X
    return X


def _coarsen(
    level: Level, P: Matrix | None, modes: Array | None, block_size: int, entries: int, known: dict[int, Matrix]
) -> tuple[Matrix | None, Any]:
    """Give the level the exact prolongation P, or else an aggregation. Returns the coarse matrix and near-kernel.

    There is none where smoothing must do it all: if nothing couples, or if most couplings leave their aggregates.
    """
    if P is not None:
        level.P = csr(P)
        return level.coarse_matrix(), None if modes is None else _coefficients(level, modes)
    if not is_compact(level.K):
        raise InputError("pyamg aggregates at most 2³¹ entries; use several ranks, or a preconditioner of your own")
    root = np.sqrt(level.diagonal)
    modes = root[:, None] * (1 if modes is None else modes)
    S = scaled(level.K, 1 / root, 1 / root)
    smoothed, plain, modes = aggregate(S, lambda: level.radius, modes, block_size, known)
    if not smoothed.nnz or (plain.shape[1] > _LEAST_COARSENING * plain.shape[0] > COARSEST):
        return None, None
    weights = np.median(sample(root)) / root  # Frees P of units, which single precision might not hold.
    trial = Level(level.K, level.compiled, scaled(smoothed, weights), algebraic=True)
    if _galerkin_work(trial) > _MOST_WORK * modes.shape[1] * entries:  # It fills in, as around hubs.
        some = csr(plain.T)[sample(np.arange(plain.shape[1]), _SAMPLED_ROWS)]
        if (some.conj() @ S).multiply(some).sum().real > _ROUGH * some.shape[0]:
            return None, None
        trial = Level(level.K, level.compiled, scaled(plain, weights), algebraic=True)
    level.P, level.restriction, level.algebraic = trial.P, trial.restriction, True
    return level.coarse_matrix(), modes


def _galerkin_work(level: Level) -> float:
    """The multiply-adds of PᴴKP, from a few of its rows."""
    assert level.P is not None
    R = level.restriction
    rows = sample(np.arange(R.shape[0]), _SAMPLED_ROWS)
    lengths = np.diff(level.P.indptr).astype(float)
    return np.diff(level.K.indptr) @ lengths + lengths[(R[rows] @ level.K).indices].sum() * R.shape[0] / len(rows)


def _coefficients(level: Level, modes: Array) -> Array:
    """C with PC = modes, for an interpolation P: each coarse unknown is the fine one that weighs it most."""
    R = level.restriction
    weights, starts = abs(R.data), R.indptr[:-1]  # SciPy's argmax loops over the rows in Python.
    heaviest = np.flatnonzero(weights == np.maximum.reduceat(weights, starts).repeat(np.diff(R.indptr)))
    return modes[R.indices[heaviest[np.searchsorted(heaviest, starts)]]]


def require_positive_diagonal(levels: list[Level]) -> None:
    """Raise unless the last level's diagonal is positive."""
    diagonal = levels[-1].diagonal
    if levels[-1].ranks.any(not (diagonal > 0).all()):
        witness = np.zeros((len(diagonal), 1))
        witness[np.flatnonzero(~(diagonal > diagonal.min(initial=0)))[:1]] = 1
        raise NotDefiniteError(prolong(levels, witness))

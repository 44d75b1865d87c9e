"""The eigenpairs beside one shift: block Lanczos on T = (A − σM)⁻¹M, whose eigenvalues are ν = 1/(λ − σ)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Status
from femgrass.linalg.blocks import combine
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.types import Array, BlockMap
from femgrass.spectrum.constraints.factors import analysis
from femgrass.spectrum.constraints.preconditioner import on_feasible_space
from femgrass.spectrum.slicing.counts import Counts, Mass
from femgrass.spectrum.slicing.folded import Folded, made_definite
from femgrass.spectrum.slicing.lanczos import Lanczos
from femgrass.spectrum.slicing.minres import Uncounted, minres
from femgrass.spectrum.slicing.monitor import Monitor
from femgrass.spectrum.slicing.pairs import Pairs, dots, measured, orthogonalised
from femgrass.spectrum.slicing.staircase import Mark
from femgrass.spectrum.verdict import promised

_TOL = (1e-14, 1e-4)  # Lanczos aims at a share of tol within this range. Above it, modes can go missing.
_MARGIN = 0.2  # That share. It leaves room for what rounding and other slices add.
_RANGE = (1e3, 1e6)  # How much the largest |ν| may exceed the wanted ones, for the least tol and for the default.
_STEP_ASIDE = 5e-3  # Of the distance to the farthest wanted mode: so far a shift moves from an eigenvalue.
_RESTARTS = 2  # A shift that needs more is badly placed. Without counts there is no better one, so it goes on.
_POLISHES = 3
_COPIES = 1e-3  # Of the distance from the shift. Lanczos may take eigenvalues so close for copies of one.

C = TypeVar("C", Counts, Uncounted)


class Goal(NamedTuple):
    """What Lanczos is to find: so many pairs, which `choose` picks by the shift, ν and the residuals, if it can."""

    number: int
    choose: Callable[[Mark, Array, Array], tuple[Array, bool]]
    """The places among the ν, and whether this choice can no longer change."""
    room: tuple[float, float] = (-np.inf, np.inf)
    """Where the shift may move."""


class Found(NamedTuple):
    """Lanczos' own ascending values and vectors, and how near the next on each side can be."""

    shift: Mark
    values: Array
    vectors: Array
    neighbours: tuple[float, float]


def lanczos_tol(tol: float) -> float:
    """What the iteration aims at."""
    return float(np.clip(_MARGIN * tol, *_TOL))


def block_width(wanted: int) -> int:
    """Wider blocks solve faster per column, but need more columns in all."""
    return 4 if wanted <= 4 else 8 if wanted <= 128 else 16


def basis_size(wanted: int) -> int:
    """Columns that nearly always suffice without a restart."""
    return 3 * wanted + 12 * block_width(wanted)


def crowded(values: Array, sigma: float, width: int) -> bool:
    """Whether these ascending values hold as many copies of one as a block of this width can find."""
    last = values[width - 1 :]
    return bool((last - values[: len(last)] <= _COPIES * abs(last - sigma)).any())


class ShiftInvert(Generic[C]):
    """Runs at any number of shifts."""

    def __init__(self, rounding: Rounding, mass: Mass, counts: C, options: Options, monitor: Monitor) -> None:
        self.counts: C = counts
        self.pencil, self.rounding, self.mass, self.monitor = rounding.pencil, rounding, mass, monitor
        self.options, self.method = options, options.named_method
        self._tol, self._rng = lanczos_tol(options.tol), np.random.default_rng(options.seed)

    @property
    def stopped(self) -> bool:
        """Whether the run is to end with what it has."""
        return self.monitor.stopped is not None

    def run(self, sigma: float, goal: Goal, width: int, locked: Array | None = None) -> Found | None:
        """The modes at a shift near σ; None if it is a poor one for this goal."""
        outcome: Found | float | None
        for _ in range(3):
            inward = 1 if sigma - goal.room[0] <= goal.room[1] - sigma else -1
            mark, F = self.counts.factors(sigma, inward)
            lanczos = self._iteration(mark.at, F, goal.number, locked, width)
            if (outcome := self._converge(lanczos, mark, goal)) is None:
                return None
            if not isinstance(outcome, float):
                return outcome
            del F, lanczos
            sigma = mark.at + inward * min(_STEP_ASIDE * outcome, (goal.room[1] - goal.room[0]) / 4)
        return None

    def finish(self, X: Array, sigma: float, neighbours: tuple[float, float], others: Sequence[Array] = ()) -> Pairs:
        """The pairs in X, orthogonal to the `others`, and improved by inverse iteration if their residuals ask for it.

        That also removes what Lanczos cannot see: components without mass, and the factorisation's own error.
        """
        pencil, (mark, F), attempts = self.pencil, self.counts.factors(sigma), []
        if self.mass is Mass.SEMIDEFINITE:  # Once for the unknowns without mass, and once more for multipliers.
            X = F(pencil.M(F(pencil.M(X))))
        X = pencil.feasible(X)
        for _ in range(_POLISHES):
            X = orthogonalised(pencil, X, others)
            pairs, W = measured(pencil, X, mark.at, F, neighbours, self.counts.scale, self.mass is Mass.INDEFINITE)
            if others and pairs.residuals.max() > self.options.tol:  # The part along the others is their own error.
                whole, left = (dots(Y, pencil.M(Y)) for Y in (W, orthogonalised(pencil, W, others)))
                pairs = pairs._replace(residuals=pairs.residuals * np.sqrt(left / np.maximum(whole, 1e-300)))
            if self.stopped or (self.accurate(pairs) and pairs.residuals.max() <= self.options.tol):
                return pairs
            attempts.append(pairs)
            X = combine((pairs.vectors, 1), (W, -1), out=W)
        return min(attempts, key=lambda pairs: (not self.accurate(pairs), pairs.residuals.max()))

    def accurate(self, pairs: Pairs) -> bool:
        """Whether each eigenvalue is as accurate as tol asks, beside its own size, or as rounding allows."""
        allowed = promised(self.options.tol, 0.5) * np.maximum(abs(pairs.values), self.counts.scale)
        if (pairs.errors <= allowed).all():
            return True
        return bool((pairs.errors <= allowed + self.rounding.errors(pairs.vectors, pairs.values)).all())

    def between(self, pairs: Pairs, low: float, high: float) -> tuple[int, int]:
        """Where the pairs start and stop that may lie in this interval, by their errors."""
        if not len(pairs.values) or low <= pairs.values[0] <= pairs.values[-1] <= high:
            return 0, len(pairs.values)
        margins = pairs.errors + self.rounding.errors(pairs.vectors, pairs.values)
        return int((pairs.values + margins < low).sum()), int((pairs.values - margins <= high).sum())

    def give_up(self) -> None:
        """No shift serves the modes that come next."""
        self.monitor.stopped = Status.ILL_CONDITIONED
        self.monitor.notes += (
            f"not converged ({Status.ILL_CONDITIONED}): no shift resolves the next modes in double precision, so some "
            "are missing. That comes from a high contrast or stretched cells; ask for fewer modes, or raise tol",
        )

    def _iteration(self, sigma: float, F: BlockMap, wanted: int, locked: Array | None, width: int) -> Lanczos | Folded:
        pencil, indefinite = self.pencil, self.mass is Mass.INDEFINITE
        roots = np.sqrt(self.rounding.rows[0] if indefinite else abs(pencil.masses))[:, None]
        massless = np.flatnonzero(roots == 0)

        def fresh(columns: int) -> Array:
            """In the range of T, which leaves out penalties and meets the constraints."""
            noise = self._rng.uniform(-1, 1, (pencil.rows, columns)).astype(pencil.dtype, copy=False)
            return F(pencil.M(np.divide(noise, roots, out=noise, where=roots > 0)))

        def T(Q: Array) -> Array:
            W = F(pencil.M(Q))
            W[massless] = 0  # The metric does not see them, so they would grow unchecked.
            return W

        if self.method and locked is None:
            room = self.counts.total if isinstance(self.counts, Counts) else pencil.size
            return Folded(pencil, sigma, F, self._weight, fresh, wanted, room, self.options)
        capacity = min(max(basis_size(wanted), wanted + 6 * width), pencil.size + width)
        metric = Metric(pencil.A.matrix) if indefinite else pencil.metric
        return Lanczos(T, metric, fresh, min(width, pencil.size), capacity, locked)

    @cached_property
    def _weight(self) -> tuple[BlockMap, BlockMap]:
        """M and M⁻¹ for the folded spectrum."""
        pencil, M = self.pencil, self.pencil.M
        if not isinstance(self.counts, Counts):
            jacobi = on_feasible_space(pencil, lambda Y: Y / pencil.masses[:, None])
            return M, lambda R: minres(lambda X: pencil.unforced(M(X)), jacobi, pencil.unforced(R), _TOL[0])
        N = M.matrix if self.mass is Mass.DEFINITE else made_definite(self.pencil)
        return Operator(N), analysis(pencil.like(N / 2, N)).factorise(-0.5)  # A kernel forbids σ = 0.

    def _converge(self, lanczos: Lanczos | Folded, mark: Mark, goal: Goal) -> Found | float | None:
        """The modes; or, if σ is too near an eigenvalue, the distance to the farthest."""
        restarts, folded = 0, isinstance(lanczos, Folded)
        widest = _RANGE[0] if folded else np.clip(self.options.tol * _RANGE[1] ** 2, *_RANGE)  # Folding squares it.
        while not lanczos.exhausted:
            lanczos.step()
            if lanczos.size < 2 * goal.number and not (lanczos.exhausted or lanczos.full or folded):
                continue
            nu, residuals, Z = lanczos.ritz()
            chosen, settled = goal.choose(mark, nu, residuals)
            if len(chosen) < goal.number or not nu[chosen].all():
                break
            least = np.hypot(nu, residuals).min() if folded else abs(nu[chosen]).min()
            if abs(nu).max() > widest * least:
                return float(1 / least)
            chosen = chosen[np.argsort(1 / nu[chosen])]
            values, relative = mark.at + 1 / nu[chosen], residuals[chosen] / abs(nu[chosen])
            self.monitor.record(values, relative, partial(lanczos.vectors, Z[:, chosen]))
            if self.stopped or (relative.max() <= self._tol and (settled or lanczos.exhausted or folded)):
                return Found(mark, values, lanczos.vectors(Z[:, chosen]), _neighbours(mark.at, nu, residuals, chosen))
            if lanczos.full:
                if (restarts := restarts + 1) > _RESTARTS and isinstance(self.counts, Counts):
                    break
                kept = np.union1d(chosen, np.argsort(-abs(nu))[: (lanczos.size - goal.number) // 2])
                lanczos.restart(nu[kept], Z[:, kept])
        return None


def _neighbours(sigma: float, nu: Array, residuals: Array, chosen: Array) -> tuple[float, float]:
    """How near the next eigenvalue on each side can be, by the other Ritz values and their residuals."""
    others = np.delete(np.arange(len(nu)), chosen)
    if not len(others):
        return -np.inf, np.inf
    low, high = others[0], others[-1]
    below, above = nu[low] - residuals[low], nu[high] + residuals[high]
    return sigma + 1 / below if below < 0 else -np.inf, sigma + 1 / above if above > 0 else np.inf

"""The adaptive loop: solve, estimate, refine. A `Strategy` says how to estimate and to refine.

Meshes on the way are solved by the default method, each from the modes of the last, and only until the algebraic error
is a small part of the discretisation's. The last mesh is solved again if the user's options ask for more.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femgrass.accuracy.assessment import Assessment
from femgrass.accuracy.strategy import Step, Strategy
from femgrass.base.errors import InputError, muted
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.modes import Level, Modes
from femgrass.grassmann.loop import Abort
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Progress, Result, Status
from femgrass.linalg.types import Array
from femgrass.spectrum.verdict import CLUSTER, promised

GUARDS = 2
"""Modes beyond the k wanted. One of them may truly be among those, and only have the larger error."""
_USABLE = 1e-5  # A residual at which a solve that stopped short of its tolerance still shows where the errors lie.
_SAME = 1e-9  # The relative difference up to which a checkpoint's eigenvalues are this problem's.
_ROUNDING = 1e-13  # Of the terms of a Rayleigh quotient: ample for another machine's sums.
_PER_MODE = ("eigenvalues", "vectors", "residuals", "eigenvalue_errors", "indices")
_OF_THE_LAST_SOLVE = ("method", "step", "projection", "preconditioner", "maxiter")


class _Solved(NamedTuple):
    """One mesh with its modes and their errors."""

    discretisation: Discretisation
    result: Result
    wanted: Array
    assessment: Assessment
    levels: tuple[Level, ...]
    steps: tuple[Step, ...]


class Adaptation:
    """One adaptive run."""

    def __init__(self, strategy: Strategy, k: int, options: Options) -> None:
        self.strategy, self.k, self.options = strategy, k, options
        self.levels: tuple[Level, ...] = ()  # Before the current one.
        self.best: _Solved | None = None
        self.shortfall: Status | None = None  # Why the accuracy was not reached.

    def run(self) -> Modes:
        """Refine until the estimates are below the accuracy, or something else ends the run. It issues no warning."""
        if self.options.checkpoint is not None and Path(self.options.checkpoint).exists():
            self._resume(Result.load(self.options.checkpoint))
        try:
            while (final := self._advance()) is None:
                pass
            return final
        except KeyboardInterrupt as interrupt:
            if self.best is None or isinstance(interrupt, Abort):
                raise
            self.shortfall = Status.INTERRUPTED
            return self._report(self.best, Status.INTERRUPTED)

    def _advance(self) -> Modes | None:
        """Solve on the current mesh; then move to the next, or end."""
        strategy, tol = self.strategy, self.strategy.tol
        result = self._solve(
            self.k + GUARDS,
            **dict.fromkeys(_OF_THE_LAST_SOLVE) | {"preconditioner": strategy.preconditioner()},
            tol=tol,
            x0=strategy.x0,
            verify=False,
            callback=self.options.callback and self._show,
        )
        if result.status == Status.INTERRUPTED and self.best is not None:
            raise KeyboardInterrupt
        wanted = self._wanted(result.eigenvalues)
        found = strategy.assess(result, wanted)
        level = Level(len(result.vectors), result.iterations, result.eigenvalues[wanted], found.relative[wanted])
        self.best = solved = _Solved(strategy.current, result, wanted, found, (*self.levels, level), strategy.steps)
        if self.options.checkpoint is not None:
            self._report(solved, Status.INTERRUPTED).save(self.options.checkpoint)

        if result.status == Status.INTERRUPTED or result.residuals.max() > max(tol, _USABLE):
            self.shortfall = result.status
            return self._report(solved, result.status)
        if status := found.verdict or strategy.advance(result, found):
            return self._finish(solved, status)
        self.levels = solved.levels
        return None

    def _solve(self, count: int, **changes: Any) -> Result:
        with muted():
            return self.strategy.current.eigenpairs(count, replace(self.options, checkpoint=None, **changes))

    def _finish(self, solved: _Solved, status: Status) -> Modes | None:
        """Solve the last mesh as the user asked. If that finds a mode that was missed, the mesh is not the last."""
        options, result = self.options, _chosen(solved.result, solved.wanted)
        own_way = options.verify or any(getattr(options, name) is not None for name in _OF_THE_LAST_SOLVE)
        if own_way or not _meets(result, options.tol):
            preconditioner = options.preconditioner or self.strategy.preconditioner()
            tol, before = min(options.tol, self.strategy.tol), result.eigenvalues
            result = self._solve(self.k, x0=result.vectors, tol=tol, preconditioner=preconditioner)
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if (before - result.eigenvalues > 2 * solved.assessment.uncertainty[solved.wanted]).any():
                self.strategy.x0 = result.vectors
                return None
        else:
            result = replace(result, warnings=_notices(solved.result, solved.wanted))
        self.shortfall = None if status == Status.CONVERGED else status
        # A solve that did not converge, as an ill-conditioned one, has the last word and has said why.
        return self._report(solved, status if result.converged else result.status, result)

    def _report(self, solved: _Solved, status: Status, last: Result | None = None) -> Modes:
        """The wanted modes on this mesh with their estimates; those of the `last` solve, if there was one."""
        result = last or replace(_chosen(solved.result, solved.wanted), warnings=())
        result = replace(result, status=status, error_estimates=solved.assessment.relative[solved.wanted])
        return replace(solved.discretisation.modes(result), levels=solved.levels, _steps=solved.steps)

    def _wanted(self, values: Array) -> Array:
        distances = values if self.options.target is None else abs(values - self.options.target)
        return np.isin(np.arange(len(values)), np.argsort(distances, kind="stable")[: self.k])

    def _show(self, progress: Progress) -> None:
        """Call back without the guards."""
        assert self.options.callback is not None
        values = progress.eigenvalues[wanted := self._wanted(progress.eigenvalues)]
        self.options.callback(
            Progress(progress.iteration, values.sum(), progress.residual, values, lambda: progress.vectors[:, wanted])
        )

    def _resume(self, saved: Result) -> None:
        """Make the checkpoint's mesh again. One of another problem is refused rather than overwritten."""
        strategy = self.strategy
        fits = isinstance(saved, Modes) and strategy.resume(saved._steps)
        if not (fits and saved.vectors.shape == (strategy.current.unknowns.size, self.k) and _solves(saved, strategy)):
            curved = (cad := strategy.current.mesh.cad) is not None and bool(cad.curved)
            raise InputError(
                f"the checkpoint {self.options.checkpoint} is not from an adaptive run of this problem with "
                f"k = {self.k}{' and, as a curved model needs, this accuracy' * curved}; remove it or name another"
            )
        assert isinstance(saved, Modes)
        strategy.x0, self.levels = saved.vectors, saved.levels[:-1]


def _chosen(result: Result, wanted: Array) -> Result:
    fields = {name: values[..., wanted] for name in _PER_MODE if (values := getattr(result, name, None)) is not None}
    return replace(result, **fields, energy=float(fields["eigenvalues"].sum()))


def _meets(result: Result, tol: float) -> bool:
    """Whether a solve to another tolerance has done all that this one asks."""
    errors = 0 if result.eigenvalue_errors is None else result.eigenvalue_errors.max()
    return result.converged and result.residuals.max() <= tol and errors <= promised(tol, abs(result.eigenvalues).max())


def _notices(result: Result, wanted: Array) -> tuple[str, ...]:
    """The solver's warnings, as they apply to the wanted modes and not to all."""
    values, k = result.eigenvalues, np.count_nonzero(wanted)
    notes = tuple(note for note in result.warnings if not note.startswith(f"k = {len(values)} "))
    blur = 0 if result.eigenvalue_errors is None else result.eigenvalue_errors[1:] + result.eigenvalue_errors[:-1]
    cut = (wanted[:-1] != wanted[1:]) & (
        np.diff(values) <= CLUSTER * np.minimum(abs(values[1:]), np.ptp(values)) + blur
    )
    return notes + tuple(
        f"k = {k} cuts a multiple eigenvalue near {value:.6g}: some of the modes are an arbitrary part of its "
        "eigenspace; raise k to get all of it"
        for value in values[1:][cut]
    )


def _solves(result: Result, strategy: Strategy) -> bool:
    """Whether the result's eigenvalues are the Rayleigh quotients of its vectors on the current mesh."""
    (A, M), X, values = strategy.current.matrices(), result.vectors, result.eigenvalues
    defect = abs((X.conj() * (A @ X - M @ X * values)).sum(axis=0))
    return bool((defect <= _SAME * abs(values).max() + _ROUNDING * abs(A.diagonal()) @ abs(X) ** 2).all())

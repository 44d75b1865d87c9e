"""The adaptive loop: solve, estimate, mark, refine.

Meshes on the way are solved by the default method, each from the modes of the last, and only until the algebraic error
is a small part of the discretisation's. The last mesh is then solved with the user's options.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femgrass.accuracy.assessment import Assessment, assess
from femgrass.accuracy.marking import bisections, too_small
from femgrass.accuracy.result import AdaptedModes, Level, Step
from femgrass.accuracy.transfer import bisected, carried, interpolation, replayed
from femgrass.base.errors import InputError
from femgrass.fem.discretisation import require_room
from femgrass.fem.modes import on_space
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.grassmann.loop import Abort, conclude
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Progress, Result, Status, fields_of
from femgrass.linalg.types import Array
from femgrass.precondition.structure import Structure
from femgrass.spectrum.lowest import solve_quietly

GUARDS = 2
"""Modes beyond the k wanted. One of them may truly be among the lowest, and only have the larger error."""


class _Solved(NamedTuple):
    """One mesh with its modes and their errors."""

    discretisation: ScalarDiscretisation
    result: Result
    assessment: Assessment
    levels: tuple[Level, ...]


class Adaptation:
    """One adaptive run."""

    def __init__(self, start: ScalarDiscretisation, k: int, accuracy: float, max_dofs: int, options: Options) -> None:
        self.k, self.accuracy, self.max_dofs, self.options = k, accuracy, max_dofs, options
        self.x0 = options.x0
        while start.unknowns.size < k + GUARDS:
            require_room(start.mesh, start.degree, k=k + GUARDS)
            start, self.x0 = start.refined(), None
        self.start = self.current = start
        self.tol = min(1e-6, 0.01 * accuracy**0.5)
        self.cuts: Array = np.empty(0, np.uint8)
        # Of the meshes before the current one.
        self.steps: Sequence[Step] = ()
        self.levels: Sequence[Level] = ()
        self.best: _Solved | None = None
        self.shortfall: Status | None = None  # Why the accuracy was not reached.

    def run(self) -> AdaptedModes:
        """Refine until the estimates are below the accuracy, or something else ends the run."""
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
            return self._report(self.best, self.best.result, Status.INTERRUPTED)

    def _advance(self) -> AdaptedModes | None:
        """Solve on the current mesh; then move to the next, or end."""
        (A, M), structure = self.current.assemble(), self.current.structure()
        callback = None if self.options.callback is None else self._show
        options = Options(tol=self.tol, x0=self.x0, seed=self.options.seed, callback=callback)
        result = solve_quietly(A, M, self.k + GUARDS, options, structure)
        if result.status == Status.INTERRUPTED and self.best is not None:
            raise KeyboardInterrupt
        found = assess(self.current, A, result, self.k, self.accuracy, self.steps, self.cuts)
        level = Level(len(result.vectors), result.iterations, result.eigenvalues[: self.k], found.relative)
        self.best = solved = _Solved(self.current, result, found, (*self.levels, level))
        if self.options.checkpoint is not None:
            self._report(solved, result, Status.INTERRUPTED).save(self.options.checkpoint)

        if result.status == Status.INTERRUPTED or result.residuals.max() > max(self.tol, 1e-5):
            self.shortfall = result.status
            return self._report(solved, result, result.status)
        status = found.verdict or self._refine(solved)
        return None if status is None else self._finish(solved, A, M, structure, status)

    def _refine(self, solved: _Solved) -> Status | None:
        """Move to the next mesh, or say why there is none."""
        coarse, found = self.current, solved.assessment
        frozen = too_small(coarse.mesh)
        if found.cells[frozen].sum() >= found.cells.sum() / 2:
            return Status.ROUNDING_FLOOR
        cuts = bisections(np.where(frozen, 0, found.cells), found.excess, coarse.mesh.dimension, coarse.degree)
        step = bisected(coarse, cuts)
        try:
            require_room(step.mesh, coarse.degree, k=self.k + GUARDS)
        except InputError:
            return Status.MAX_DOFS
        if (fine := carried(coarse, step)).unknowns.size > self.max_dofs:
            return Status.MAX_DOFS
        self.x0 = interpolation(coarse, fine, step) @ (coarse.unknowns.extension @ solved.result.vectors)
        self.current, self.cuts, self.steps, self.levels, self.tol = fine, cuts, found.steps, solved.levels, found.tol
        return None

    def _finish(
        self, solved: _Solved, A: csr_array, M: csr_array, structure: Structure, status: Status
    ) -> AdaptedModes | None:
        """Solve the last mesh as the user asked. If that finds a mode that was missed, the mesh is not the last."""
        options = replace(self.options, x0=solved.result.vectors, tol=min(self.options.tol, self.tol), checkpoint=None)
        result = solve_quietly(A, M, self.k, options, structure, vouched=True)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        drop = solved.result.eigenvalues[: self.k] - result.eigenvalues
        if (drop > 2 * solved.assessment.uncertainty[: self.k]).any():
            self.x0 = result.vectors
            return None
        result, self.shortfall = conclude(result, options), None if status == Status.CONVERGED else status
        return self._report(solved, result, self.shortfall or result.status, result.warnings)

    def _report(self, solved: _Solved, result: Result, status: Status, warnings: tuple[str, ...] = ()) -> AdaptedModes:
        """The wanted modes of a result on this mesh, with their estimates."""
        k, discretisation = self.k, solved.discretisation
        wanted = replace(
            result,
            eigenvalues=result.eigenvalues[:k],
            vectors=result.vectors[:, :k],
            residuals=result.residuals[:k],
            energy=float(result.eigenvalues[:k].sum()),
            status=status,
            warnings=warnings,
            error_estimates=solved.assessment.relative,
        )
        modes = on_space(wanted, discretisation.space, discretisation.unknowns.extension @ wanted.vectors)
        return AdaptedModes(**fields_of(modes), levels=solved.levels, _steps=solved.assessment.steps)

    def _show(self, progress: Progress) -> None:
        """Call back without the guards."""
        assert self.options.callback is not None
        values = progress.eigenvalues[: self.k]
        self.options.callback(
            Progress(progress.iteration, values.sum(), progress.residual, values, lambda: progress.vectors[:, : self.k])
        )

    def _resume(self, saved: Result) -> None:
        """Make the checkpoint's mesh again. One of another problem is refused rather than overwritten."""
        steps, levels = (saved._steps, saved.levels) if isinstance(saved, AdaptedModes) else ((), ())
        (last,) = deque(replayed(self.start, steps), maxlen=1)
        if not (steps and saved.vectors.shape == (last.unknowns.size, self.k) and _solves(saved, last)):
            raise InputError(
                f"the checkpoint {self.options.checkpoint} is not from an adaptive run of this problem with "
                f"k = {self.k}; remove it or name another"
            )
        self.current, self.x0, self.cuts = last, saved.vectors, steps[-1].bisections
        self.steps, self.levels = steps[:-1], levels[:-1]


def _solves(result: Result, discretisation: ScalarDiscretisation) -> bool:
    """Whether the result's eigenvalues are the Rayleigh quotients of its vectors here."""
    (A, M), X, values = discretisation.assemble(), result.vectors, result.eigenvalues
    defect = abs((X.conj() * (A @ X - M @ X * values)).sum(axis=0))
    return bool((defect <= 1e-9 * abs(values).max() + 1e-13 * abs(A.diagonal()) @ abs(X) ** 2).all())

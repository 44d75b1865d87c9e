"""What the user sees of a run over slices: its history, callback, Ctrl-C and checkpoints."""

import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.notebook import show_progress
from femgrass.grassmann.checkpoint import CheckpointClock, kept_if_foreign
from femgrass.grassmann.loop import MOST_ITERATIONS, Abort, call_back
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array
from femgrass.spectrum.coordinates import Coordinates
from femgrass.spectrum.slicing.pairs import Pairs, joined


class Monitor:
    """One history for all shifts. `stopped` says why no further one should start."""

    def __init__(
        self, pencil: Pencil, coordinates: Coordinates, options: Options, interrupted: threading.Event
    ) -> None:
        self._pencil, self._coordinates, self._options, self._interrupted = pencil, coordinates, options, interrupted
        self._method, self._clock = options.named_method or "lanczos", CheckpointClock()
        self._history: list[Record] = []
        self.stopped: Status | None = None
        self.notes: tuple[str, ...] = ()
        self.saved = self._saved()
        """The Rayleigh quotients and vectors of the checkpoint, or else of x0."""

    def record(self, values: Array, residuals: Array, vectors: Callable[[], Array]) -> None:
        """Take note of an iteration."""
        options = self._options
        self._history.append(record := Record(len(self._history), float(values.sum()), float(residuals.max())))
        show_progress(self._method, record.iteration, record.residual, options.tol)
        if record.iteration >= (MOST_ITERATIONS if options.maxiter is None else options.maxiter):
            self.stopped = Status.MAX_ITERATIONS
        try:
            if options.callback is not None:
                shown = Iterate(values, record.energy, values, residuals)
                call_back(options.callback, record, shown, lambda _: self._coordinates.restore(vectors()))
        except Abort:
            raise
        except KeyboardInterrupt:
            self._interrupted.set()
        if self._interrupted.is_set():
            self.stopped = Status.INTERRUPTED

    def keep(self, slices: list[Pairs]) -> None:
        """Write the slices so far to the checkpoint, if one is due."""
        if self._options.checkpoint is not None and self._clock.is_due():
            with self._clock.saving():
                self.result(joined(slices, self._pencil), Status.INTERRUPTED).save(self._options.checkpoint)

    def result(self, pairs: Pairs, status: Status) -> Result:
        """These pairs in the user's unknowns."""
        last = Record(len(self._history), float(pairs.values.sum()), float(pairs.residuals.max(initial=0)))
        return Result(
            eigenvalues=pairs.values,
            vectors=np.ascontiguousarray(self._coordinates.restore(pairs.vectors)),
            residuals=pairs.residuals,
            eigenvalue_errors=pairs.errors,
            energy=last.energy,
            status=status,
            method=self._method,
            history=(*self._history, last),
        )

    def _saved(self) -> tuple[Array, Array] | None:
        path, pencil = self._options.checkpoint, self._pencil
        saved = Result.load(path) if path is not None and Path(path).exists() else None
        if saved is not None and len(saved.vectors) != pencil.rows:
            raise InputError(
                f"the checkpoint {path} has {len(saved.vectors)} unknowns, not {pencil.rows}; remove it or name another"
            )
        given = self._options.x0 if saved is None else saved.vectors
        if given is None or callable(given) or not np.size(given):
            return None
        X = self._coordinates.block(inputs.block("x0", given, pencil.rows))
        with np.errstate(invalid="ignore", divide="ignore"):
            values = pencil.metric.dots(X, pencil.A(X)) / pencil.metric.dots(X, pencil.M(X))
        self.notes += kept_if_foreign(saved, self._options, lambda _: values.sum())
        return values, X

"""The one loop around every method: stopping, history, callback, checkpoints and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from femgrass.base.errors import ConvergenceWarning, FemgrassWarning, InputError, warn
from femgrass.base.notebook import show_progress
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Callback, Options
from femgrass.grassmann.result import Progress, Record, Result, Status
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array

MOST_ITERATIONS = 10_000

_ADVICE = {
    Status.ROUNDING_FLOOR: "rounding errors allow no smaller residual; ask for a larger tol",
    Status.STALLED: "neither the energy nor the residual falls any more; a step may be too large",
    Status.MAX_ITERATIONS: "raise maxiter, or use a faster method or preconditioner",
    Status.INTERRUPTED: "this is the best result so far",
}


def run(
    iterates: Iterator[Iterate],
    method: str,
    options: Options,
    modes: Callable[[Iterate], Array] = Iterate.modes,
    monotone: bool = False,
    ranks: Ranks | None = None,
) -> Result:
    """Follow a method until it ends, and return its last iterate or, if it stopped short, its best.

    `modes` gives an iterate's vectors as the user wants them. The last iterate of a `monotone` method is its best.
    """
    history: list[Record] = []
    ranks = ranks or Ranks()
    watch, clock, status = _Stagnation(), _CheckpointClock(), Status.INTERRUPTED
    limit = MOST_ITERATIONS if options.maxiter is None else options.maxiter

    def result(iterate: Iterate, status: Status) -> Result:
        return Result(
            eigenvalues=iterate.eigenvalues,
            vectors=modes(iterate),
            residuals=iterate.residuals,
            energy=iterate.energy,
            status=status,
            method=method,
            history=tuple(history),
        )

    with deferred_interrupt() as interrupted:
        try:
            for iterate in iterates:
                history.append(record := Record(len(history), iterate.energy, float(iterate.residuals.max())))
                show_progress(method, record.iteration, record.residual, options.tol)
                converged = record.residual <= options.tol and not iterate.doubt
                # The start does not compete: after one step the result is that step's, for better or worse.
                if watch.is_best(iterate) or monotone or converged or record.iteration == 1:
                    best = iterate
                if options.checkpoint is not None and ranks.any(clock.is_due()):
                    with clock.saving(), ranks.together():
                        result(best, Status.INTERRUPTED).save(options.checkpoint)
                if options.callback is not None:
                    with ranks.together():
                        _call_back(options.callback, record, iterate, modes)
                stopped = ranks.any(interrupted.is_set())
                if converged or record.iteration >= limit or watch.is_stuck() or stopped:
                    break
        except KeyboardInterrupt as interrupt:
            if not history or isinstance(interrupt, Abort):
                raise
        else:
            if converged:
                status = Status.CONVERGED
            elif watch.is_stuck():
                status = Status.ROUNDING_FLOOR if history[-1].residual < 1e-5 else Status.STALLED
            elif not stopped:
                status = Status.MAX_ITERATIONS
    getattr(iterates, "close", lambda: None)()  # Frees the method's blocks before the modes are copied.
    return result(best, status)


def _call_back(callback: Callback, record: Record, iterate: Iterate, modes: Callable[[Iterate], Array]) -> None:
    """The method may overwrite the iterate afterwards, so it is on loan for the call alone."""
    loan = [iterate]

    def vectors() -> Array:
        if not loan:
            raise InputError("the vectors of an iteration must first be used inside the callback")
        return modes(loan[0])

    callback(Progress(*record, iterate.eigenvalues.copy(), vectors))
    loan.clear()


def conclude(result: Result, options: Options) -> Result:
    """Issue the result's warnings, and one more if it stopped short; leave it in the checkpoint."""
    for message in result.warnings:
        warn(message, FemgrassWarning)
    shortfall: tuple[str, ...] = ()
    if not result.converged:
        shortfall = (
            f"not converged ({result.status}): the residual is {result.residuals.max():.1e} after {result.iterations} "
            f"iterations, against tol = {options.tol:.1e}; {_ADVICE[result.status]}",
        )
    result = replace(result, warnings=(*result.warnings, *shortfall))
    if options.checkpoint is not None:
        result.save(options.checkpoint)
    for message in shortfall:
        warn(message, ConvergenceWarning)
    return result


def resumed(options: Options, shape: tuple[int, int]) -> Array | None:
    """The vectors in the checkpoint, if there is one. One of another problem is refused rather than overwritten."""
    if options.checkpoint is None or not Path(options.checkpoint).exists():
        return None
    vectors = Result.load(options.checkpoint).vectors
    if vectors.shape != shape:
        raise InputError(
            f"the checkpoint {options.checkpoint} holds {vectors.shape[1]} modes of {vectors.shape[0]} unknowns, "
            f"not {shape[1]} of {shape[0]}; remove it or name another"
        )
    return vectors


class Abort(KeyboardInterrupt):
    """A second Ctrl-C, which does not wait for the iteration to end."""


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that it cannot tear a block that is being updated in place."""
    flag = threading.Event()

    def handler(*_: object) -> None:
        if flag.is_set():
            raise Abort
        flag.set()

    main = threading.current_thread() is threading.main_thread()
    if ours := main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)
    try:
        yield flag
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Stagnation:
    """A run is stuck when neither the energy nor the residual has set a record for long."""

    def __init__(self) -> None:
        self.energy = self.residual = self.doubt = np.inf
        self.count = self.last_record = 0

    def is_best(self, iterate: Iterate) -> bool:
        """Take note of an iterate, and say whether it is the best so far."""
        self.count += 1
        residual = iterate.residuals.max()
        noise = 1e-11 * (abs(iterate.energy) + abs(iterate.eigenvalues).sum())
        lower, closer = iterate.energy < self.energy - noise, residual < self.residual
        best = lower or (closer and (iterate.energy <= self.energy + noise or residual < 1e-5))
        if lower or closer:  # A new lowest energy clears the residual's record, which may stem from a saddle.
            self.last_record, self.residual = self.count, residual
            self.energy = iterate.energy if lower else self.energy
        if 0 < iterate.doubt < self.doubt:
            self.last_record, self.doubt = self.count, iterate.doubt
        return bool(best)

    def is_stuck(self) -> bool:
        return self.count - self.last_record > max(10, self.count // 4)


class _CheckpointClock:
    """Checkpoints are written at most once a second, and take at most a twentieth of the time."""

    def __init__(self) -> None:
        self.due = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.due = start + max(1.0, 20 * (time.monotonic() - start))

"""The one loop around every method: the stopping rule, history, callback, checkpoints and Ctrl-C.

A run stops when every relative residual is at most `tol`. For a linear problem `spectrum.verdict` has the last word.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from femgrass.base.errors import ConvergenceWarning, FemgrassWarning, InputError, warn
from femgrass.base.notebook import show_progress
from femgrass.grassmann.checkpoint import CheckpointClock
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Callback, Options
from femgrass.grassmann.result import Progress, Record, Result, Status
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array

MOST_ITERATIONS = 10_000
_NEAR_ROUNDING = 1e-5  # The energy goes with the square of the residual, so below this it no longer ranks iterates.
_ENERGY_NOISE = 1e-11  # Relative. The rounding in a sum over millions of unknowns.
_PATIENCE = 10  # Iterations without progress that a run may have; a quarter of its length if that is more.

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
    earlier: tuple[Record, ...] = (),
) -> Result:
    """Follow a method until it ends, and return its last iterate or, if it stopped short, its best.

    `modes` gives an iterate's vectors as the user wants them. The last iterate of a `monotone` method is its best.
    The history goes on from that of `earlier` runs.
    """
    history = list(earlier)
    ranks = ranks or Ranks()
    watch, clock, status = _Stagnation(), CheckpointClock(), Status.INTERRUPTED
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
                # LOBPCG's first guard must converge too, or a lower mode may be missing.
                converged = record.residual <= options.tol and not iterate.guard_residual
                # The start does not compete: after one step the result is that step's, for better or worse.
                if watch.is_best(iterate) or monotone or converged or record.iteration == len(earlier) + 1:
                    best = iterate
                if options.checkpoint is not None and ranks.any(clock.is_due()):
                    with clock.saving(), ranks.together():
                        result(best, Status.INTERRUPTED).save(options.checkpoint)
                if options.callback is not None:
                    with ranks.together():
                        call_back(options.callback, record, iterate, modes)
                stopped = ranks.any(interrupted.is_set())
                if converged or record.iteration >= limit or watch.is_stuck() or stopped:
                    break
        except KeyboardInterrupt as interrupt:
            if len(history) == len(earlier) or isinstance(interrupt, Abort):
                raise
        else:
            if converged:
                status = Status.CONVERGED
            elif watch.is_stuck():
                status = Status.ROUNDING_FLOOR if history[-1].residual < _NEAR_ROUNDING else Status.STALLED
            elif not stopped:
                status = Status.MAX_ITERATIONS
    getattr(iterates, "close", lambda: None)()  # Frees the method's blocks before the modes are copied.
    return result(best, status)


def call_back(callback: Callback, record: Record, iterate: Iterate, modes: Callable[[Iterate], Array]) -> None:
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
    shortfall: tuple[str, ...] = ()
    if result.status in _ADVICE:
        shortfall = (
            f"not converged ({result.status}): the residual is {result.residuals.max():.1e} after {result.iterations} "
            f"iterations, against tol = {options.tol:.1e}; {_ADVICE[result.status]}",
        )
    result = replace(result, warnings=(*result.warnings, *shortfall))
    if options.checkpoint is not None:
        result.save(options.checkpoint)
    for message in result.warnings:
        warn(message, ConvergenceWarning if message.startswith("not converged") else FemgrassWarning)
    return result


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
        self.energy = self.residual = self.guard_residual = np.inf
        self.count = self.last_record = 0

    def is_best(self, iterate: Iterate) -> bool:
        """Take note of an iterate, and say whether it is the best so far."""
        self.count += 1
        residual = iterate.residuals.max()
        noise = _ENERGY_NOISE * (abs(iterate.energy) + abs(iterate.eigenvalues).sum())
        lower, closer = iterate.energy < self.energy - noise, residual < self.residual
        best = lower or (closer and (iterate.energy <= self.energy + noise or residual < _NEAR_ROUNDING))
        if lower or closer:  # A new lowest energy clears the residual's record, which may stem from a saddle.
            self.last_record, self.residual = self.count, residual
            self.energy = iterate.energy if lower else self.energy
        if 0 < iterate.guard_residual < self.guard_residual:
            self.last_record, self.guard_residual = self.count, iterate.guard_residual
        return bool(best)

    def is_stuck(self) -> bool:
        return self.count - self.last_record > max(_PATIENCE, self.count // 4)

"""From a question about A x = λ M x to the path that answers it.

The lowest modes are a minimum of the trace, and the highest are the lowest of −A. Modes near a target or in an interval
come from slices, and so do very many of the lowest or highest, where that is faster. So do all modes of
a saddle point, for which no A + σM is definite.
"""

from dataclasses import replace

import numpy as np

from femgrass.grassmann.checkpoint import CheckpointClock, saved_result
from femgrass.grassmann.loop import conclude
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Progress, Record, Result, Status
from femgrass.linalg.sparse import has_entries
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.lowest import solve_quietly
from femgrass.spectrum.prepare import require_request
from femgrass.spectrum.reciprocal import SaddlePointError
from femgrass.spectrum.slicing.answer import Slicing

_MANY = 64  # From so many of the lowest modes on, slices can be faster than LOBPCG.


def solve_pencil(A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> Result:
    """`eigensolve` for matrices that are known to be finite and Hermitian."""
    return conclude(answer(A, M, k, options, hints), options)


def answer(A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> Result:
    """The same without issuing warnings."""
    require_request(A.shape[0], k, options)
    if options.interior or options.which == "highest" or k >= _MANY:
        with serial_blas():
            if (slicing := Slicing(A, M, k, options, hints)).preferred():
                return slicing.result()
        del slicing
    try:
        return (_highest if options.which == "highest" else solve_quietly)(A, M, k, options, hints)
    except SaddlePointError:
        if not has_entries(A, M):
            raise
    with serial_blas():
        return Slicing(A, M, k, options, hints).result()


def _highest(A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> Result:
    """Callbacks and checkpoints see the user's own eigenvalues. Coarse levels say nothing of these modes."""
    clock, saved = CheckpointClock(), saved_result(options, (A.shape[0], k))

    def report(seen: Progress) -> None:
        shown = Progress(
            seen.iteration, -seen.energy, seen.residual, -seen.eigenvalues[::-1], lambda: seen.vectors[:, ::-1]
        )
        if options.checkpoint is not None and clock.is_due():
            with clock.saving():
                _unfinished(shown, options).save(options.checkpoint)
        if options.callback is not None:
            options.callback(shown)

    x0 = options.x0 if saved is None else saved.vectors
    inner = replace(options, which="lowest", x0=x0, callback=report, checkpoint=None)
    kept = ("block_size", "assembled", "kernel", "kernel_inverse")
    found = solve_quietly(-A, M, k, inner, Hints(**{name: getattr(hints, name) for name in kept}))
    whole = not options.constrained and hints.kernel is None
    assert found.eigenvalue_errors is not None
    return replace(
        found,
        eigenvalues=-found.eigenvalues[::-1],
        vectors=np.ascontiguousarray(found.vectors[:, ::-1]),
        residuals=found.residuals[::-1],
        eigenvalue_errors=found.eigenvalue_errors[::-1],
        indices=A.shape[0] - 1 - found.indices[::-1] if whole and found.indices is not None else None,
        energy=-found.energy,
        history=tuple(record._replace(energy=-record.energy) for record in found.history),
        warnings=tuple(_mirrored(note, found.eigenvalues[-1]) for note in found.warnings),
    )


def _mirrored(note: str, last: float) -> str:
    note = note.replace(f"near {last:.6g}:", f"near {-last:.6g}:").replace("the last modes", "the first modes")
    return note.replace("the lowest", "the highest").replace("lower ones", "higher ones")


def _unfinished(progress: Progress, options: Options) -> Result:
    return Result(
        eigenvalues=progress.eigenvalues,
        vectors=progress.vectors,
        residuals=np.full(len(progress.eigenvalues), progress.residual),
        energy=progress.energy,
        status=Status.INTERRUPTED,
        method=options.method or "lobpcg",
        history=(Record(progress.iteration, progress.energy, progress.residual),),
    )

"""A question answered by slices: which modes it means, and the verdict on those that were found."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.grassmann.checkpoint import CheckpointClock, kept_if_foreign
from femgrass.grassmann.loop import deferred_interrupt
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg import inputs
from femgrass.linalg.ldl.factor import Analysis
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.sparse import has_entries
from femgrass.linalg.types import Matrix
from femgrass.precondition.shift import ShiftedPreconditioner
from femgrass.precondition.structure import Structure
from femgrass.spectrum.constraints.factors import analysis
from femgrass.spectrum.constraints.pencil import require_modes, restricted
from femgrass.spectrum.constraints.preconditioner import factory
from femgrass.spectrum.errors import Estimate
from femgrass.spectrum.prepare import arranged
from femgrass.spectrum.reciprocal import too_few
from femgrass.spectrum.slicing.counts import Counts, Mass
from femgrass.spectrum.slicing.minres import Uncounted
from femgrass.spectrum.slicing.pairs import Pairs, joined
from femgrass.spectrum.slicing.shift_invert import ShiftInvert, basis_size, lanczos_tol
from femgrass.spectrum.slicing.slices import BLOCKS_PER_SLICE, by_index, slice_size
from femgrass.spectrum.slicing.staircase import FAR
from femgrass.spectrum.slicing.target import around, near, within
from femgrass.spectrum.verdict import CLUSTER, Verdict

_CLOSED = 1e-12  # Of its size. So far outside its ends an interval is counted, to take in eigenvalues on them.
_LOBPCG_WORK = 250  # Its time for each unknown and k², in operations of a factorisation.
_LIGHT = 5e4  # Operations for each unknown. No preconditioner suits the highest modes, so such factors pay.
_FACTORISATIONS = 6  # To find the ends of the first slice, and to solve it.

_UNPROVED = "the count is unproved, since {}: a mode in the interval may have been missed"
_POSITIVE_ONLY = (
    "with an indefinite M the questions are about the positive eigenvalues, which have no highest. -M gives the "
    "negative ones, with their signs turned"
)
_NO_SHIFT = (
    f"not converged ({Status.ILL_CONDITIONED}): no shift resolves the next modes in double precision, so some are "
    "missing. That comes from a high contrast or stretched cells; ask for fewer modes, or raise tol"
)


def _asks_for_lobpcg(options: Options) -> bool:
    """Whether an option speaks of its own iteration. A callback does, since slices show it fewer than k modes."""
    tied = (options.named_method, options.x0, options.maxiter, options.checkpoint)
    watched = options.callback is not None and not getattr(options.callback, "takes_slices", False)
    return watched or any(each is not None for each in tied)


def _is_exact(options: Options) -> bool:
    return isinstance(options.preconditioner, str) and options.preconditioner == "exact"


class Slicing:
    """One question to one pencil."""

    def __init__(self, A: Matrix, M: Matrix, k: int, options: Options, structure: Structure) -> None:
        self.pencil, self.coordinates, self.options, self.structure = arranged(A, M, options, structure)
        self.pencil = restricted(self.pencil, self.options, self.structure, self.coordinates)
        require_modes(self.pencil, k if options.interval is None else 1)
        self.k, self.rounding, self.notes = k, Rounding(self.pencil), tuple[str, ...]()
        self.mass, self.proved = Mass.of(self.pencil, self.structure.definite), False

    def preferred(self) -> bool:
        """Whether this path is the only one, or the faster."""
        options, n = self.options, self.pencil.size
        if options.interior or (options.which == "highest" and self.mass is not Mass.DEFINITE):
            return True
        if _asks_for_lobpcg(options) or self._obstacle:
            return False
        limit = max(_LOBPCG_WORK * self.k**2 / _FACTORISATIONS, _LIGHT * (options.which == "highest"))
        return self._analysis.cost.operations < limit * n

    def result(self) -> Result:
        """The answer, judged."""
        self._require_answerable()
        with deferred_interrupt() as interrupted:
            solver: ShiftInvert[Any] = ShiftInvert(
                self.rounding, self.mass, self._counts(), self.options, self.coordinates.restore, interrupted
            )
            pairs, first = self._uncounted(solver) if self._obstacle else self._counted(solver)
        return self._judged(solver, pairs, first)

    def _require_answerable(self) -> None:
        options, masses = self.options, self.pencil.masses
        if not self.rounding.rows[1].any():
            raise InputError("M is zero, so there are no finite eigenvalues")
        if self.mass is Mass.INDEFINITE:
            if options.which == "highest" or (options.interval or [options.target or 0])[0] < 0:
                raise InputError(_POSITIVE_ONLY)
            if options.named_method:
                raise InputError("with an indefinite M, only the lowest modes are a minimum; leave out the method")
        if self._obstacle and self.mass is not Mass.DEFINITE:
            massless = has_entries(self.pencil.A.matrix) and self.pencil.A.matrix.diagonal().real[masses == 0]
            plain = self.mass is Mass.SEMIDEFINITE and options.interior and not options.named_method
            if not plain or (massless is not False and (massless <= 0).any()):
                raise InputError(f"this question to such a pencil needs a factorisation, but {self._obstacle}")

    @cached_property
    def _analysis(self) -> Analysis:
        return analysis(self.pencil)

    @cached_property
    def _obstacle(self) -> str | None:
        """Why nothing is factorised."""
        if not has_entries(self.pencil.A.matrix, self.pencil.M.matrix):
            return "an operator has no entries to factorise"
        if _is_exact(self.options):
            return None
        if self.options.preconditioner is not None:
            return "a preconditioner was given in place of a factorisation"
        if not self._analysis.fits(self._bytes(basis_size(1))):
            return f"a factorisation would need about {self._analysis.cost.bytes / 1e9:.3g} GB of memory"
        return None

    def _counts(self) -> Counts | Uncounted:
        options, scale = self.options, self.rounding.scale
        if not self._obstacle:
            return Counts(self._analysis, self.rounding, self.mass)
        if options.interval and not max(map(abs, options.interval)) < FAR:
            raise InputError(f"the interval needs finite ends, since {self._obstacle}")
        centre = sum(options.interval) / 2 if options.interval else options.target or 0.0
        build = factory(self.pencil, self.structure, options.preconditioner, "lobpcg")
        B = ShiftedPreconditioner(self.pencil, build, max(abs(centre), scale))
        return Uncounted(self.pencil, B, scale, lanczos_tol(options.tol) / 100)

    def _counted(self, solver: ShiftInvert[Counts]) -> tuple[Pairs, int]:
        """The modes, and the place of the first."""
        k, counts, options = self.k, solver.counts, self.options
        if options.interval is not None:
            low, high = np.clip(options.interval, -FAR, FAR)
            low, high = low - _CLOSED * counts.size(low), high + _CLOSED * counts.size(high)
            first, last = self._below(counts, low, -1), self._below(counts, high, 1)
            self._require_room(solver, last - first)
            start, stop = solver.between(pairs := self._slices(solver, first, last), low, high)
            return (pairs if solver.stopped else pairs.part(start, stop)), first + start
        target = None if options.target is None else float(np.clip(options.target, -FAR, FAR))
        if k <= slice_size(solver) and not options.verify and options.which == "lowest":
            shift = target if target is not None else None if (zero := counts.at(0.0, -1)).below else zero.at
            found = near(solver, shift, k) if shift is not None else None
            if found and (solver.stopped or solver.accurate(found[0])):
                return found
        if k > counts.total:
            raise too_few(k, counts.total, self.mass.value)
        if target is not None:
            first, last = around(counts, target, k)
            start = (pairs := self._slices(solver, first, last)).nearest(target, k)
            return pairs.part(start, start + k), first + start
        if first := (counts.total - k) * (options.which == "highest"):
            counts.at(self._top())
        return self._slices(solver, first, first + k), first

    def _uncounted(self, solver: ShiftInvert[Uncounted]) -> tuple[Pairs, None]:
        if self.options.interval is not None:
            self.notes += (_UNPROVED.format(self._obstacle),)
            pairs = within(solver, *self.options.interval)
        else:
            assert self.options.target is not None
            pairs, _ = near(solver, self.options.target, self.k) or (None, 0)
        if pairs is None:
            solver.give_up()
        return pairs or self._joined([]), None

    def _slices(self, solver: ShiftInvert[Counts], first: int, last: int) -> Pairs:
        parts, clock, self.proved = [], CheckpointClock(), True
        if last > first and not any(mark.at > -FAR and mark.below <= first for mark in solver.counts.marks):
            solver.counts.at(-solver.counts.scale)
        for pairs in by_index(solver, first, last, self._saved()):
            parts.append(pairs)
            if self.options.checkpoint is not None and clock.is_due():
                with clock.saving():
                    self._result(solver, self._joined(parts), Status.INTERRUPTED).save(self.options.checkpoint)
        return self._joined(parts)

    def _saved(self) -> Pairs | None:
        """The checkpoint's modes, or else x0, with their Rayleigh quotients."""
        path, pencil = self.options.checkpoint, self.pencil
        saved = Result.load(path) if path is not None and Path(path).exists() else None
        if saved is not None and len(saved.vectors) != pencil.rows:
            raise InputError(
                f"the checkpoint {path} has {len(saved.vectors)} unknowns, not {pencil.rows}; remove it or name another"
            )
        given = self.options.x0 if saved is None else saved.vectors
        if given is None or not np.size(given):
            return None
        X = self.coordinates.block(inputs.block("x0", given, pencil.rows))
        with np.errstate(invalid="ignore", divide="ignore"):
            values = np.divide(*(np.einsum("ij,ij->j", X.conj(), S(X)).real for S in (pencil.A, pencil.M)))
        self.notes += kept_if_foreign(saved, self.options, lambda _: values.sum())
        return Pairs(values, X, values, values)

    def _below(self, counts: Counts, end: float, outward: int) -> int:
        return max(counts.at(end, outward).below, 0) if abs(end) < FAR else 0 if end < 0 else counts.total

    def _top(self) -> float:
        """A Rayleigh quotient that is near the highest eigenvalue."""
        masses = self.pencil.masses
        return float((self.pencil.A.matrix.diagonal().real[masses > 0] / masses[masses > 0]).max())

    def _bytes(self, columns: int) -> float:
        return self.pencil.rows * min(columns, BLOCKS_PER_SLICE * self.pencil.size) * self.pencil.dtype.itemsize

    def _require_room(self, solver: ShiftInvert[Counts], modes: int) -> None:
        """The slices' vectors are there twice while they are joined."""
        columns = modes + max(modes, BLOCKS_PER_SLICE * min(modes, slice_size(solver)))
        try:
            require_memory(self._bytes(columns) + self._analysis.cost.bytes, f"the {modes:,} modes in the interval")
        except InputError as error:
            raise InputError(f"{error}. Ask for a narrower interval, or for its parts in turn") from None

    def _joined(self, parts: list[Pairs]) -> Pairs:
        return joined(parts, self.pencil.rows, self.pencil.dtype)

    def _result(self, solver: ShiftInvert[Any], pairs: Pairs, status: Status) -> Result:
        energy = float(pairs.values.sum())
        return Result(
            eigenvalues=pairs.values,
            vectors=np.ascontiguousarray(self.coordinates.restore(pairs.vectors)),
            residuals=pairs.residuals,
            eigenvalue_errors=pairs.errors,
            energy=energy,
            status=status,
            method=solver.method or "lanczos",
            history=(*solver.history, Record(len(solver.history), energy, float(pairs.residuals.max(initial=0)))),
        )

    def _judged(self, solver: ShiftInvert[Any], pairs: Pairs, first: int | None) -> Result:
        options, count = self.options, len(pairs.values)
        floor = pairs.residuals.max(initial=0) > options.tol
        result = self._result(solver, pairs, solver.stopped or (Status.ROUNDING_FLOOR if floor else Status.CONVERGED))
        if count:
            following = sorted(filter(np.isfinite, pairs.neighbours), key=abs)[-1:]
            found = Estimate(np.append(pairs.values, following), np.append(pairs.errors, np.zeros(len(following))))
            result = Verdict.of(pairs.vectors, found, self.rounding, self.structure, options.tol).passed_on(result)
        notes = (*self.notes, *self._cut(result, pairs), *[_NO_SHIFT] * (solver.stopped == Status.ILL_CONDITIONED))
        ended = result.status in (Status.CONVERGED, Status.ROUNDING_FLOOR)
        if options.verify and ended and not self.proved and options.interval is None:
            notes += (f"could not verify that no eigenvalue was missed, since {self._obstacle}",)
        verified = self.proved and ended
        return replace(
            result,
            indices=first + np.arange(count) if ended and first is not None else None,
            verified=verified if options.verify or (verified and options.interval is not None) else None,
            verification="inertia" if verified and (options.verify or options.interval is not None) else None,
            warnings=(*notes, *result.warnings),
        )

    def _cut(self, result: Result, pairs: Pairs) -> tuple[str, ...]:
        """A note if k cuts a multiple eigenvalue."""
        if self.options.interval is not None or not result.converged:
            return ()
        assert result.eigenvalue_errors is not None
        for end, beyond in zip((0, -1), pairs.neighbours, strict=True):
            if abs(beyond - pairs.values[end]) <= CLUSTER**2 * abs(beyond) + 2 * result.eigenvalue_errors[end] < np.inf:
                return (
                    f"k = {self.k} cuts a multiple eigenvalue near {pairs.values[end]:.6g}: the values are right, but "
                    "its modes are an arbitrary part of its eigenspace; raise k to get all of it",
                )
        return ()

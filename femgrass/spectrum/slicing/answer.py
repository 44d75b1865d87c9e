"""A question answered by slices: whether that is the way, with or without counts, and the verdict."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.lobpcg import block_width
from femgrass.grassmann.loop import deferred_interrupt
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.ldl.factor import Analysis
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.sparse import has_entries
from femgrass.linalg.types import Matrix
from femgrass.precondition.hints import Hints
from femgrass.precondition.shift import ShiftedPreconditioner
from femgrass.spectrum.constraints.factors import analysis
from femgrass.spectrum.constraints.pencil import constrained, require_modes
from femgrass.spectrum.constraints.preconditioner import factory
from femgrass.spectrum.error_estimate import RitzErrors
from femgrass.spectrum.prepare import arranged
from femgrass.spectrum.slicing import index_ranges as places
from femgrass.spectrum.slicing.counts import Counts, Mass
from femgrass.spectrum.slicing.index_ranges import Placed
from femgrass.spectrum.slicing.minres import Uncounted
from femgrass.spectrum.slicing.monitor import Monitor
from femgrass.spectrum.slicing.pairs import Pairs, joined
from femgrass.spectrum.slicing.shift_invert import ShiftInvert, basis_size, lanczos_tol
from femgrass.spectrum.slicing.staircase import FAR
from femgrass.spectrum.slicing.target import near, within
from femgrass.spectrum.verdict import CLUSTER, ENDED, Verdict

_LOBPCG_WORK = 250  # Its time for each unknown and k², in operations of a factorisation.
_FACTORISATIONS = 6  # To find the ends of the first slice, and to solve it.
_LIGHT = 5e4  # Operations for each unknown. No preconditioner suits the highest modes, so such factors pay.


def _asks_for_lobpcg(options: Options) -> bool:
    """Whether an option speaks of its own iteration. A callback does, since slices show it fewer than k modes."""
    tied = (options.named_method, options.x0, options.maxiter, options.checkpoint)
    watched = options.callback is not None and not getattr(options.callback, "takes_slices", False)
    return watched or any(each is not None for each in tied)


class Slicing:
    """One question to one pencil."""

    def __init__(self, A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> None:
        self.pencil, self.coordinates, self.options, self.hints = arranged(A, M, options, hints)
        self.pencil = constrained(self.pencil, self.options, self.hints, self.coordinates)
        require_modes(self.pencil, k if options.interval is None else 1)
        self.k, self.rounding, self.mass = k, Rounding(self.pencil), Mass.of(self.pencil, self.hints.definite)

    def preferred(self) -> bool:
        """Whether this path is the only one, or the faster."""
        options, n = self.options, self.pencil.size
        if options.interior or (options.which == "highest" and self.mass is not Mass.DEFINITE):
            return True
        whole = options.which == "lowest" and block_width(self.k, n) == n  # LOBPCG's block then spans the space.
        if whole or _asks_for_lobpcg(options) or self._obstacle:
            return False
        limit = max(_LOBPCG_WORK * self.k**2 / _FACTORISATIONS, _LIGHT * (options.which == "highest"))
        return self._analysis.cost.operations < limit * n

    def result(self) -> Result:
        """The answer, judged."""
        self._require_answerable()
        with deferred_interrupt() as interrupted:
            monitor = Monitor(self.pencil, self.coordinates, self.options, interrupted)
            solver: ShiftInvert[Any] = ShiftInvert(self.rounding, self.mass, self._counts(), self.options, monitor)
            found = self._uncounted(solver) if self._obstacle else self._counted(solver)
        return self._judged(monitor, *found)

    def _require_answerable(self) -> None:
        options, A = self.options, self.pencil.A.matrix
        if not self.rounding.rows[1].any():
            raise InputError("M is zero, so there are no finite eigenvalues")
        if self.mass is Mass.INDEFINITE:
            if options.which == "highest" or min(options.interval or [options.target or 0]) < 0:
                raise InputError(
                    "with an indefinite M the questions are about the positive eigenvalues, which have no highest. -M "
                    "gives the negative ones, with their signs turned; in buckling, that is the reversed load"
                )
            if options.named_method:
                raise InputError("with an indefinite M, only the lowest modes are a minimum; leave out the method")
        if self._obstacle and self.mass is not Mass.DEFINITE:
            saddle = has_entries(A) and (A.diagonal().real[self.pencil.masses == 0] <= 0).any()
            if saddle or self.mass is Mass.INDEFINITE or options.named_method or not options.interior:
                raise InputError(f"this question to such a pencil needs a factorisation, but {self._obstacle}")

    @cached_property
    def _analysis(self) -> Analysis:
        return analysis(self.pencil)

    @cached_property
    def _obstacle(self) -> str | None:
        """Why nothing is factorised."""
        if not has_entries(self.pencil.A.matrix, self.pencil.M.matrix):
            return "an operator has no entries to factorise"
        if (choice := self.options.preconditioner) is not None:
            exact = isinstance(choice, str) and choice == "exact"
            return None if exact else "a preconditioner was given in place of a factorisation"
        if not self._analysis.fits(self.pencil.rows * basis_size(1) * self.pencil.dtype.itemsize):
            return f"a factorisation would need about {self._analysis.cost.bytes / 1e9:.3g} GB of memory"
        return None

    def _counts(self) -> Counts | Uncounted:
        options, scale = self.options, self.rounding.scale
        if not self._obstacle:
            return Counts(self._analysis, self.rounding, self.mass)
        if options.interval and not max(map(abs, options.interval)) < FAR:
            raise InputError(f"the interval needs finite ends, since {self._obstacle}")
        centre = sum(options.interval) / 2 if options.interval else options.target or 0.0
        build = factory(self.pencil, self.hints, options.preconditioner, "lobpcg")
        B = ShiftedPreconditioner(self.pencil, build, max(abs(centre), scale))
        return Uncounted(self.pencil, B, scale, lanczos_tol(options.tol) / 100)

    def _counted(self, solver: ShiftInvert[Counts]) -> Placed:
        options = self.options
        if options.interval is not None:
            return places.in_interval(solver, *options.interval)
        if options.target is not None:
            return places.nearest(solver, options.target, self.k)
        return (places.highest if options.which == "highest" else places.lowest)(solver, self.k)

    def _uncounted(self, solver: ShiftInvert[Uncounted]) -> Placed:
        monitor, options = solver.monitor, self.options
        if options.interval is not None:
            monitor.notes += (f"the count is unproved, since {self._obstacle}: a mode may have been missed",)
            pairs = within(solver, *options.interval)
        else:
            assert options.target is not None
            monitor.notes += (
                f"could not verify that no eigenvalue was missed, since {self._obstacle}",
            ) * options.verify
            pairs, _ = near(solver, options.target, self.k) or (None, 0)
        if pairs is None:
            solver.give_up()
        return Placed(pairs or joined([], self.pencil), None, False)

    def _judged(self, monitor: Monitor, pairs: Pairs, first: int | None, proved: bool) -> Result:
        options, count = self.options, len(pairs.values)
        floor = pairs.residuals.max(initial=0) > options.tol
        result = monitor.result(pairs, monitor.stopped or (Status.ROUNDING_FLOOR if floor else Status.CONVERGED))
        if count:  # The next eigenvalue lends its size to modes that are all zero.
            following = sorted(filter(np.isfinite, pairs.neighbours), key=abs)[-1:]
            found = RitzErrors(np.append(pairs.values, following), np.pad(pairs.errors, (0, len(following))))
            result = Verdict.of(pairs.vectors, found, self.rounding, self.hints, options.tol).passed_on(result)
        ended = result.status in ENDED
        if ended and first is not None:
            result = replace(result, indices=first + np.arange(count))
        if ended and proved and (options.verify or options.interval is not None):
            result = replace(result, verified=True, verification="inertia")
        elif options.verify:
            result = replace(result, verified=False)
        return replace(result, warnings=(*monitor.notes, *self._cut(result, pairs), *result.warnings))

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

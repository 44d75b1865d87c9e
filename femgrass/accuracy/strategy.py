"""What the ways to refine have in common: from indicators to an assessment, and from one step to the next."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from femgrass.accuracy.assessment import Assessment, judged, noise_of, scales
from femgrass.accuracy.calibration import calibrated
from femgrass.accuracy.transfer import carried, prolonged
from femgrass.base.errors import InputError
from femgrass.fem.discretisation import Discretisation
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.types import Array
from femgrass.mesh.subdivision import Subdivision

D = TypeVar("D", bound=Discretisation)

_ALGEBRAIC_SHARE = 0.02  # The residual, against the root of the error. Its square is the share in the eigenvalue.
_TOLERANCES = (1e-8, 1e-3)  # A smaller residual changes no eigenvalue, and a larger may hide a mode.
_LEAST_ERROR = 1e-3  # Of the accuracy. A mode that is better than this needs no smaller residual.


class Move(NamedTuple):
    """From one discretisation to the next. Repeating it gives that mesh again, with its names and fields."""

    bisections: Array
    """Of each cell."""
    layers: Array | None = None
    """Then, at each singularity."""
    degree: int | None = None
    ratios: Array | None = None
    """Of the fewer and wider layers that stand in for those."""


class Step(NamedTuple):
    """One discretisation of a run, guards included. Results store these, and so are checkpoints too."""

    bisections: Array
    eigenvalues: Array
    squares: Array
    """η² of each mode."""
    indices: Array | None = None
    """The places of the eigenvalues in the spectrum. Those near a target change from mesh to mesh."""
    layers: Array | None = None
    degree: int | None = None
    ratios: Array | None = None


class Indicators(NamedTuple):
    """Where the errors of the modes lie."""

    squares: Array
    """η² (mode, place), to which the errors are proportional."""
    further: Array | None = None
    """Errors (mode, place) that η² misses, and that make the eigenvalues erratic."""


class Strategy(ABC, Generic[D]):
    """A way from one discretisation to the next."""

    least_constant = 0.0
    """The least error that η² = 1 is believed to stand for."""
    margins = (100.0, 100.0, 1.0)
    """The factor by which estimates must be below the accuracy after no, one and two measurements of that constant."""

    def __init__(self, start: D, modes: int, accuracy: float, max_dofs: int) -> None:
        self.current, self.modes, self.accuracy, self.max_dofs = start, modes, accuracy, max_dofs
        self.x0: Array | None = None
        self.tol = min(Options.tol, _ALGEBRAIC_SHARE / 2 * accuracy**0.5)
        """The residual at which the algebraic error on `current` is negligible."""
        self.steps: tuple[Step, ...] = ()
        """All that has been assessed."""
        self._earlier: tuple[Step, ...] = ()
        self._move = Move(np.empty(0, np.uint8))

    @abstractmethod
    def indicators(self, result: Result) -> Indicators:
        """For modes on `current`."""

    @abstractmethod
    def moves(self, errors: Array, found: Assessment) -> Iterator[Move]:
        """The best move, then smaller ones, from the relative errors (mode, place). None if cells are too small."""

    @abstractmethod
    def subdivision(self, move: Move) -> Subdivision:
        """What a move does to the current mesh."""

    def preconditioner(self) -> str | None:
        """The one that suits `current`."""
        return None

    def assess(self, result: Result, wanted: Array) -> Assessment:
        """Estimate the errors of a result on `current`. The modes that are not `wanted` are guards."""
        values, noise, move = result.eigenvalues, noise_of(self.current, result), self._move
        squares, further = self.indicators(result)
        total, indices = squares.sum(axis=1), np.arange(len(values)) if result.indices is None else result.indices
        self.steps = (*self._earlier, Step(move.bisections, values, total, indices, *move[1:]))
        alike = [step for step in self.steps if step.indices is None or np.array_equal(step.indices, indices)]
        series = np.array([(step.eigenvalues, step.squares) for step in alike]).swapaxes(0, 1)
        weights = wanted / scales(values, 3 * total + noise.total, noise.least_scale)
        errors, measurements = calibrated(
            series[0], series[1], weights, least=self.least_constant, erratic=further is not None
        )
        errors = squares * (errors / np.maximum(total, np.finfo(float).tiny))[:, None] + (
            0 if further is None else further
        )
        self.margin = self.margins[measurements]
        found = judged(values, errors.sum(axis=1), noise, wanted, self.accuracy, self.margin)
        self._errors = found.weights[:, None] * errors
        nonzero = wanted & np.isclose(found.weights * abs(values), 1)
        self._least_error = self._errors.sum(axis=1)[nonzero].min(initial=found.relative[wanted].max())
        return found

    def advance(self, result: Result, found: Assessment) -> Status | None:
        """Move on from what was last assessed, or say why there is nowhere to go."""
        status, old = Status.ROUNDING_FLOOR, self.current
        for move in self.moves(self._errors, found):
            status, step = Status.MAX_DOFS, self.subdivision(move)
            if (new := self._if_it_fits(step, move.degree)) is not None:
                self.x0 = prolonged(old, result.vectors, new, step)
                self._earlier, self.tol = self.steps, self.next_tol(self._least_error)
                self.enter(new, move, step)
                return None
        return status

    def next_tol(self, error: float) -> float:
        """`tol` for the discretisation after one with this relative error."""
        return float(np.clip(_ALGEBRAIC_SHARE * max(error, _LEAST_ERROR * self.accuracy) ** 0.5, *_TOLERANCES))

    def enter(self, new: D, move: Move, _: Subdivision) -> None:
        """Make this the current discretisation."""
        self.current, self._move = new, move

    def resume(self, rows: Sequence[Any]) -> bool:
        """Repeat the steps that a result holds, if they fit this problem."""
        steps = tuple(Step(*row) for row in rows)
        for step in steps[1:]:
            if not self.fits(move := Move(step.bisections, step.layers, step.degree, step.ratios)):
                return False
            subdivision = self.subdivision(move)
            self.enter(carried(self.current, subdivision, move.degree), move, subdivision)
        self._earlier = steps[:-1]
        return bool(steps)

    def fits(self, move: Move) -> bool:
        """Whether a stored move can be one from `current`."""
        return len(move.bisections) == len(self.current.mesh.cells) and move.layers is None

    def _if_it_fits(self, step: Subdivision, degree: int | None) -> D | None:
        try:
            (new := carried(self.current, step, degree)).require_room(k=self.modes)
        except InputError as error:
            if "of memory" not in str(error):
                raise
            return None
        return new if new.unknowns.size <= self.max_dofs else None

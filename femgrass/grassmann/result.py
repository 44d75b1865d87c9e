"""What a run gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from femgrass.base.archive import read_archive, write_archive
from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.base.notebook import Displayed
from femgrass.linalg.types import Array


class Status(StrEnum):
    """Why a run ended. Each member equals its string."""

    CONVERGED = "converged"
    ROUNDING_FLOOR = "rounding-floor"
    ILL_CONDITIONED = "ill-conditioned"
    STALLED = "stalled"
    MAX_ITERATIONS = "max-iterations"
    MAX_DOFS = "max-dofs"
    INTERRUPTED = "interrupted"

    def __repr__(self) -> str:
        return repr(self.value)


class Record(NamedTuple):
    """One entry of a history: the energy, and the largest of the modes' relative residuals."""

    iteration: int
    energy: float
    residual: float


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is given after each iteration."""

    iteration: int
    energy: float
    residual: float
    eigenvalues: Array
    _vectors: Callable[[], Array] = field(repr=False)

    @cached_property
    def vectors(self) -> Array:
        """The current modes. They are copied on first use, which must be inside the callback."""
        return self._vectors()

    def __reduce__(self) -> tuple[Any, ...]:
        """Inside the callback the vectors go along. After it, only if they were used."""
        try:
            vectors: Callable[[], Array] = partial(np.asarray, self.vectors)
        except InputError as error:
            vectors = partial(_refuse, str(error))
        return Progress, (self.iteration, self.energy, self.residual, self.eigenvalues, vectors)


def _refuse(message: str) -> Array:
    raise InputError(message)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Displayed):
    """The eigenpairs or the minimiser that a run found, and how far they can be trusted."""

    eigenvalues: Array
    """Ascending; for a nonlinear energy, those of Λ."""
    vectors: Array = field(repr=False)
    """n × k and M-orthonormal."""
    residuals: Array
    """Each mode's relative residual in the B⁻¹ norm, which `tol` bounds."""
    energy: float
    status: Status
    method: str
    history: tuple[Record, ...] = field(repr=False)
    """The start, then each iteration."""
    step: float | None = None
    """The fixed step of a gradient method."""
    warnings: tuple[str, ...] = ()
    verified: bool | None = None
    verification: str | None = None
    """How `verified` was found: "inertia" or "deflated-search"."""
    eigenvalue_errors: Array | None = None
    """For a linear problem, an estimate from above of each one's distance from the eigenvalue of the matrices."""
    indices: Array | None = None
    """Each mode's place in the spectrum, from 0, where that is known."""
    error_estimates: Array | None = None
    lower_bounds: Array | None = None
    upper_bounds: Array | None = None

    _kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        Result._kinds[cls.__name__] = cls  # The name is part of the file format.

    @property
    def converged(self) -> bool:
        """Whether the residuals, and the errors of a linear problem's eigenvalues, are as small as `tol` asks."""
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history) - 1

    @property
    def rate(self) -> float:
        """The factor by which the residual fell per iteration over the last third of the run; NaN without any."""
        count = max(self.iterations // 3, 1)
        if not self.iterations or not self.history[-1 - count].residual:
            return np.nan
        return float((self.history[-1].residual / self.history[-1 - count].residual) ** (1 / count))

    def save(self, path: PathLike) -> None:
        """Write everything to one file, atomically."""
        write_archive(path, {"kind": type(self).__name__, "fields": self._to_plain()})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or a checkpoint wrote, as the class that wrote it."""
        content = read_archive(path)
        try:
            kind = {"Result": Result, **Result._kinds}[content["kind"]]
            if issubclass(kind, cls):
                return kind(**kind._from_plain(content["fields"]))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is not a femgrass result, or it is damaged") from None
        raise InputError(f"{path} holds a {kind.__name__}, not a {cls.__name__}")

    def _to_plain(self) -> dict[str, Any]:
        """The fields as data for `base.archive`. A subclass with other fields extends this and `_from_plain`."""
        return fields_of(self)

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments."""
        return plain | {"status": Status(plain["status"]), "history": tuple(Record(*row) for row in plain["history"])}


def fields_of(result: Result) -> dict[str, Any]:
    """The fields by name, uncopied: `Subclass(**fields_of(result), more=…)` extends a result."""
    return {item.name: getattr(result, item.name) for item in fields(result)}

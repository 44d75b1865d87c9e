"""The options that `eigensolve`, `Problem.solve` and `minimize` share, checked once at the entry."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, require_writable
from femgrass.grassmann.result import Progress
from femgrass.linalg.types import Array

ALGORITHMS = ("projected-gradient", "tangent-gradient", "geodesic")
METHODS = (*ALGORITHMS, "cg", "diis", "lobpcg", "scf")
PRECONDITIONERS = ("multigrid", "laplacian", "exact", "jacobi-davidson", "jacobi", "none")
PROJECTIONS = ("cholesky", "gram-schmidt", "rayleigh-ritz")
STEP_RULES = ("armijo", "exact", "per-orbital")

Step = float | str | Sequence[float] | Array
Callback = Callable[[Progress], object]


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """See `eigensolve`."""

    method: str | None = None
    tol: float = 1e-6
    x0: Any = None  # A block; inside the package also a function of the `Solver` that gives one.
    preconditioner: Any = None
    step: Step | None = None
    projection: str | None = None
    maxiter: int | None = None
    seed: int = 0
    callback: Callback | None = None
    verify: bool = False
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("projection", self.projection, PROJECTIONS)
        if isinstance(self.preconditioner, str):
            require_choice("preconditioner", self.preconditioner, PRECONDITIONERS)
        if not (isinstance(self.tol, Real) and 0 <= self.tol < 1):
            raise InputError(f"tol must be a number from 0 to below 1, not {self.tol!r}")
        require_count("seed", self.seed, 0)
        if self.maxiter is not None:
            require_count("maxiter", self.maxiter, 0)
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function of one argument")
        self._check_step()
        takes_projection = ALGORITHMS[:2] if self.projection == "rayleigh-ritz" else (*ALGORITHMS[:2], "cg", "diis")
        if self.projection is not None and self.method not in takes_projection:
            raise InputError(f"projection {self.projection!r} needs one of the methods {', '.join(takes_projection)}")
        if self.checkpoint is not None:
            require_writable(self.checkpoint)

    @property
    def named_method(self) -> str | None:
        """The method that the user asked for. A step without one asks for Algorithm 1."""
        return self.method or (None if self.step is None else ALGORITHMS[0])

    def _check_step(self) -> None:
        if self.step is None:
            return
        if isinstance(self.step, str):
            require_choice("step", self.step, STEP_RULES)
        else:
            steps = np.asarray(self.step)
            numbers = steps.dtype.kind in "iuf" and (steps.ndim == 1 or isinstance(self.step, Real))
            if not (numbers and ((steps > 0) & (steps.astype(float) < 1e100)).all()):
                raise InputError(
                    f"step must be a positive number below 1e100, one per orbital, or a rule; not {self.step!r}"
                )
        if self.method in ("lobpcg", "scf"):
            raise InputError(f"{self.method} chooses its own steps; step needs a method such as projected-gradient")
        if self.method in ("cg", "diis") and not isinstance(self.step, Real):
            raise InputError(f"{self.method} takes only a number as its step")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the value is None or one of the choices."""
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def require_count(name: str, value: Any, least: int) -> None:
    """Raise unless the value is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")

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
ENDS = ("lowest", "highest")
STEP_RULES = ("armijo", "exact", "per-orbital")

_SCIPYS = {
    "sigma": "target= finds the modes nearest a value, and the lowest need no shift",
    "v0": "the start is x0=",
    "OPinv": "an approximate inverse is preconditioner=",
    "largest": "write which='highest' or which='lowest'",
    "return_eigenvectors": "the result always has .eigenvalues and .vectors",
    "rng": "the random start has seed=",
    **dict.fromkeys(("ncv", "Minv", "mode"), "it is not needed"),
}

Step = float | str | Sequence[float] | Array
Callback = Callable[[Progress], object]


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """See `eigensolve`."""

    which: str = "lowest"
    target: float | None = None
    interval: tuple[float, float] | None = None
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
    constraints: Any = None
    deflate: Any = None

    @property
    def constrained(self) -> bool:
        """Whether the user has restricted the space. Then what is known of the free problem's modes does not hold."""
        return self.constraints is not None or self.deflate is not None

    @property
    def interior(self) -> bool:
        """Whether the question is a target or an interval, and not an end of the spectrum."""
        return self.target is not None or self.interval is not None

    def __post_init__(self) -> None:
        self._check_question()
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

    def _check_question(self) -> None:
        if not (isinstance(self.which, str) and self.which in ENDS):
            raise InputError(
                f"which must be 'lowest' or 'highest', not {self.which!r}; for the modes nearest a value, give "
                "target. femgrass.eigsh takes SciPy's arguments"
            )
        if (self.which != "lowest") + (self.target is not None) + (self.interval is not None) > 1:
            raise InputError("ask one question: which='highest', target or interval")
        if self.target is not None:
            if not (_is_number(self.target) and np.isfinite(float(self.target))):
                raise InputError(f"target must be a finite real number, not {self.target!r}")
            object.__setattr__(self, "target", float(self.target))
        if self.interval is not None:
            ends = tuple(self.interval) if np.iterable(self.interval) else ()
            if not (len(ends) == 2 and all(map(_is_number, ends)) and ends[0] <= ends[1]):
                raise InputError(f"interval must be two real numbers, the lower first, not {self.interval!r}")
            object.__setattr__(self, "interval", tuple(map(float, ends)))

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


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def scipys_advice(name: str) -> str | None:
    """What to write in place of a keyword of SciPy's eigensolvers, if the name is one."""
    if name not in _SCIPYS:
        return None
    return f"{name} is SciPy's keyword: here {_SCIPYS[name]}. femgrass.eigsh takes the arguments of SciPy's eigsh"


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the value is None or one of the choices."""
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def require_count(name: str, value: Any, least: int) -> None:
    """Raise unless the value is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")

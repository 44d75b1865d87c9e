"""The verdict on a linear result: its `eigenvalue_errors`, and whether they are as small as `tol` promises."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from femgrass.grassmann.result import Result, Status
from femgrass.linalg.rounding import CONTRAST, Rounding
from femgrass.linalg.types import Array
from femgrass.precondition.hints import Hints
from femgrass.spectrum.error_estimate import RitzErrors

_FINEST = float(np.sqrt(np.finfo(float).eps))  # A smaller tol sharpens the vectors. Eigenvalues owe half the digits.
_EXACT_ENTRIES = 10  # Up to so many times the promise, it is measured how much of the worst rounding has come true.
_NEXT = 1e3  # The next eigenvalue counts up to so many times the wanted ones: it may be a penalty.
_ZERO = 1e4  # Rounding errors. A zero is found to so many, which a multiple one reaches at the default tol.
_SEPARATE = 1e-2  # With larger relative errors the modes are still mixed, and each may be as far off as any.
ENDED = (Status.CONVERGED, Status.ROUNDING_FLOOR)  # The iteration has gone as far as it had to, or could.
CLUSTER = 1e-5  # A relative gap below which two eigenvalues count as one.


@dataclass(frozen=True, eq=False)
class Verdict:
    """The two parts of each mode's error, and what their sum may be."""

    iteration: Array
    rounding: Array
    promise: float
    cause: str = ""
    """Of the rounding errors, if they matter."""

    @classmethod
    def of(cls, X: Array, found: RitzErrors, rounding: Rounding, hints: Hints, tol: float) -> Self:
        """For the modes X. The estimate's further values are those of the next modes."""
        k = X.shape[1]
        theta, worst = found.values[:k], rounding.errors(X, found.values[:k])
        promise, iteration = _promise(found, worst, rounding, hints, tol), found.errors[:k]
        if iteration.max() > max(promise, _SEPARATE * abs(theta).max()):
            iteration = np.full(k, found.errors[: k + 1].max())
        overlap = (found.errors - abs(found.values - theta[-1]))[k : k + 1].max(initial=0)
        if overlap > abs(theta).max() > _ZERO * (worst + iteration).max():  # The next mode may yet sink below these.
            iteration = np.maximum(iteration, overlap)
        if worst.max() <= promise / 2:
            return cls(iteration, worst, promise)
        measured = rounding.measured(X, theta) if worst.max() <= _EXACT_ENTRIES * promise else None
        cause = _cause(X[:, worst.argmax()], rounding, hints)
        # A blurred eigenvalue may lie on the other side of its neighbours, which then change their places too.
        spread = np.where(abs(theta - theta[:, None]) <= worst, worst, 0).max(axis=1)
        return cls(iteration, spread if measured is None else measured, promise, cause)

    def beside(self, values: Array, motions: Array, rounding: Rounding, hints: Hints) -> Self:
        """The verdict if the motions of stiff parts are so blurred by rounding that they may belong among the modes."""
        pencil = rounding.pencil
        norms = np.sqrt(pencil.metric.dots(motions, pencil.M(motions)))
        X = motions / np.where(norms > 0, norms, 1)
        theta = pencil.metric.dots(X, pencil.A(X))
        blur = rounding.errors(X, theta)
        lowest = np.where(blur > _EXACT_ENTRIES * self.promise, theta - 2 * blur, np.inf)
        if lowest.min() >= values[-1]:
            return self
        cause = _cause(X[:, lowest.argmin()], rounding, hints)
        return replace(self, rounding=np.maximum(self.rounding, values - lowest.min()), cause=cause)

    @property
    def errors(self) -> Array:
        return self.iteration + self.rounding

    @property
    def met(self) -> bool:
        return bool(self.errors.max() <= self.promise)

    @property
    def hopeless(self) -> bool:
        """Whether rounding alone breaks the promise, so that no further iteration can help."""
        return bool(self.rounding.max() > self.promise)

    def passed_on(self, result: Result) -> Result:
        """The result with its errors. It stays converged only if they keep the promise."""
        result = replace(result, eigenvalue_errors=self.errors)
        if self.met or not (result.status in ENDED or (self.hopeless and result.status == Status.STALLED)):
            return result
        note = (
            f"not converged ({Status.ILL_CONDITIONED}): the eigenvalues may be off by {self.errors.max():.1e}, where "
            f"tol allows {self.promise:.1e}. {self.cause or _UNRESOLVED}"
        )
        return replace(result, status=Status.ILL_CONDITIONED, warnings=(*result.warnings, note))


_UNRESOLVED = (
    "The iteration cannot resolve them in double precision, as with a high contrast or stretched cells; try "
    "preconditioner='exact', or raise tol"
)


def promised(tol: float, scale: float) -> float:
    """The error that `tol` allows in eigenvalues of this size."""
    return max(tol, _FINEST) * scale


def _promise(found: RitzErrors, worst: Array, rounding: Rounding, hints: Hints, tol: float) -> float:
    """`tol` times the size of the wanted eigenvalues and the next; if all those are zero, of a higher one.

    A size that dwarfs the wanted eigenvalues excuses their rounding, but no iteration that stops short of it.
    """
    k, sizes = len(worst), abs(found.values)
    sizes = np.where(sizes > 2 * (found.errors + np.pad(worst, (0, len(sizes) - k), "maximum")), sizes, 0)
    if sizes[: k + 1].any():
        scale = min(sizes[: k + 1].max(), _NEXT * max(sizes[:k].max(), rounding.scale))
    elif len(sizes) == k or _has_room_for_zeros(k + 1, rounding.pencil.A.matrix, hints):
        scale = sizes[sizes > 0].min(initial=rounding.scale)
    else:
        scale = 0
    return float(min(promised(tol, scale), max(promised(tol, _NEXT * sizes[:k].max()), _ZERO * worst.max())))


def _has_room_for_zeros(count: int, A: sp.csr_array, hints: Hints) -> bool:
    """An equation of ours has no more zero modes than its bodies have motions. Further zeros are lost in rounding."""
    if not (hints.assembled and sp.issparse(A)):
        return True
    motions = 1 if hints.near_kernel is None else hints.near_kernel.shape[1]
    return bool(count <= motions * connected_components(abs(A), directed=False)[0])


def _cause(x: Array, rounding: Rounding, hints: Hints) -> str:
    row, contrast = rounding.stiffest(x)
    if contrast < CONTRAST:
        return (
            "The matrix is far stiffer than these modes everywhere, so rounding its entries moves them. That comes "
            "from stretched cells, a very thin body, a high contrast or too fine a mesh: use fewer and rounder cells "
            "of a higher degree, or a model of lower dimension; or raise tol"
        )
    where = ""
    if row is not None and rounding.pencil.metric.ranks.count == 1 and hints.points is not None:
        where = f" near ({', '.join(f'{value:.3g}' for value in hints.points[row])})"
    return (
        f"A part{where} is {contrast:.0e} times as stiff as the rest and moves with it, so rounding its entries moves "
        "the eigenvalues. That comes from a high contrast, a stiff spring or sliver cells: lower the contrast (a part "
        "that is 1e6 times as stiff is as good as rigid), use constraints for springs, or mend the cells; or raise tol"
    )

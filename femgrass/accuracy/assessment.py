"""What an adaptive run knows of the errors on one mesh, and whether that ends it."""

from typing import NamedTuple

import numpy as np

from femgrass.fem.discretisation import Discretisation
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.types import Array

ASYMPTOTIC = 1e-2  # Larger errors do not yet follow the laws that estimates rest on, so no run ends with them.
_EXCESS = 4  # The most by which an estimate usually exceeds the error.
_NOISE = 10  # Times the matrices' errors: an eigenvalue below this is taken for a zero.


class Assessment(NamedTuple):
    """The errors of the modes on one mesh, guards included."""

    relative: Array
    """With rounding."""
    uncertainty: Array
    """Absolute, with rounding and the algebraic error."""
    weights: Array
    """They make absolute errors relative, and are 0 for guards that cannot be among the wanted modes."""
    excess: float
    """The factor by which the errors must fall yet."""
    verdict: Status | None
    """Set if a finer mesh is of no use."""
    confirmed: bool


class Noise(NamedTuple):
    """Absolute errors of the eigenvalues of the matrices."""

    rounding: Array
    algebraic: Array
    """What the iteration has left."""
    least_scale: float
    """What errors are relative to if all eigenvalues are zero."""

    @property
    def total(self) -> Array:
        """Safely above both."""
        return _NOISE * (self.rounding + self.algebraic)


def noise_of(discretisation: Discretisation, result: Result) -> Noise:
    """The result's `eigenvalue_errors`, in their two parts."""
    (A, M), X = discretisation.matrices(), result.vectors
    rounding = Rounding(Pencil(A, M, compiled=False)).errors(X, result.eigenvalues)
    both = rounding if result.eigenvalue_errors is None else result.eigenvalue_errors
    return Noise(rounding, np.maximum(both - rounding, 0), float((abs(A.diagonal()) @ abs(X) ** 2).max()) / len(X))


def judged(values: Array, errors: Array, noise: Noise, wanted: Array, accuracy: float, margin: float) -> Assessment:
    """From estimates of the absolute errors that the discretisation makes, which are trusted to within a `margin`."""
    errors = errors + noise.algebraic
    scale = scales(values, 2 * errors + noise.total, noise.least_scale)
    relative, floor = (_in_true_order(values, errors) / scale)[wanted], (noise.rounding / scale)[wanted]
    room = np.maximum(min(accuracy, ASYMPTOTIC) - floor, floor)
    excess = float((relative / room).max())
    reached = Status.CONVERGED if (relative + floor).max() <= accuracy else Status.ROUNDING_FLOOR
    last = np.flatnonzero(wanted)[-1]
    rivals = (np.arange(len(values)) > last) & (values - errors < values[last] - accuracy * scale[last] / 2)
    # The run guards against any change of order that the errors allow. The estimates show only a certain one, or each
    # member of a multiple eigenvalue would get the error of the worst.
    shown = np.maximum(errors, _in_true_order(values, errors / _EXCESS)) * (margin if margin * excess <= 1 else 1)
    return Assessment(
        relative=(shown + noise.rounding) / scale,
        uncertainty=errors + noise.total,
        weights=(wanted | rivals) / scale,
        excess=excess,
        verdict=reached if margin * excess <= 1 else None,
        confirmed=(margin == 1 or margin * excess <= 1) and relative.max() <= ASYMPTOTIC,
    )


def scales(eigenvalues: Array, errors: Array, fallback: float) -> Array:
    """What errors are relative to: |λ|, or for an eigenvalue within its error of zero, the least |λ| that is not."""
    sizes = abs(eigenvalues)
    nonzero = sizes > errors
    return np.where(nonzero, sizes, sizes[nonzero].min() if nonzero.any() else max(sizes.max(), fallback))


def _in_true_order(eigenvalues: Array, errors: Array) -> Array:
    """The error of the j-th eigenvalue, given that a later one with a larger error may truly lie below it."""
    order = np.argsort(eigenvalues - errors)
    return np.maximum(errors, eigenvalues - eigenvalues[order] + errors[order])

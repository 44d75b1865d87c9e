"""Judge the modes on one mesh: how large their errors are, where these lie, and whether to go on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femgrass.accuracy.calibration import calibrated, in_true_order, scales
from femgrass.accuracy.jumps import find_jumps, misplaced_energy
from femgrass.accuracy.residual import indicators
from femgrass.accuracy.result import Step
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.types import Array

_UNMEASURED = 100  # The margin that an estimate needs while its constant has not been measured.
_ASYMPTOTIC = 1e-2  # Larger errors are not yet proportional to η², so no run ends with them.


class Assessment(NamedTuple):
    """The errors on one mesh."""

    relative: Array
    """Of the k wanted eigenvalues."""
    uncertainty: Array
    """Absolute, of every mode, with rounding and the algebraic error."""
    cells: Array
    """The relative errors in each cell, summed over the modes that matter."""
    excess: float
    """The factor by which they must fall yet."""
    verdict: Status | None
    """Set if a finer mesh is of no use."""
    tol: float
    """The residual at which the next mesh's algebraic error will be negligible."""
    confirmed: bool
    """Whether the estimator's constant has been measured, and the errors are small enough for that to hold."""
    jumping: tuple[str, ...]
    """The names of the coefficients that jump inside cells."""
    steps: tuple[Step, ...]
    """All meshes so far, this one last."""


def assess(
    discretisation: ScalarDiscretisation,
    A: csr_array,
    result: Result,
    k: int,
    accuracy: float,
    earlier: Sequence[Step],
    bisections: Array,
) -> Assessment:
    """Estimate the errors of the first k modes of a result; the rest are guards."""
    values, modes = result.eigenvalues, discretisation.unknowns.extension @ result.vectors
    squares, jumps = indicators(discretisation, values, modes), find_jumps(discretisation)
    misplaced = misplaced_energy(discretisation, jumps, values, modes)
    steps = (*earlier, Step(bisections, values, squares.sum(axis=1)))

    cancelling = abs(A.diagonal()) @ abs(result.vectors) ** 2  # The size of the terms whose sum is λ.
    rounding = np.finfo(float).eps * cancelling / 2
    noise = 10 * rounding + 100 * result.residuals**2 * abs(values).max()
    fallback, wanted = cancelling.max() / len(modes), np.arange(len(values)) < k
    weights = wanted / scales(values, 3 * steps[-1].squares + noise, fallback)
    residual, measured = calibrated(steps, weights, erratic=bool(jumps))
    errors = residual + misplaced.sum(axis=1)
    scale = scales(values, 2 * errors + noise, fallback)

    relative, floor = (in_true_order(values, errors) / scale)[:k], (rounding / scale)[:k]
    room = np.maximum(min(accuracy, _ASYMPTOTIC) - floor, floor)
    excess = float((relative / room).max()) * (1 if measured else _UNMEASURED)
    reached = Status.CONVERGED if (relative + floor).max() <= accuracy else Status.ROUNDING_FLOOR

    matters = wanted | (values - errors < values[k - 1] - accuracy * scale[k - 1] / 2)
    constants = residual / np.maximum(steps[-1].squares, np.finfo(float).tiny)
    least = (errors / scale)[wanted & (scale == abs(values))].min(initial=relative.max())
    # The run guards against any change of order that the errors allow. The estimates show only a certain one, or each
    # member of a multiple eigenvalue would get the error of the worst.
    shown = (np.maximum(errors, in_true_order(values, errors / 4)) / scale)[:k]
    return Assessment(
        relative=shown + floor,
        uncertainty=errors + noise,
        cells=(matters * constants / scale) @ squares + (matters / scale) @ misplaced,
        excess=excess,
        verdict=reached if excess <= 1 else None,
        tol=float(np.clip(0.02 * max(least, 1e-3 * accuracy) ** 0.5, 1e-8, 1e-3)),
        confirmed=measured and relative.max() <= _ASYMPTOTIC,
        jumping=tuple(jumps),
        steps=steps,
    )

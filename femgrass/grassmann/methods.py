"""From the options to the iterates of a gradient method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.cg import conjugate_gradient
from femgrass.grassmann.accelerated.diis import diis
from femgrass.grassmann.algorithms import StepRule, descend, geodesic, projected_gradient, tangent_gradient
from femgrass.grassmann.objective import Iterate, Objective
from femgrass.grassmann.options import Options, Step
from femgrass.grassmann.projections import cholesky, gram_schmidt
from femgrass.grassmann.steps import Armijo, Estimated, Exact, Fixed, PerOrbital
from femgrass.linalg.types import Array

_ALGORITHMS = {"projected-gradient": projected_gradient, "tangent-gradient": tangent_gradient, "geodesic": geodesic}
_ACCELERATED = {"cg": conjugate_gradient, "diis": diis}


def iterates(J: Objective, Phi: Array, method: str, options: Options, alpha: float) -> Iterator[Iterate]:
    """α is the user's step if that is a number, else a step that suits the scale of B."""
    step = options.step
    per_orbital = np.ndim(step) == 1 or (isinstance(step, str) and step == "per-orbital")  # type: ignore[arg-type]
    J = replace(
        J,
        projection=gram_schmidt if options.projection == "gram-schmidt" else cholesky,
        canonical=options.projection == "rayleigh-ritz" or per_orbital,
    )
    if method in _ACCELERATED:
        return _ACCELERATED[method](J, Phi, alpha)
    return descend(J, Phi, _ALGORITHMS[method], _step_rule(J, step, alpha, Phi.shape[1]))


def _step_rule(J: Objective, step: Step | None, alpha: float, orbitals: int) -> StepRule:
    if (
        step is None
    ):  # No step is known to be safe for a nonlinear energy, or for a B that changes: keep α while it works.
        return Estimated(alpha) if J.pencil and not J.davidson else Armijo(alpha, growth=1)
    if not isinstance(step, str):
        if np.ndim(step) and np.shape(step) != (orbitals,):
            raise InputError(f"step has {np.size(step)} entries for {orbitals} orbitals")
        return Fixed(np.asarray(step, float) if np.ndim(step) else alpha)
    if step == "armijo":
        return Armijo(alpha)
    if J.pencil is None:
        raise InputError(f"the step rule {step!r} is for linear problems; use 'armijo' or numbers")
    return Exact(alpha) if step == "exact" else PerOrbital(alpha)

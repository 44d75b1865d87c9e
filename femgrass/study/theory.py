"""The rate that the paper's convergence theorem predicts.

Near the minimiser Ψ, Algorithms 1, 2 and 3 all multiply the error of orbital j by I − αB̂⁻¹(A − λⱼM) on the complement
of Ψ, where B̂⁻¹ = (I − D)B⁻¹(I − Dᴴ). The spectrum of B̂⁻¹(A − λⱼM) falls as λⱼ rises, so the last orbital has the least
eigenvalue γ of the whole preconditioned Hessian, and the first has the greatest, Γ.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.equations.base import Equation, discretisation_of
from femgrass.grassmann.geometry import restricted, tangent
from femgrass.grassmann.loop import MOST_ITERATIONS
from femgrass.grassmann.options import ALGORITHMS, Options
from femgrass.linalg import inputs
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.prepare import prepare, require_request
from femgrass.spectrum.solver import Solver
from femgrass.spectrum.start import noise
from femgrass.spectrum.verdict import CLUSTER

_TOL = 1e-6  # Of the minimiser. The Hessian's eigenvalues are off by about its square.
_STEPS_WITHOUT_GAP = 60  # Lanczos ends when it has solved a system with the Hessian, which a singular one never is.


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """The ends of the spectrum of the preconditioned Hessian, and what follows from them for a fixed step."""

    ellipticity: float
    """γ, the least eigenvalue: the paper's ellipticity constant in the norm of B. It is 0 without a gap."""
    continuity: float
    """Γ, the greatest. Steps below 2/Γ contract."""
    gap: float
    """λ(k+1) − λ(k)."""
    step: float
    """The α that `rate` is for."""

    @property
    def rate(self) -> float:
        """The factor by which the error falls per iteration in the end. Above 1 the step is too large."""
        return max(abs(1 - self.step * self.ellipticity), abs(1 - self.step * self.continuity))

    @property
    def best_step(self) -> float:
        """2/(γ + Γ). If the energy is flat, any step is as good as another."""
        return 2 / (self.ellipticity + self.continuity) if self.continuity else self.step

    @property
    def best_rate(self) -> float:
        """(Γ − γ)/(Γ + γ), the rate at the best step."""
        return 1 - self.best_step * self.ellipticity


def predict_rate(
    A: Equation | Matrix,
    M: Matrix | None = None,
    k: int = 6,
    *,
    preconditioner: Any = None,
    step: float | None = None,
    seed: int = 0,
) -> Prediction:
    """How fast Algorithms 1, 2 and 3 converge to the k lowest modes of an equation, or of A x = λ M x.

    The options are those of `eigensolve`, and give the same B and the same default step as they do there.
    """
    if not (step is None or isinstance(step, Real)):
        raise InputError(f"the theory is for one fixed step, so step must be a number, not {step!r}")
    options = Options(method=ALGORITHMS[0], preconditioner=preconditioner, step=step, seed=seed)
    if isinstance(preconditioner, str) and preconditioner == "jacobi-davidson":
        raise InputError("the theory is for a fixed preconditioner, but jacobi-davidson changes with every iterate")
    with serial_blas():
        search = _search(A, M, k, options)
        B, safe_step = search.B.apply, search.safe_step  # Taken first: the search for Ψ may rebuild B.
        Psi, eigenvalues, gap = _minimiser(search)
        steps = MOST_ITERATIONS if gap else _STEPS_WITHOUT_GAP
        least, greatest = _hessian_ends(search.pencil, B, Psi, eigenvalues[[0, -1]], steps)
    return Prediction(
        ellipticity=float(least[1]) if gap else 0.0,
        continuity=float(greatest[0]),
        gap=gap,
        step=safe_step if step is None else float(step),
    )


def _search(A: Equation | Matrix, M: Matrix | None, k: int, options: Options) -> Solver:
    """The pencil and the preconditioner of a solve with these arguments."""
    if isinstance(A, Equation):
        if M is not None:
            raise InputError("an equation has its own M; give the number of modes as k=…")
        _require_complement(A.dofs, k, options)
        (A, M), hints = discretisation_of(A).matrices(), discretisation_of(A).hints()
    else:
        (A, M), hints = inputs.pencil_matrices(A, M), Hints()
        _require_complement(A.shape[0], k, options)
    return prepare(A, M, k, options, hints)[0]


def _require_complement(n: int, k: int, options: Options) -> None:
    require_request(n, k, options)
    if k == n:
        raise InputError(f"k = {k} takes all the unknowns, so there is no error that could fall")


def _minimiser(search: Solver) -> tuple[Array, Array, float]:
    """Ψ, its eigenvalues and the gap above them."""
    k, space = search.k, search.explore(None, _TOL, MOST_ITERATIONS, extra=1)
    if not search.last.guarded:
        warn("the modes did not converge, so the predicted rate is unreliable", ConvergenceWarning)
    # Where M is singular, θ belongs to the reciprocal pencil, and there may be no further finite eigenvalue.
    last, following = np.append(search.last.estimate.values, np.inf)[k - 1 : k + 1]
    gap = float(following - last)
    if space.theta[k] - space.theta[k - 1] < CLUSTER * abs(space.theta[k - 1] + search.adaptive.shift):
        warn(f"k = {k} cuts a multiple eigenvalue near {last:.6g}: without a gap the theory promises no rate")
        gap = 0.0
    return space.X[:, :k].copy(), space.theta[:k], gap


def _hessian_ends(pencil: Pencil, B: BlockMap, Psi: Array, eigenvalues: Array, steps: int) -> tuple[Array, Array]:
    """The least and the greatest eigenvalue of B̂⁻¹(A − λM) on the complement of Ψ, for each of the given λ."""
    metric = pencil.metric
    return extreme_eigenvalues(
        lambda X: pencil.residual(X, eigenvalues),
        restricted(metric, Psi, B),
        pencil.M(tangent(metric, Psi, noise(pencil, len(eigenvalues), np.random.default_rng(0)))),
        metric,
        steps,
    )

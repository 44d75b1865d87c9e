"""`minimize`: the paper's Problem 1, for any energy that depends on the span of its orbitals alone."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.grassmann.accelerated.scf import MeanField, mean_field_of, self_consistent_field
from femgrass.grassmann.checkpoint import kept_if_foreign, saved_result
from femgrass.grassmann.geometry import singular_values, tangent
from femgrass.grassmann.loop import conclude, run
from femgrass.grassmann.methods import iterates
from femgrass.grassmann.objective import Energy, Iterate, Objective, ResidualScale
from femgrass.grassmann.options import ALGORITHMS, Callback, Options, Step
from femgrass.grassmann.projections import cholesky
from femgrass.grassmann.result import Record, Result
from femgrass.grassmann.stability import Curvature, local_minimum, lowest_curvature
from femgrass.linalg import inputs
from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, Matrix

_STEERING = ("method", "tol", "step", "projection", "maxiter", "seed", "callback", "checkpoint")
_FAR = 0.1  # Above this residual, the curvature at an iterate says little about that at the minimum.
_NUDGE = 1e-5  # A step that is small beside any curvature, and large beside rounding.
_MOST_HESSIAN_STEPS = 1000
_FLAT = 10  # Curvature within so many times its own error counts as zero.
_WORTH_RESTART = 1.1  # A step that is longer by less does not pay for the history that a restart loses.
_POWER_ITERATIONS = 6  # A rough curvature will do: descent stands a step of up to twice its inverse.
_PATIENCE = 4  # Iterations between two estimates of the step there. It doubles while they bring nothing.


def minimize(
    energy: Energy,
    x0: Array,
    *,
    M: Matrix | None = None,
    method: str | None = None,
    tol: float = 1e-6,
    preconditioner: Any = None,
    step: Step | None = None,
    projection: str | None = None,
    maxiter: int | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    verify: bool = False,
    checkpoint: PathLike | None = None,
) -> Result:
    """A local minimum of J(Φ) subject to ΦᴴMΦ = I, for a J with J(ΦU) = J(Φ) for every unitary U.

    Args:
        energy: Φ ↦ (J(Φ), A(Φ)Φ). The gradient may be the derivative of J times any positive constant.
        x0: The start, n × N, of full rank.
        M: The mass matrix; the identity by default.
        method: "cg" (the default), "diis", "projected-gradient", "tangent-gradient", "geodesic" or "scf".
            SCF needs an energy that depends on ΦΦᴴ alone and takes blocks of any width.
        preconditioner: B⁻¹ as a matrix, a LinearOperator or a function of a block. The default is none.
        step: A number, one number per orbital, or "armijo". By default a step is estimated, and halved when it fails.
        verify: Check that the Hessian is positive on the tangent space, and descend from any saddle.

    The other options are those of `eigensolve`. The result's `eigenvalues` are those of Λ = ΦᴴA(Φ)Φ.
    """
    steering = {"method": method, "tol": tol, "step": step, "projection": projection, "maxiter": maxiter, "seed": seed}
    method, options = nonlinear_options(steering | {"callback": callback, "checkpoint": checkpoint})
    if isinstance(preconditioner, str) and preconditioner != "none":
        raise InputError(f"the {preconditioner} preconditioner needs a matrix; give B⁻¹ as a matrix or a function")
    x0 = inputs.block("x0", x0)
    metric = Metric(None if M is None else inputs.mass_matrix(M, len(x0)))
    precondition = (
        np.copy if isinstance(preconditioner, str | None) else inputs.users_preconditioner(preconditioner, len(x0))
    )
    J = Objective(_checked(energy), metric, precondition, largest_multiplier())
    saved = saved_result(options, x0.shape)
    Phi = orthonormal(J, x0 if saved is None else saved.vectors)
    notes = kept_if_foreign(saved, options, lambda _: J.energy(Phi)[0])
    alpha = float(step) if isinstance(step, Real) else None
    result = follow(J, Phi, method, options, alpha)
    if verify:
        resume = partial(follow, J, method=method, options=options, alpha=alpha)
        result = local_minimum(
            J, result, lambda Phi, earlier: resume(Phi, earlier=earlier), partial(_curvature, J, options)
        )
    result = replace(result, step=alpha if method in ALGORITHMS else None, warnings=(*notes, *result.warnings))
    return conclude(result, options)


def nonlinear_options(given: dict[str, Any], default: str = "cg") -> tuple[str, Options]:
    """The method, and the checked options that steer it. A step without a method asks for Algorithm 1."""
    if unknown := [name for name in given if name not in _STEERING]:
        raise InputError(f"unknown option {unknown[0]!r}")
    if (method := given.get("method")) is None:
        method = default if given.get("step") is None else ALGORITHMS[0]
    if method == "lobpcg":
        raise InputError("lobpcg is for linear problems; a nonlinear energy takes cg, diis, scf or a gradient method")
    return method, Options(**{**given, "method": method})


def _curvature(J: Objective, options: Options, state: Result) -> Curvature:
    """From noise. A residual of tol bends a flat direction by about tol times the largest |λ|."""
    noise = np.random.default_rng(options.seed).normal(size=(2, *state.vectors.shape))
    start = noise[0] + 1j * noise[1] if np.iscomplexobj(state.vectors) else noise[0]
    flat = _FLAT * max(options.tol, _NUDGE) * abs(state.eigenvalues).max()
    return lowest_curvature(J, state.vectors, J.precondition(J.metric.dual(start)), flat, _MOST_HESSIAN_STEPS)


def follow(
    J: Objective,
    Phi: Array,
    method: str,
    options: Options,
    alpha: float | None,
    mean_field: MeanField | None = None,
    earlier: tuple[Record, ...] = (),
) -> Result:
    """Run a method from an orthonormal Φ, with the first step α or an estimate. SCF is quicker if it is given A(Ψ)."""
    if method == "scf":
        begin = partial(self_consistent_field, mean_field=mean_field or mean_field_of(J.energy, Phi))
    else:
        begin = partial(iterates, method=method, options=options)
    if alpha is None and options.step is None and method != "cg":  # These never lengthen their step.
        return run(_restarted(J, Phi, begin), method, options, earlier=earlier)
    return run(begin(J, Phi, alpha=alpha or _estimated_step(J, Phi)), method, options, earlier=earlier)


def _restarted(J: Objective, Phi: Array, begin: Callable[..., Iterator[Iterate]]) -> Iterator[Iterate]:
    """A method that begins again whenever a longer step has come to suit it, until that was judged near the minimum.

    The Hessian is B⁻¹(A − Λ). At a rough start Λ is of the size 1/h², so the step that suits it is of the size h².
    """
    alpha, patience = _estimated_step(J, Phi), _PATIENCE
    steps = begin(J, Phi, alpha=alpha)
    yield (iterate := next(steps))
    while iterate.residuals.max() > _FAR:
        for iterate in islice(steps, patience):
            yield iterate
        if (longer := _estimated_step(J, iterate.Phi)) > _WORTH_RESTART * alpha:
            alpha, patience, steps = longer, _PATIENCE, islice(begin(J, iterate.Phi, alpha=longer), 1, None)
        else:
            patience *= 2
    yield from steps


def largest_multiplier() -> ResidualScale:
    """Without a shift to refer to, every orbital's residual is measured against the largest |λ|."""
    greatest = 0.0

    def levels(eigenvalues: Array) -> Array:
        nonlocal greatest
        greatest = max(greatest, size := abs(eigenvalues).max())
        # Λ may tend to zero. But a rough start on a fine mesh is far above any level that is not zero, too.
        return np.full(len(eigenvalues), size if size > 1e-12 * greatest else 1e-6 * greatest)

    return ResidualScale(levels)


def _checked(energy: Energy) -> Energy:
    """The user's energy, with a gradient that is ours to overwrite."""
    if not callable(energy):
        raise InputError("energy must be a function that returns the value and the gradient")

    def checked(Phi: Array) -> tuple[float, Array]:
        view = Phi.view()
        view.flags.writeable = False
        answer = energy(view)
        if not (isinstance(answer, tuple | list) and len(answer) == 2 and np.ndim(answer[0]) == 0):
            raise InputError("the energy must return a pair: its value and its gradient")
        value, gradient = float(np.real(answer[0])), np.asarray(answer[1])
        if gradient.shape != Phi.shape:
            raise InputError(f"the energy's gradient has shape {gradient.shape}, but the orbitals have {Phi.shape}")
        if not np.can_cast(gradient.dtype, Phi.dtype, "same_kind"):
            raise InputError("the energy's gradient is complex; give a complex x0")
        if not np.isfinite(value + gradient.sum()):
            raise InputError("the energy or its gradient is NaN or infinite")
        return value, np.array(gradient, Phi.dtype)

    return checked


def orthonormal(J: Objective, x0: Array) -> Array:
    """An M-orthonormal basis of the span of x0, as a new block."""
    G = J.metric.gram(x0)
    norms = np.sqrt(abs(G.diagonal()))
    if not norms.min() > 0 or np.linalg.eigvalsh(G / norms / norms[:, None])[0] < 1e-14:
        raise InputError("the columns of x0 are linearly dependent")
    return cholesky(J.metric, x0.astype(np.result_type(x0, G), order="K"))


def _estimated_step(J: Objective, Phi: Array) -> float:
    """A step that suits the scale of B: the inverse of the greatest curvature that a few power iterations find."""
    point = J.at(Phi)
    W, curvature = tangent(J.metric, Phi, point.W), 0.0
    for _ in range(_POWER_ITERATIONS):
        if not (size := singular_values(J.metric, W)[0][-1]) > 0:
            break
        W /= size
        W = tangent(J.metric, Phi, J.at(J.project(Phi + _NUDGE * W)).W - point.W) / _NUDGE
        curvature = singular_values(J.metric, W)[0][-1]
    return float(1 / curvature) if curvature > 0 else 1.0

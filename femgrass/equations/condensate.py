"""The ground state of a Bose-Einstein condensate, on any `Problem`."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.equations.base import discretisation_of
from femgrass.equations.scalar import Problem
from femgrass.fem.mesh_space import Quadrature
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.grassmann.nonlinear import minimize, nonlinear_options
from femgrass.grassmann.options import Options
from femgrass.linalg import inputs
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.precondition.multigrid import multigrid
from femgrass.spectrum.questions import solve_pencil

_PERTURBATION = 0.1  # Of the start: it reaches empty wells in a few steps, and leaves the start good.
_ROUGH_TOL = 1e-3  # The linear modes give only a start and a shift. A smaller relative gap between them is noise.
_LEAST_GAP = 1e-8  # Of the mean of the spectrum: it keeps the shift above rounding when the lowest modes are all 0.


class GrossPitaevskii:
    """E = tr ΦᴴAΦ + (β / 2) ∫ ρ², with ρ = Σ |φᵢ|²."""

    def __init__(self, A: Matrix, quadrature: Quadrature, beta: float) -> None:
        self.A, self.quadrature, self.beta = A, quadrature, beta

    def __call__(self, Phi: Array) -> tuple[float, Array]:
        values, linear = self.quadrature.values(Phi), self.A @ Phi
        density = (abs(values) ** 2).sum(axis=0)
        value = np.vdot(Phi, linear).real + self.beta / 2 * self.quadrature.weights @ density**2
        return float(value), linear + self.quadrature.load(values, self.beta * density)


def gross_pitaevskii(
    problem: Problem, beta: float, *, x0: Array | None = None, preconditioner: Any = None, **options: Any
) -> Modes:
    """The u of norm 1 that minimises ⟨u, Au⟩ + (β / 2) ∫ |u|⁴, where A is the problem's operator and β ≥ 0.

    The result's `energy` is that minimum and its one eigenvalue is the chemical potential μ in Au + β|u|²u = μu.
    The options are those of `minimize`. The default preconditioner is multigrid.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"gross_pitaevskii needs a Problem, not a {type(problem).__name__}")
    if not (isinstance(beta, Real) and 0 <= beta < np.inf):
        raise InputError(f"beta must be a finite number of at least 0, not {beta!r}")
    seed, discretisation = nonlinear_options(options)[1].seed, discretisation_of(problem)
    if discretisation.conditions.steklov:
        raise InputError("gross_pitaevskii needs a mass inside the domain, which a Steklov problem has not")
    if x0 is not None and (x0 := inputs.block("x0", x0, problem.dofs)).shape[1] > 1:
        raise InputError(f"x0 must be one vector, not {x0.shape[1]}")
    A, M = discretisation.matrices()
    energy = GrossPitaevskii(A, Quadrature(discretisation, 4 * problem.degree), beta)
    lowest, linear, spread = _linear_limit(A, M, discretisation)
    cloud = _thomas_fermi(discretisation, energy.quadrature, beta)
    # The Hessian is A − μM + 3βρ: within the cloud, that is the kinetic energy plus a multiple of βρ.
    shift = spread + beta * energy.quadrature.weights @ cloud**2
    cycle = multigrid(A + (shift - lowest) * M, discretisation.hints())
    if preconditioner is None or (isinstance(preconditioner, str) and preconditioner == "multigrid"):
        preconditioner = cycle
    x0 = _start(energy, M, cycle, linear, cloud, seed) if x0 is None else x0.astype(np.result_type(x0, linear))
    result = minimize(energy, x0, M=M, preconditioner=preconditioner, **options)
    mean = energy.quadrature.weights @ energy.quadrature.values(result.vectors)[0]
    result = replace(result, vectors=result.vectors * (np.conj(np.sign(mean)) or 1))
    return on_space(result, discretisation.space, discretisation.unknowns.extension @ result.vectors)


def _start(energy: GrossPitaevskii, M: Matrix, smooth: BlockMap, linear: Array, cloud: Array, seed: int) -> Array:
    """The lower of the linear ground state and the Thomas-Fermi cloud, with a little of a field that is nowhere zero.

    Descent never fills a well that starts empty, nor breaks a symmetry. A real ground state is the one stationary
    state that is positive, and so is that field; a complex one may have vortices, and the field is noise.
    """
    if not energy.beta:
        return linear
    smoothed = smooth(energy.quadrature.load(np.sqrt(cloud)[None]).astype(linear.dtype))
    u = min(linear, smoothed, key=lambda x: energy(x / np.sqrt(np.vdot(x, M @ x).real))[0])
    if np.iscomplexobj(u):
        field = smooth(M @ np.random.default_rng(seed).normal(size=(len(u), 2)).view(complex))
    else:
        u, field = abs(u), smooth(M @ np.ones_like(u))
    return u + _PERTURBATION * abs(u).max() / abs(field).max() * field


def _linear_limit(A: Matrix, M: Matrix, discretisation: ScalarDiscretisation) -> tuple[float, Array, float]:
    """For β = 0: the lowest eigenvalue, its vector, and the scale of the gaps above it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FemgrassWarning)  # These are rough values, and any k may cut a cluster.
        modes = solve_pencil(A, M, min(4, A.shape[0]), Options(tol=_ROUGH_TOL), discretisation.hints())
    lowest, highest = modes.eigenvalues[[0, -1]]
    spread = max(highest - lowest, _ROUGH_TOL * abs(lowest), _LEAST_GAP * abs(A).sum() / abs(M).sum())
    return lowest, modes.vectors[:, :1], spread


def _thomas_fermi(discretisation: ScalarDiscretisation, quadrature: Quadrature, beta: float) -> Array:
    """The density max(μ − V, 0) / β of mass 1, which is exact without the kinetic energy."""
    potential, sample = discretisation.operator.potential, quadrature.sample
    if not beta:
        return np.zeros(len(quadrature.weights))
    V = np.broadcast_to(potential(sample) if potential else 0.0, sample.dx.shape).ravel()
    V = V - V.min()
    order = np.argsort(V)
    weights = quadrature.weights[order]
    mu = ((beta + np.cumsum(weights * V[order])) / np.cumsum(weights)).min()  # as if the cloud ended at each point
    return np.maximum(mu - V, 0) / beta

"""Relax the orbitals of a molecule to its ground state."""

from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any, cast

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.geometry import restricted
from femgrass.linalg.metric import Metric
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array, BlockMap
from femgrass.models.energy import Energy
from femgrass.models.grading import element_lengths, reach
from femgrass.models.ground_state import GroundState
from femgrass.models.layout import mesh_layout, space_of, still_serves, tensor_layout
from femgrass.models.space import Space
from femgrass.models.start import atomic_start
from femgrass.models.system import System
from femgrass.solvers.cg import conjugate_gradient
from femgrass.solvers.landscape import Iterate, Landscape, Yardstick
from femgrass.solvers.loop import conclude, deferred_interrupt, resumed
from femgrass.solvers.nonlinear import follow, nonlinear_options, orthonormal
from femgrass.solvers.options import Options
from femgrass.solvers.result import Result, fields_of

_MOST_SWAPS = 2
_LEVEL_NOISE = 1e-3  # hartree; orbital energies nearer than this count as equal


def find_ground_state(system: System, mesh: Any, start: GroundState | None, given: dict[str, Any]) -> GroundState:
    """`Molecule.solve`."""
    chosen = {name: value for name, value in given.items() if value is not None}
    method, options = nonlinear_options({"tol": default_tol(system), "maxiter": 300, **chosen}, "diis")
    if not isinstance(start, GroundState | None):
        raise InputError("start must be the result of an earlier Molecule.solve")
    with serial_blas():
        if mesh is not None:
            layout = mesh_layout(system, method, mesh)
        else:
            layout = start._layout if start and still_serves(start._layout, system) else tensor_layout(system, method)
        space = space_of(layout)
        saved = resumed(options, shape := (space.size, system.orbitals))
        energy = Energy(space, system)
        if start and start.vectors.shape == shape and (mesh is not None or layout is start._layout):
            levels, Phi = start.eigenvalues, start.vectors.copy(order="F")
        else:
            levels, Phi = atomic_start(energy, system)
        J = _landscape(energy, space, space.preconditioner(_shifts(levels)))
        result, lowest = _lowest_state(J, energy, Phi if saved is None else np.asfortranarray(saved), method, options)
        with deferred_interrupt():
            terms, forces = energy.report(result.vectors)
    notes = _occupation_notes(lowest) + (_binding_notes(system, result) if mesh is None and result.converged else ())
    state = GroundState(
        **fields_of(replace(result, warnings=notes)),
        symbols=system.symbols,
        positions=system.positions,
        electrons=system.electrons,
        model=system.model,
        terms=terms,
        forces=forces if mesh is not None else _without_drift(forces, system),
        lowest_occupied=lowest,
        _layout=layout,
    )
    return cast(GroundState, conclude(state, options))


def default_tol(system: System) -> float:
    """The energy errs by a few tol² and the forces by a few tol, so this leaves both errors to the mesh."""
    return 0.02 * system.accuracy**0.5


def _shifts(levels: Array) -> Array:
    """Far from the nuclei, A − ε is −½Δ + |ε|."""
    return np.maximum(-levels, 0) + 0.25


def _landscape(energy: Any, space: Space, precondition: BlockMap) -> Landscape:
    """Each orbital's squared residual is an energy, and is measured against one hartree."""
    return Landscape(energy, Metric(space.M), precondition, Yardstick(np.ones_like, natural=True))


def _lowest_state(
    J: Landscape, energy: Energy, Phi: Array, method: str, options: Options
) -> tuple[Result, bool | None]:
    """Minimise; while an empty orbital lies below the highest occupied one, swap the two and go on if that helps."""
    alpha = float(options.step) if isinstance(options.step, Real) else 1.0
    result = follow(J, orthonormal(J, Phi), method, options, alpha, energy.operator)
    for swaps in range(_MOST_SWAPS + 1):
        if not result.converged:
            return result, None
        with deferred_interrupt():
            empty = _lowest_empty(energy, result, options.seed)
        if empty.energy > result.eigenvalues[-1] - _LEVEL_NOISE:
            return result, True
        if swaps == _MOST_SWAPS:
            break
        Phi = np.asfortranarray(np.hstack([result.vectors[:, :-1], empty.Phi]))
        other = follow(J, orthonormal(J, Phi), method, options, alpha, energy.operator)
        if other.energy > result.energy - options.tol**2 * 10:
            break
        later = (record._replace(iteration=len(result.history) + record.iteration) for record in other.history)
        result = replace(other, history=(*result.history, *later))
    return result, False


def _lowest_empty(energy: Energy, result: Result, seed: int) -> Iterate:
    """Descend from a random start towards the lowest eigenvector of A(Φ) among those orthogonal to Φ.

    A share w of a state below the highest occupied level ε leaves a residual of about √w (θ − ε) at the Rayleigh
    quotient θ. The search ends when that rules out w > 1/400, or has found θ < ε and settled.
    """
    space, Phi, highest = energy.space, result.vectors, result.eigenvalues[-1]
    metric, A = Metric(space.M), energy.operator(Phi)
    precondition = restricted(metric, Phi, space.preconditioner(_shifts(np.zeros(1))))

    def quotient(x: Array) -> tuple[float, Array]:
        Ax = A(x)
        return float(np.vdot(x, Ax)), Ax

    # White noise, confined to the molecule by the highest orbitals' density, holds every symmetry.
    envelope = np.sqrt((space.values(Phi[:, -8:]) ** 2).sum(axis=0) / space.weights)
    noise = np.random.default_rng(seed).standard_normal((1, len(envelope)))
    smooth = precondition(metric.dual(precondition(space.load(noise, envelope))))
    J = _landscape(quotient, space, precondition)
    for iterate in islice(conjugate_gradient(J, orthonormal(J, smooth), 1.0), 40):
        if iterate.residuals[0] < 0.05 * max(abs(iterate.energy - highest), 10 * _LEVEL_NOISE):
            break
    return iterate


def _without_drift(forces: Array, system: System) -> Array:
    """The forces without their net force and torque, which are the mesh's error. The hard atoms bear most of it."""
    arms = system.positions - system.positions.mean(axis=0)
    motions = [motion for e in np.eye(3) for motion in (np.broadcast_to(e, arms.shape), np.cross(e, arms))]
    rigid, weights = np.reshape(motions, (6, -1)), np.repeat(1 / element_lengths(system), 3)
    drift = np.linalg.lstsq(rigid * weights, rigid @ forces.ravel(), rcond=1e-8)[0]
    return forces - (weights * drift).reshape(forces.shape)


def _occupation_notes(lowest: bool | None) -> tuple[str, ...]:
    message = "an empty orbital lies below the highest occupied one; the ground state is probably not a closed shell"
    return (message,) if lowest is False else ()


def _binding_notes(system: System, result: Result) -> tuple[str, ...]:
    """The density of the highest orbital falls as exp(−2√(−2ε) r), which must be negligible at the wall."""
    highest = result.eigenvalues[-1]
    if 2 * np.sqrt(max(-2 * highest, 0)) * reach(system) > -np.log(system.accuracy):
        return ()
    return (
        f"the highest orbital is {'not' if highest >= 0 else 'barely'} bound ({highest:.3f} hartree), "
        "so the energy depends on the size of the box and may miss the accuracy",
    )

"""Relax the orbitals of a molecule to its ground state."""

from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.loop import conclude, deferred_interrupt, resumed
from femgrass.grassmann.nonlinear import follow, nonlinear_options, orthonormal
from femgrass.grassmann.objective import Objective, ResidualScale
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.metric import Metric
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array
from femgrass.molecules.empty import LEVEL_NOISE, lowest_empty
from femgrass.molecules.energy.total import Energy, Hamiltonian
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.space.grading import element_lengths, reach
from femgrass.molecules.space.layout import mesh_layout, space_of, still_serves, tensor_layout
from femgrass.molecules.start import atomic_start
from femgrass.molecules.system import System

_MOST_SWAPS = 2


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
        hartree = ResidualScale(np.ones_like, natural=True)  # Each orbital's squared residual is an energy.
        J = Objective(energy, Metric(space.M), space.preconditioner(_shifts(levels)), hartree)
        Phi = Phi if saved is None else np.asfortranarray(saved)
        result, A, lowest = _lowest_state(J, energy, Phi, method, options)
        with deferred_interrupt():
            forces = A.forces()
    notes = _occupation_notes(lowest) + (_binding_notes(system, result) if mesh is None and result.converged else ())
    state = GroundState(
        **fields_of(replace(result, warnings=notes)),
        symbols=system.symbols,
        positions=system.positions,
        electrons=system.electrons,
        model=system.model,
        terms=A.terms(),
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


def _lowest_state(
    J: Objective, energy: Energy, Phi: Array, method: str, options: Options
) -> tuple[Result, Hamiltonian, bool | None]:
    """Minimise; while an empty orbital lies below the highest occupied one, swap the two and go on if that helps."""
    alpha = float(options.step) if isinstance(options.step, Real) else 1.0
    result = follow(J, orthonormal(J, Phi), method, options, alpha, energy.operator)
    for swaps in range(_MOST_SWAPS + 1):
        with deferred_interrupt():
            A = energy.operator(result.vectors)
            if not result.converged:
                return result, A, None
            highest, precondition = result.eigenvalues[-1], energy.space.preconditioner(_shifts(np.zeros(1)))
            level, empty = lowest_empty(A, precondition, highest, options.seed)
        if level > highest - LEVEL_NOISE:
            return result, A, True
        if swaps == _MOST_SWAPS:
            break
        Phi = np.asfortranarray(np.hstack([result.vectors[:, :-1], empty]))
        other = follow(J, orthonormal(J, Phi), method, options, alpha, energy.operator)
        if other.energy > result.energy - options.tol**2 * 10:
            break
        later = (record._replace(iteration=len(result.history) + record.iteration) for record in other.history)
        result = replace(other, history=(*result.history, *later))
    return result, A, False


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

"""Forces on the ions in a ground state."""

from typing import cast

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.energy.electrons import ExchangeCorrelation
from femgrass.molecules.energy.ions import LocalPotential, Pull
from femgrass.molecules.energy.total import Hamiltonian
from femgrass.molecules.space.grading import element_lengths
from femgrass.molecules.space.tensor import TensorSpace
from femgrass.molecules.system import System

_WIDTHS_TO_NEIGHBOUR = 3  # The weight g is 1e-3 at the next nucleus. A narrower one misses part of the core.
_WIDEST = 1.0  # bohr; the mesh is too coarse further out
_RANGE = 5  # widths; beyond, g and its derivatives are below 1e-7


def forces(A: Hamiltonian) -> Array:
    """Hellmann and Feynman's; on the tensor space, less what is known to be the mesh's error."""
    system, space, terms = A.energy.system, A.energy.space, A.energy.ionic.values()
    total = np.sum([term.forces(A.orbitals) for term in terms], axis=0)
    pulls = [pull for term in terms for pull in term.pulls(A.orbitals)]
    for pull in pulls:
        total[pull.atom] += pull.force.sum(axis=1)
    if not isinstance(space, TensorSpace):
        return total
    if len(system.ions) > 1:
        total += _pulay_forces(system, space, A.orbitals.charges, *_momentum_balance(A, space, pulls))
    return _without_drift(total, system)


def _pulay_forces(system: System, space: TensorSpace, charges: Array, stress: Array, force: Array) -> Array:
    """What is gained if the orbitals near an ion move along with it, by δφ = g∇φ + ½φ∇g with a weight g.

    This is 2f Σ ⟨Aφ, δφ⟩ = ∫ σ∇g + gF − ¼ρ∇Δg, which vanishes for exact orbitals. But the mesh and the tolerance leave
    errors in the core: one that is off a bare nucleus by 1e-6 bohr pulls at it with 0.01 hartree/bohr. The term
    cancels that pull, and takes the force from the smooth stress around the core.
    """
    gains = []
    for position in system.positions:
        width = min(np.sort(np.linalg.norm(system.positions - position, axis=1))[1] / _WIDTHS_TO_NEIGHBOUR, _WIDEST)
        near, offsets = space.near(position, _RANGE * width)
        x = space.frame.T @ offsets / width
        u = np.einsum("km,km->m", x, x)
        gauss = np.exp(-u)  # g = (1 + u) exp(−u) is 1 to fourth order at the nucleus.
        gain = np.einsum("jkm,jm->k", stress[..., near], -2 / width * u * gauss * x) + force[:, near] @ (
            (1 + u) * gauss
        )
        gains.append(gain + x @ ((2 * u * u - 9 * u + 5) * gauss * charges[near]) / width**3)
    return np.array(gains) @ space.frame.T


def _momentum_balance(A: Hamiltonian, space: TensorSpace, pulls: list[Pull]) -> tuple[Array, Array]:
    """The stress σ and the force F on the electrons, along the space's axes and with the quadrature's weights.

    For the electrostatic potential V and exact exchange K, σ = f Σ (∇φ ∇φᵀ + φ Kφ) and F = −ρ∇V + 2f Σ ∇φ Kφ.
    A functional enters by its stress, so that the quadrature's error in a core, where it is rough, exerts no force.
    """
    orbitals, terms, exchange = A.orbitals, A.energy.terms, A.parts.get("exchange")
    local = cast(LocalPotential, terms["local"])
    force = -orbitals.density * space.gradient(local.long_range + A.parts["hartree"].potential)
    stress, pressure = np.zeros((3, *force.shape)), np.zeros(len(space.weights))
    if exchange and exchange.add:
        exchange.add(orbitals, exchanged := np.zeros_like(orbitals.Phi))
    for i, phi in enumerate(orbitals.values):
        slope = space.gradient(phi)
        for k in range(3):
            stress[k, : k + 1] += slope[k] * slope[: k + 1]
        if exchange:
            K_phi = orbitals.occupation * space.values(exchanged[:, [i]])[0]
            force += 2 * K_phi * slope
            pressure += K_phi * phi
    stress *= orbitals.occupation
    for k in range(3):
        stress[:k, k] = stress[k, :k]
        stress[k, k] += pressure
    if isinstance(functional := terms.get("exchange-correlation"), ExchangeCorrelation):
        functional.add_stress(orbitals, stress)
    stress *= space.weights
    force *= space.weights
    for pull in pulls:
        force[:, pull.near] -= space.frame.T @ pull.force
        for k in range(3):
            stress[k, k, pull.near] -= pull.energy
    return stress, force


def _without_drift(forces: Array, system: System) -> Array:
    """The forces without their net force and torque, which are the mesh's error. The hard atoms bear most of it."""
    arms = system.positions - system.positions.mean(axis=0)
    motions = [motion for e in np.eye(3) for motion in (np.broadcast_to(e, arms.shape), np.cross(e, arms))]
    rigid, weights = np.reshape(motions, (6, -1)), np.repeat(1 / element_lengths(system), 3)
    drift = np.linalg.lstsq(rigid * weights, rigid @ forces.ravel(), rcond=1e-8)[0]
    return forces - (weights * drift).reshape(forces.shape)

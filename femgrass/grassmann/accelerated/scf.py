"""The self-consistent field iteration with optimal damping (Cancès and Le Bris), which the paper compares with.

Each step finds the lowest eigenspace D of A(D̃), and moves the mixed state D̃ towards it as far as lowers the energy.
A mixed state is held as a block Ψ with D̃ = ΨΨᴴM, of natural orbitals times the roots of their occupations.
The damping comes from the slopes at both ends, which is exact for energies that are quadratic in D, like Hartree-Fock.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.diis import diis
from femgrass.grassmann.objective import Energy, Iterate, Objective
from femgrass.linalg.types import Array, BlockMap

MeanField = Callable[[Array], BlockMap]
"""Ψ ↦ (X ↦ A(ΨΨᴴ)X)."""

_INNER_GAIN = 0.1  # The linear problem is solved until its residual has fallen by this factor.
_MOST_INNER_ITERATIONS = 30
_ROUNDING = 1e-13  # Of a trace, relative to its terms.
_EMPTY = 1e-15  # An occupation that is rounding.


def self_consistent_field(J: Objective, Phi: Array, alpha: float, mean_field: MeanField) -> Iterator[Iterate]:
    """The pure states D, with the energy and the residual that they have in the nonlinear problem."""

    def trace(A: BlockMap, X: Array) -> float:
        return float(J.metric.dots(X, A(X)).sum())

    yield J.at(Phi).iterate
    Psi, mixed, t = Phi, mean_field(Phi), 1.0
    while True:
        lowest = _lowest_space(J, mixed, Phi, alpha)
        Phi, pure = lowest.Phi, mean_field(lowest.Phi)
        yield (iterate := J.at(Phi).iterate)
        slope_at_0 = lowest.energy - trace(mixed, Psi)
        slope_at_1 = iterate.eigenvalues.sum() - trace(pure, Psi)
        if slope_at_0 < -_ROUNDING * abs(iterate.eigenvalues).sum():  # Otherwise the slopes are rounding, and t stays.
            t = slope_at_0 / (slope_at_0 - max(slope_at_1, 0))
        Psi = _natural(J, np.hstack([np.sqrt(1 - t) * Psi, np.sqrt(t) * Phi]), Phi.shape[1])
        mixed = pure if t == 1 else mean_field(Psi)


def _lowest_space(J: Objective, A: BlockMap, Phi: Array, alpha: float) -> Iterate:
    def energy(X: Array) -> tuple[float, Array]:
        AX = A(X)
        return float(J.metric.dots(X, AX).sum()), AX

    iterates = diis(replace(J, energy=energy), Phi, alpha)
    target = _INNER_GAIN * next(iterates).residuals.max()
    for iterate in islice(iterates, _MOST_INNER_ITERATIONS):
        if iterate.residuals.max() <= target:
            break
    return iterate


def _natural(J: Objective, Psi: Array, N: int) -> Array:
    """The same mixed state without its empty orbitals. They go N at a time: see `ProductMetric`."""
    occupations, U = J.metric.eigh(J.metric.gram(Psi))
    return (U[:, (occupations.reshape(-1, N).max(axis=1) > _EMPTY).repeat(N)].T @ Psi.T).T


def mean_field_of(energy: Energy, Phi: Array) -> MeanField:
    """A(Ψ)X from the energy alone: the gradient at [Ψ, εX] ends in εA(Ψ)X, up to a relative ε²."""
    value, halved = energy(Phi)[0], np.hstack([Phi, Phi]) / np.sqrt(2)
    try:
        mixable = bool(np.isclose(energy(halved)[0], value, rtol=1e-9, atol=0))
    except (ValueError, IndexError):
        mixable = False
    if not mixable:
        raise InputError("scf needs an energy that depends on ΦΦᴴ alone, for blocks of any width; use cg or diis")
    return lambda Psi: lambda X: energy(np.hstack([Psi, 1e-9 * X]))[1][:, Psi.shape[1] :] / 1e-9

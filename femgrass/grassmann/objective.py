"""The three things that a method knows (energy, metric, preconditioner), and what they give at a point Φ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.jacobi_davidson import jacobi_davidson
from femgrass.grassmann.projections import cholesky
from femgrass.linalg.blocks import adjoint, combine, hermitian
from femgrass.linalg.metric import Metric
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.types import Array, BlockMap

Energy = Callable[[Array], tuple[float, Array]]
"""Φ ↦ (J(Φ), A(Φ)Φ). No method depends on the positive factor between that gradient and the derivative of J."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a method reports to the loop around it."""

    Phi: Array
    energy: float
    eigenvalues: Array
    residuals: Array
    rotation: Array | None = None  # U with UᴴΛU diagonal, unless Λ is so already.
    guard_residual: float = 0  # If it must still fall before small residuals can be taken to mean the lowest modes.

    def modes(self) -> Array:
        """The canonical orbitals ΦU, as a new block."""
        return self.Phi.copy(order="K") if self.rotation is None else combine((self.Phi, self.rotation))


@dataclass(eq=False)
class Point:
    """An iterate with its residual R = AΦ − MΦΛ and its preconditioned residual W = B⁻¹R."""

    iterate: Iterate
    Lambda: Array
    R: Array
    W: Array


class ResidualScale:
    """What the squared residual rᴴB⁻¹r of a mode is measured against: the same norm of sMφ.

    s is the mode's `level`, its eigenvalue after the shift. The ratio has no unit and is blind to the scale of B.
    If B is known to approximate A + σM, the norm is s. Otherwise it is measured whenever the levels have moved.
    """

    def __init__(self, levels: Callable[[Array], Array], natural: bool = False) -> None:
        self.levels, self.natural = levels, natural
        self._measured_at = self._norms = np.empty(0)

    def __call__(self, eigenvalues: Array, gram: Callable[[], Array]) -> Array:
        """`gram` computes diag((MΦ)ᴴB⁻¹MΦ) for the canonical orbitals."""
        s = self.levels(eigenvalues)
        if 0 < s.max() < 1e-120:  # The squares of the residuals would vanish, and pass for convergence.
            raise InputError(f"eigenvalues near {s.max():.0e} are too small for double precision; choose other units")
        s = np.maximum(s, 1e-130)
        if self.natural:
            return s
        if s.shape != self._measured_at.shape or abs(np.log(s / self._measured_at)).max() > 0.2:
            norms = gram()
            if norms.max() <= 0:
                raise InputError("the preconditioner is not positive definite")
            self._measured_at, self._norms = s, abs(norms)
        return s**2 * self._norms


@dataclass(eq=False)
class Objective:
    """An energy on the Grassmann manifold. `pencil` is given if the energy is tr ΦᴴAΦ."""

    energy: Energy
    metric: Metric
    precondition: BlockMap
    residual_scale: ResidualScale
    pencil: Pencil | None = None
    projection: Callable[[Metric, Array], Array] = cholesky
    canonical: bool = False  # Rotate every iterate so that Λ is diagonal: the Rayleigh-Ritz projection.
    davidson: bool = False  # Improve W by the Jacobi-Davidson equation.

    def project(self, Phi: Array) -> Array:
        """The paper's P. It overwrites its argument."""
        return self.projection(self.metric, Phi)

    def at(self, Phi: Array, evaluated: tuple[float, Array] | None = None) -> Point:
        """Step 1 of the algorithms, with the residual and its preconditioning."""
        value, gradient = evaluated or self.energy(Phi)
        Lambda = hermitian(self.metric.pairing(Phi, gradient))
        if not np.isfinite(Lambda).all():
            raise InputError("the iteration overflowed: the step is far too large")
        eigenvalues, U = self.metric.eigh(Lambda)
        R = combine((gradient, 1), (MPhi := self.metric.dual(Phi), -Lambda), out=gradient)

        def canonical_norms(X: Array, preconditioned: Array) -> Array:
            return (adjoint(U) @ self.metric.pairing(X, preconditioned) @ U).diagonal().real

        sizes = self.residual_scale(eigenvalues, lambda: canonical_norms(MPhi, self.precondition(MPhi)))
        W = self.precondition(R)
        residuals = np.sqrt(abs(canonical_norms(R, W)) / sizes)
        if not self.canonical:
            return Point(
                Iterate(Phi, value, eigenvalues, residuals, U), Lambda, R, self._improve(Phi, eigenvalues, U, R, W)
            )
        W = self._improve(Phi, eigenvalues, U, R, W)
        Phi, R, W = (combine((X, U)) for X in (Phi, R, W))
        return Point(Iterate(Phi, value, eigenvalues, residuals), np.diag(eigenvalues), R, W)

    def _improve(self, Phi: Array, eigenvalues: Array, U: Array, R: Array, W: Array) -> Array:
        if not (self.davidson and self.pencil):
            return W
        return jacobi_davidson(self.pencil, self.precondition, Phi, eigenvalues, R @ U) @ adjoint(U)


def energy_noise(iterate: Iterate) -> float:
    """A rise of the energy that may be nothing but rounding.

    Near the minimum the energy changes with the square of the residual, which no sum of many terms resolves.
    """
    scale = abs(iterate.energy) + abs(iterate.eigenvalues).sum()
    return np.inf if iterate.residuals.max() < 1e-7 else float(1e-12 * scale)

"""Pseudopotentials of Goedecker, Teter and Hutter (1996), as extended by Hartwigsen, Goedecker and Hutter (1998)."""

from dataclasses import dataclass
from math import gamma

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import erf

from femgrass.linalg.types import Array
from femgrass.molecules.atoms.harmonics import solid_harmonics


def gaussian_charge(r: Array, width: float) -> Array:
    """A unit charge spread as exp(−r² / 2σ²)."""
    return np.exp(-0.5 * (r / width) ** 2) / (2 * np.pi * width**2) ** 1.5


def gaussian_potential(r: Array, width: float | Array) -> Array:
    """Its potential, erf(r / √2σ) / r."""
    r = np.maximum(r, 1e-30)
    return erf(r / (np.sqrt(2) * width)) / r


def gaussian_potential_slope(r: Array, width: float | Array) -> Array:
    """The derivative of that potential over r, which is finite at r = 0."""
    r = np.maximum(r, 1e-3 * width)  # Nearer than this, the difference below is rounding error.
    return (np.sqrt(2 / np.pi) / width * np.exp(-0.5 * (r / width) ** 2) - gaussian_potential(r, width)) / r**2


@dataclass(frozen=True)
class Channel:
    """The non-local part Σᵢⱼₘ |pᵢₘ⟩ hᵢⱼ ⟨pⱼₘ| for angular momentum l."""

    l: int
    radius: float
    h: tuple[tuple[float, ...], ...]

    def radial(self, r2: Array) -> Array:
        """pᵢ(r) / rˡ ∝ r²ⁱ exp(−r² / 2rₗ²) for i = 0, 1, …, as a function of r². Each pᵢ has norm 1."""
        s = r2 / self.radius**2
        rows = [s**i * np.sqrt(2 / gamma(self.l + 2 * i + 1.5)) for i in range(len(self.h))]
        return np.array(rows) * np.exp(-s / 2) / self.radius ** (self.l + 1.5)

    def projectors(self, offsets: Array) -> Array:
        """pᵢ(r) Yₗₘ at 3 × m points, with i running slowest."""
        radial, angular = self.radial((offsets**2).sum(axis=0)), solid_harmonics(self.l, offsets)
        return (radial[:, None] * angular).reshape(len(radial) * len(angular), offsets.shape[1])

    def coupling(self) -> Array:
        """The matrix h for all those projectors."""
        return np.kron(self.h, np.eye(2 * self.l + 1))


@dataclass(frozen=True)
class Pseudopotential:
    """An ion with V(r) = −Z erf(s / √2) / r + exp(−s² / 2) Σᵢ cᵢ s²ⁱ, s = r / radius, and non-local channels."""

    electrons: tuple[int, ...]  # of the neutral atom: s, p, d, f
    radius: float
    c: tuple[float, ...]
    channels: tuple[Channel, ...] = ()

    @property
    def charge(self) -> int:
        return sum(self.electrons)

    @property
    def smallest_radius(self) -> float:
        return min([self.radius] + [channel.radius for channel in self.channels])

    def local(self, r: Array) -> Array:
        s2 = (r / self.radius) ** 2
        core = np.exp(-s2 / 2) * polynomial.polyval(s2, (*self.c, 0))
        return core - self.charge * gaussian_potential(r, self.radius)

    def local_slope(self, r: Array) -> Array:
        """V′(r) / r."""
        s2, c = (r / self.radius) ** 2, (*self.c, 0)
        core = np.exp(-s2 / 2) * polynomial.polyval(s2, polynomial.polysub(2 * polynomial.polyder(c), c))
        return core / self.radius**2 - self.charge * gaussian_potential_slope(r, self.radius)


def bare_nucleus(Z: int, accuracy: float) -> Pseudopotential:
    """−Z / r for an element up to neon, rounded off within a radius so small that energies move by accuracy / 10.

    The change δV has ∫ δV = ∫ r δV = 0, so neither the density at the nucleus nor its cusp feels it to first order.
    What remains scales as Z² (Z radius)³, and the quadrature meets no singularity.
    """
    radius = min(0.2, (accuracy / Z**2) ** (1 / 3)) / Z
    # With s = r / radius: ∫ s^(k+1) erfc(s / √2) ds + Σᵢ aᵢ ∫ s^(k+2+2i) exp(−s² / 2) ds = 0 for k = 0, 1.
    root = np.sqrt(np.pi / 2)
    a = np.linalg.solve([[root, 3 * root], [2, 8]], [-0.5, -2 / (3 * root)])
    return Pseudopotential((4, Z - 4) if Z > 4 else (Z,), radius, tuple(float(x) for x in a * Z / radius))

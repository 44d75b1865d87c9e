"""The spherical atom in the local density approximation: it supplies the start and says how fine a mesh must be."""

from dataclasses import dataclass
from functools import lru_cache
from math import gamma

import numpy as np
from scipy.linalg import eigh

from femgrass.linalg.types import Array
from femgrass.molecules.atoms.pseudo import Pseudopotential
from femgrass.molecules.xc.functionals import MODELS
from femgrass.molecules.xc.pointwise import evaluate

_EXPONENT_RATIO = 1.8  # Of neighbouring Gaussians. Much closer ones would be linearly dependent.
_MOST_DIFFUSE = 0.04  # The exponent that an alkali's valence orbital needs.
_LOG_STEP = 0.04  # Of the radial grid.
_MIXING = 0.35  # The share of each new density that is taken; d shells oscillate with more.
_ROUGH = 1e-3  # The change of the density, per electron, at which a start and a mesh are good enough.


@dataclass(frozen=True)
class Shell:
    """Orbitals f(r) rˡ Yₗₘ with f = Σ cⱼ exp(−αⱼ r²), which share `electrons` evenly."""

    l: int
    electrons: int
    exponents: Array
    coefficients: Array

    def radial(self, r: Array) -> Array:
        """f(r)."""
        return self.coefficients @ np.exp(-np.outer(self.exponents, r**2))

    def spectrum(self, k: Array) -> Array:
        """The unitary Fourier transform of f(r) rˡ: that of each Gaussian is a Gaussian."""
        weights = self.coefficients / (2 * self.exponents) ** (self.l + 1.5)
        return k**self.l * (weights @ np.exp(-np.outer(0.25 / self.exponents, k**2)))


class _RadialProblem:
    """The orbitals of one angular momentum, in a basis of even-tempered Gaussians."""

    def __init__(self, ion: Pseudopotential, l: int, r: Array, weights: Array, exponents: Array) -> None:
        self.l, self.weights, self.exponents = l, weights, exponents
        self.norms = np.sqrt(2 * (2 * exponents) ** (l + 1.5) / gamma(l + 1.5))
        self.basis = self.norms[:, None] * r**l * np.exp(-np.outer(exponents, r**2))
        product, total = np.outer(exponents, exponents), np.add.outer(exponents, exponents)
        self.M = (2 * np.sqrt(product) / total) ** (l + 1.5)
        self.A = (2 * l + 3) * product / total * self.M
        for channel in ion.channels:
            if channel.l == l:
                overlaps = (self.basis * weights) @ (channel.radial(r**2) * r**l).T
                self.A += overlaps @ np.array(channel.h) @ overlaps.T
        full, rest = divmod((*ion.electrons, 0)[l], 4 * l + 2)
        self.occupations = [4 * l + 2] * full + [rest] * (rest > 0) or [0] * (l == 1)

    def solve(self, potential: Array) -> tuple[list[Shell], Array]:
        """The shells in this potential, and their density."""
        vectors = eigh(self.A + (self.basis * (self.weights * potential)) @ self.basis.T, self.M)[1].T
        lowest = vectors[: len(self.occupations)]
        shells = [
            Shell(self.l, f, self.exponents, c * self.norms) for f, c in zip(self.occupations, lowest, strict=True)
        ]
        return shells, np.array(self.occupations) @ (lowest @ self.basis) ** 2 / (4 * np.pi)


def _screening(r: Array, density: Array) -> Array:
    """The Hartree and exchange-correlation potential of a spherical density."""
    charges = 4 * np.pi * _LOG_STEP * r**3 * density  # of each spherical shell
    outer = np.cumsum(charges / r)
    return np.cumsum(charges) / r + outer[-1] - outer + evaluate(MODELS["lda"], density[None]).potentials[0]


@lru_cache(maxsize=128)
def solve_atom(ion: Pseudopotential) -> list[Shell]:
    """The occupied shells, and an empty p shell for bonding where an atom past helium has no other."""
    r = np.exp(np.arange(np.log(ion.smallest_radius / 200), np.log(30), _LOG_STEP))
    exponents = np.exp(np.arange(np.log(_MOST_DIFFUSE), np.log(4 / ion.smallest_radius**2), np.log(_EXPONENT_RATIO)))
    momenta = range(max(len(ion.electrons), 1 if ion.charge <= 2 and not ion.channels else 2))
    problems = [_RadialProblem(ion, l, r, _LOG_STEP * r**3, exponents) for l in momenta]
    local, density = ion.local(r), ion.charge * np.exp(-2 * r) / np.pi
    for _ in range(100):
        potential = local + _screening(r, density)
        shells, densities = zip(*(problem.solve(potential) for problem in problems), strict=True)
        change = sum(densities) - density
        density = density + _MIXING * change
        if 4 * np.pi * _LOG_STEP * r**3 @ np.abs(change) < _ROUGH * ion.charge:
            break
    return [shell for group in shells for shell in group]

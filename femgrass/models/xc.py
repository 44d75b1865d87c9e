"""Local density approximations. Each maps the density ρ to the energy per electron ε and the potential d(ρε)/dρ."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from femgrass.linalg.types import Array

Functional = Callable[[Array], tuple[Array, Array]]

# Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703 (1996)
_NUMERATOR = Polynomial([0.4581652932831429, 2.217058676663745, 0.7405551735357053, 0.01968227878617998])
_DENOMINATOR = Polynomial([0, 1, 4.504130959426697, 1.110667363742916, 0.02359291751427506])
_NUMERATOR_SLOPE, _DENOMINATOR_SLOPE = _NUMERATOR.deriv(), _DENOMINATOR.deriv()


def _seitz_radius(density: Array) -> Array:
    return np.cbrt(3 / (4 * np.pi) / np.maximum(density, 1e-30))


def teter_pade(density: Array) -> tuple[Array, Array]:
    """Teter's rational fit ε = −P(rₛ) / Q(rₛ). For any ε(rₛ), the potential is ε − rₛ ε′ / 3."""
    rs = _seitz_radius(density)
    Q = _DENOMINATOR(rs)
    energy = -_NUMERATOR(rs) / Q
    slope = -(_NUMERATOR_SLOPE(rs) + energy * _DENOMINATOR_SLOPE(rs)) / Q
    return energy, energy - rs * slope / 3


def slater_vwn(density: Array) -> tuple[Array, Array]:
    """Slater's exchange, and the fifth correlation fit of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980)."""
    A, b, c, x0 = 0.0310907, 3.72744, 12.9352, -0.10498
    rs = _seitz_radius(density)
    exchange = -0.75 * (1.5 / np.pi) ** (2 / 3) / rs
    x, Q = np.sqrt(rs), np.sqrt(4 * c - b * b)
    X, angle = rs + b * x + c, 2 / Q * np.arctan(Q / (2 * x + b))
    pole = b * x0 / (x0 * x0 + b * x0 + c) * (np.log((x - x0) ** 2 / X) + (b + 2 * x0) * angle)
    correlation = A * (np.log(rs / X) + b * angle - pole)
    rs_slope = A * (c * (x - x0) - b * x * x0) / ((x - x0) * X)
    return exchange + correlation, 4 / 3 * exchange + correlation - rs_slope / 3

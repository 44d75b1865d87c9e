"""Local density approximations. Each maps the density ρ to the energy per electron ε and the potential d(ρε)/dρ."""

from collections.abc import Callable

import numpy as np

from femgrass.linalg.types import Array

Functional = Callable[[Array], tuple[Array, Array]]

# Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703 (1996)
_P_AND_Q = np.array(
    [
        [0.4581652932831429, 2.217058676663745, 0.7405551735357053, 0.01968227878617998, 0],
        [0, 1, 4.504130959426697, 1.110667363742916, 0.02359291751427506],
    ]
)
_POLYNOMIALS = np.vstack([_P_AND_Q, _P_AND_Q * np.arange(5) / 3])  # P, Q, rₛP′ / 3 and rₛQ′ / 3 by powers of rₛ


def _seitz_radius(density: Array) -> Array:
    return np.cbrt(3 / (4 * np.pi) / np.maximum(density, 1e-30))


def teter_pade(density: Array) -> tuple[Array, Array]:
    """Teter's rational fit ε = −P(rₛ) / Q(rₛ). For any ε(rₛ), the potential is ε − rₛ ε′ / 3."""
    powers = np.empty((5, len(density)))
    powers[0], powers[1] = 1, _seitz_radius(density)
    for k in range(2, 5):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    P, Q, dP, dQ = _POLYNOMIALS @ powers
    energy = -P / Q
    return energy, energy + (dP + energy * dQ) / Q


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

"""Lehmann and Goerisch's lower bounds, which are as close as the Ritz values are.

Take m trial functions, and a ρ that is at most eigenvalue m + 1 of a definite problem a(u, v) = λ b(u, v). With
A₀ = a(uᵢ, uⱼ), A₁ = b(uᵢ, uⱼ), and A₂ ≥ a(wᵢ, wⱼ) for the solutions of a(wᵢ, v) = b(uᵢ, v), each negative eigenvalue of

    (A₀ − ρA₁) x = μ (A₀ − 2ρA₁ + ρ²A₂) x,        μ₁ ≤ μ₂ ≤ …,

gives λ(m + 1 − i) ≥ ρ − ρ/(1 − μᵢ). For Ritz pairs A₀ = Λ and A₁ = I, and fluxes give A₂ = Λ⁻¹ + Λ⁻¹GΛ⁻¹.
"""

import numpy as np
from scipy.linalg import eigh

from femgrass.linalg.types import Array


def sharp_bounds(values: Array, G: Array, rho: float, rounding: Array) -> Array:
    """Lower bounds from Ritz values that are positive, and whose A₀ is within ±diag(`rounding`) of Λ."""
    ratios = rho / values
    left = np.diag(values - rho + rounding)
    right = np.diag((values - rho) ** 2 / values + rounding * (1 + ratios**2)) + np.outer(ratios, ratios) * G
    mu = eigh(left, right, eigvals_only=True)[::-1]
    return np.where(mu < 0, rho * mu / (np.minimum(mu, 0) - 1), 0)

"""Localised orbitals: the representative of the subspace whose orbitals spread least (Foster and Boys)."""

from itertools import combinations

import numpy as np

from femgrass.linalg.types import Array

_SWEEPS = 200
_NO_GAIN, _SETTLED = 1e-12, 1e-10  # bohr²; a turn is skipped below the first, and the sweeps end below the second


def boys_rotation(X: Array) -> Array:
    """The rotation that maximises Σᵢ |⟨φᵢ|x|φᵢ⟩|², given the 3 × N × N matrices of x, by Jacobi's sweeps."""
    X, U = X.copy(), np.eye(X.shape[1])
    for _ in range(_SWEEPS):
        largest = 0.0
        for i, j in combinations(range(len(U)), 2):
            coupling, gap = X[:, i, j], X[:, i, i] - X[:, j, j]
            # Turning the pair by θ gains a (1 − cos 4θ) + b sin 4θ.
            a, b = coupling @ coupling - gap @ gap / 4, coupling @ gap
            if (gain := a + np.hypot(a, b)) > _NO_GAIN:
                angle, pair = np.arctan2(b, -a) / 4, [i, j]
                turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                X[:, :, pair] = X[:, :, pair] @ turn
                X[:, pair] = turn.T @ X[:, pair]
                U[:, pair] = U[:, pair] @ turn
                largest = max(largest, gain)
        if largest < _SETTLED:
            break
    return U

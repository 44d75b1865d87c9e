"""Orthonormal polynomials on the reference cell."""

from functools import cache

import numpy as np

from femgrass.fem.element import lagrange
from femgrass.fem.quadrature import rule
from femgrass.linalg.types import Array


@cache
def orthonormal(kind: str, degree: int, order: int) -> tuple[Array, Array]:
    """Orthonormal polynomials (point, polynomial) at the points of a rule, and the ascending degree of each."""
    X, weights = rule(kind, order)
    basis, degrees = np.sqrt(weights / weights.sum()), [0]
    for each in range(1, degree + 1):
        values = np.sqrt(weights) * lagrange(kind, each).tabulate(X[..., 0])[0].T
        new = np.linalg.svd(values - basis @ (basis.T @ values), full_matrices=False)[0]
        basis = np.hstack([basis, new[:, : values.shape[1] - len(degrees)]])
        degrees += [each] * (values.shape[1] - len(degrees))
    return basis / np.sqrt(weights), np.array(degrees)

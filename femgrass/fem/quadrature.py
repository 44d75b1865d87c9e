"""Quadrature rules with positive weights and interior points.

Positive weights keep M definite for any positive density, and interior points never meet a singularity or a jump
that lies on a cell's boundary. scikit-fem's symmetric rules are used where they qualify.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature

from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS

# The order to which a rule is exact: scikit-fem's label for it.
_SYMMETRIC = {"triangle": {order: order for order in (2, 4, 5, 6, 8, 9, 10, 12)}, "tetra": {2: 2, 6: 7}}


class Rule(NamedTuple):
    """Reference points X (direction, point, cell) and weights (point, cell); the last axis is 1 if cells share them."""

    X: Array
    weights: Array


@cache
def rule(kind: str, order: int) -> Rule:
    """The shortest rule that is exact to this total degree on simplices, and in each direction on other cells."""
    rules = [product_rule(kind, order)]
    if labels := [label for exact, label in _SYMMETRIC.get(kind, {}).items() if exact >= order]:
        X, weights = get_quadrature(KINDS[kind].linear.refdom, labels[0])
        rules.insert(0, Rule(X[..., None], weights[:, None]))
    return min(rules, key=lambda candidate: len(candidate.weights))


@cache
def product_rule(kind: str, order: int) -> Rule:
    """A product of Gauss rules. A simplex is a collapsed cube, whose Jacobian (1 − t)^a is a Gauss-Jacobi weight."""
    X, weights = np.empty((0, 1)), np.ones(1)
    for axis in range(0 if kind == "vertex" else KINDS[kind].dimension):
        simplex = KINDS[kind].simplex
        power = axis if simplex else 0
        roots, factors = roots_jacobi(order // 2 + 1, power, 0)
        t = np.tile((roots + 1) / 2, len(weights))
        X = np.vstack([np.repeat(X, len(roots), axis=1) * (1 - t if simplex else 1), t])
        weights = np.outer(weights, factors / 2 ** (power + 1)).ravel()
    return Rule(X[..., None], weights[:, None])


def points_only(X: Array) -> Rule:
    """Reference points X (direction, point[, cell]) at which to evaluate, with unit weights."""
    return Rule(np.atleast_3d(X), np.ones((X.shape[1], 1)))

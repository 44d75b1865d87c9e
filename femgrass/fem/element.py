"""Lagrange elements: scikit-fem's shape functions, always in a nodal basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import skfem
from scipy.special import roots_jacobi

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS, Kind

MAX_DEGREE = {"line": 12, "triangle": 4, "quad": 8, "tetra": 2, "hexahedron": 2}


@dataclass(frozen=True, eq=False)
class Element:
    """Shape functions φ_i on a reference cell, each 1 at its own node and 0 at the others."""

    kind: Kind
    degree: int
    nodes: Array
    """Reference coordinates, one node to a row: vertices, each edge from its first vertex on, faces, the interior."""
    source: Callable[[], Any]
    """Makes the scikit-fem element; anew for each use, as some keep their last values and test only the shape."""
    to_nodal: Array | None = None
    """The inverse Vandermonde matrix, if the source's basis is hierarchical."""

    @cached_property
    def pairs(self) -> tuple[Array, ...]:
        """The nodes i ≤ j, in the order in which the entries of a cell's matrix are listed."""
        return np.triu_indices(len(self.nodes))

    def tabulate(self, X: Array) -> tuple[Array, Array]:
        """φ (node, ...) and ∇φ (node, direction, ...) at reference points X (direction, ...). Only to be read."""
        return _remembered(self, X.astype(float).tobytes(), X.shape) if X.size <= 1024 else self._evaluate(X)

    def _evaluate(self, X: Array) -> tuple[Array, Array]:
        source, flat = self.source(), X.reshape(len(X), -1)
        values, gradients = map(np.array, zip(*(source.lbasis(flat, i) for i in range(len(self.nodes))), strict=True))
        if self.to_nodal is not None:
            values, gradients = self.to_nodal @ values, np.tensordot(self.to_nodal, gradients, 1)
        return values.reshape(len(values), *X.shape[1:]), gradients.reshape(len(values), *X.shape)

    def vertex_weights(self) -> Array:
        """The shape functions of degree 1 at the nodes: (node, vertex)."""
        weights = lagrange(self.kind.name, 1).tabulate(self.nodes.T)[0].T
        return np.where(np.abs(weights) < 1e-12, 0.0, weights)

    def nodes_on(self, sides: Array) -> Array:
        """The local nodes (side, node) on each of `kind.facets` or `kind.edges`."""
        weights = self.vertex_weights()
        return np.array([np.flatnonzero(weights[:, side].sum(axis=1) > 1 - 1e-9) for side in sides])


@lru_cache(64)
def _remembered(element: Element, X: bytes, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Every batch of cells asks for the points of the same rule."""
    values, gradients = element._evaluate(np.frombuffer(X).reshape(shape))
    values.flags.writeable = gradients.flags.writeable = False
    return values, gradients


@cache
def lagrange(name: str, degree: int) -> Element:
    """The continuous element of this degree on the kind of cell with this name."""
    kind = KINDS[name]
    if not 1 <= degree <= MAX_DEGREE[name]:
        raise InputError(f"the degree on {name} cells must be from 1 to {MAX_DEGREE[name]}, not {degree}")
    if degree <= 2 or name == "triangle":
        source = (type(kind.linear), type(kind.quadratic), skfem.ElementTriP3, skfem.ElementTriP4)[degree - 1]
        return Element(kind, degree, source.doflocs, source)
    hierarchical = partial(skfem.ElementLinePp if name == "line" else skfem.ElementQuadP, degree)
    nodes = _lobatto_nodes(kind, degree)
    vandermonde = Element(kind, degree, nodes, hierarchical).tabulate(nodes.T)[0]
    return Element(kind, degree, nodes, hierarchical, np.linalg.inv(vandermonde))


def _lobatto_nodes(kind: Kind, degree: int) -> Array:
    """Gauss-Lobatto points, which keep the nodal basis well conditioned at high degree."""
    inner = (roots_jacobi(degree - 1, 1, 1)[0] + 1) / 2
    edges = [first + t * (second - first) for first, second in kind.corners[kind.edges] for t in inner]
    return np.array([*kind.corners, *edges, *(product(inner, inner) if kind.dimension == 2 else ())])

"""Elements on a reference cell, and Lagrange's of any degree.

Degrees 1 and 2 are scikit-fem's, which also describe the mesh's cells. The others come from Basix, which is imported
only then: it takes longer to load than a small problem takes to solve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS, Kind

MAX_DEGREE = {"line": 12, "triangle": 16, "quad": 8, "tetra": 8, "hexahedron": 2}
_EQUISPACED = 4  # Triangles up to this degree have equispaced nodes, and stored results rely on that.


@dataclass(frozen=True, eq=False)
class Element:
    """Shape functions φ_i on a reference cell. Lagrange's are 1 at their own node and 0 at the others."""

    kind: Kind
    degree: int
    nodes: Array
    """Reference coordinates, one node to a row: vertices, each edge from its first vertex on, faces, the interior."""
    functions: Callable[[Array], tuple[Array, Array]]
    """X (direction, point) ↦ the values and derivatives (node, ..., point)."""

    @cached_property
    def pairs(self) -> tuple[Array, ...]:
        """The nodes i ≤ j, in the order in which the entries of a cell's matrix are listed."""
        return np.triu_indices(len(self.nodes))

    def tabulate(self, X: Array) -> tuple[Array, Array]:
        """φ (node, ...) and ∇φ (node, direction, ...) at reference points X (direction, ...). Only to be read."""
        return _remembered(self, X.astype(float).tobytes(), X.shape) if X.size <= 1024 else self._evaluate(X)

    def _evaluate(self, X: Array) -> tuple[Array, Array]:
        values, derivatives = (t.reshape(*t.shape[:-1], *X.shape[1:]) for t in self.functions(X.reshape(len(X), -1)))
        return values, derivatives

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
    if degree <= 2:
        return from_skfem(kind, degree, (kind.linear, kind.quadratic)[degree - 1])
    nodes = np.vstack([kind.corners, *(_inner_nodes(kind, rows, degree) for rows in sub_entities(kind)[1:])])
    vandermonde = _polynomials(kind, degree, nodes.T)[0]
    return Element(kind, degree, nodes, partial(_nodal, kind, degree, np.linalg.inv(vandermonde)))


def from_skfem(kind: Kind, degree: int, source: Any) -> Element:
    """A nodal scalar element of scikit-fem."""
    return Element(kind, degree, source.doflocs, partial(_local_basis, source))


def sub_entities(kind: Kind) -> list[Array]:
    """The local vertices (entity, vertex) of a cell's vertices, edges, faces and itself, by dimension."""
    vertices = np.arange(len(kind.corners))
    return [*[vertices[:, None], kind.edges, kind.facets][: kind.dimension], vertices[None]]


def basix_cell(dimension: int, simplex: bool = True) -> Any:
    """Basix's name for a cell. Its simplices have the vertices of scikit-fem's, in the same order."""
    import basix

    return basix.CellType[("interval", "triangle" if simplex else "quadrilateral", "tetrahedron")[dimension - 1]]


def _local_basis(source: Any, X: Array) -> tuple[Array, Array]:
    values, gradients = zip(*(source.lbasis(X, i) for i in range(len(source.doflocs))), strict=True)
    return np.array(values), np.array(gradients)


def _polynomials(kind: Kind, degree: int, X: Array) -> Array:
    """Orthonormal polynomials and their first derivatives: (1 + direction, polynomial, point)."""
    from basix.polynomials import PolysetType, tabulate_polynomial_set

    cell = basix_cell(kind.dimension, kind.simplex)
    return np.asarray(tabulate_polynomial_set(cell, PolysetType.standard, degree, 1, np.array(X.T, float, order="C")))


def _nodal(kind: Kind, degree: int, inverse_vandermonde: Array, X: Array) -> tuple[Array, Array]:
    table = inverse_vandermonde @ _polynomials(kind, degree, X)
    return table[0], np.ascontiguousarray(table[1:].swapaxes(0, 1))


def _inner_nodes(kind: Kind, entities: Array, degree: int) -> Array:
    """Gauss-Lobatto points, in Isaac's symmetric extension to simplices, keep the nodal basis well conditioned."""
    import basix

    size = entities.shape[1]
    if size == 4 and not kind.simplex:
        return _lattice(basix_cell(2, simplex=False), degree, basix.LatticeType.gll)[:, ::-1]  # y runs fastest.
    equispaced = kind.name == "triangle" and degree <= _EQUISPACED
    X = _lattice(basix_cell(size - 1), degree, basix.LatticeType.equispaced if equispaced else basix.LatticeType.gll)
    return np.vstack([corners[0] + X @ (corners[1:] - corners[0]) for corners in kind.corners[entities]])


def _lattice(cell: Any, degree: int, spacing: Any) -> Array:
    import basix

    return np.asarray(basix.create_lattice(cell, degree, spacing, False, basix.LatticeSimplexMethod.isaac))

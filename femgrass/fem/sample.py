"""Quadrature points in a batch of cells, and the geometry there.

Arrays end in the axes (point, cell), so that NumPy's inner loops run over cells. Either axis has length 1 where the
value does not depend on it: an affine cell has one Jacobian.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femgrass.fem.element import Element, lagrange
from femgrass.fem.quadrature import Rule, rule
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, cell_nodes
from femgrass.mesh.topology import Facets

_POINTS_PER_BATCH = 1 << 17  # The batch's arrays then stay in the cache.
_ROUNDING = 1e-14  # Of a coordinate, after the few dozen operations that placed its node.


@dataclass(frozen=True, eq=False)
class Sample:
    """The points of a rule in some cells of a mesh."""

    mesh: Mesh
    cells: Array
    rule: Rule
    affine: bool = False
    """Whether these cells are known to be affine images of the reference cell."""
    tangents: Array | None = None
    """If the rule lies on a facet, the reference directions (direction, tangent) that span it."""

    @cached_property
    def nodes(self) -> Array:
        """The geometry's nodes: (coordinate, node, cell)."""
        return np.ascontiguousarray(cell_nodes(self.mesh, self.cells).T)

    @cached_property
    def x(self) -> Array:
        """Positions: (coordinate, point, cell)."""
        return self.interpolate(geometry_element(self.mesh), self.nodes)

    @cached_property
    def jacobian(self) -> Array:
        """J = ∂x/∂X: (coordinate, direction, point, cell)."""
        gradients = geometry_element(self.mesh).tabulate(self.rule.X[:, :1, :1] if self.affine else self.rule.X)[1]
        return _combine(gradients, self.nodes - self.nodes[:, :1])  # The shift keeps digits far from the origin.

    @property
    def spanning(self) -> Array:
        """Vectors (coordinate, vector, point, cell) that span the cell, or the facet if the rule lies on one."""
        return self.jacobian if self.tangents is None else np.einsum("ia...,at->it...", self.jacobian, self.tangents)

    @cached_property
    def measure(self) -> Array:
        """Length, area or volume for each unit of the reference cell's (or facet's): √det(JᵀJ)."""
        J = self.spanning
        return np.abs(determinant(J)) if len(J) == J.shape[1] else np.sqrt(determinant(_gram(J)))

    @cached_property
    def inverse(self) -> Array:
        """∂X/∂x: (direction, coordinate, point, cell). On curves and surfaces, the pseudo-inverse (JᵀJ)⁻¹Jᵀ."""
        J = self.jacobian
        return _inverse(J) if len(J) == J.shape[1] else np.einsum("ab...,ib...->ai...", _inverse(_gram(J)), J)

    @cached_property
    def normal(self) -> Array:
        """The outward unit normal (coordinate, point, cell) of the facet that the rule lies on."""
        assert self.tangents is not None
        outward = self.rule.X[:, 0, 0] - KINDS[self.mesh.kind].corners.mean(axis=0)
        outward = outward - self.tangents @ (np.linalg.pinv(self.tangents) @ outward)
        normal = np.tensordot(outward, self.inverse, 1)
        return normal / np.linalg.norm(normal, axis=0)

    def inset(self) -> "Sample":
        """The points moved slightly into their cells, where a coefficient that jumps between cells has one value."""
        centre = KINDS[self.mesh.kind].corners.mean(axis=0)[:, None, None]
        return replace(self, rule=self.rule._replace(X=self.rule.X + 1e-9 * (centre - self.rule.X)))

    @property
    def dx(self) -> Array:
        """Weights (point, cell) with ∫f ≈ Σ f dx."""
        return self.rule.weights * self.measure

    def interpolate(self, element: Element, nodal: Array) -> Array:
        """Values (..., point, cell) of the function with these values (..., node, cell) at the element's nodes."""
        return _combine(element.tabulate(self.rule.X)[0], nodal)

    def gradient(self, element: Element, nodal: Array) -> Array:
        """Its gradient: (..., coordinate, point, cell)."""
        return np.einsum("...aqc,aiqc->...iqc", _combine(element.tabulate(self.rule.X)[1], nodal), self.inverse)

    def subset(self, chosen: Array) -> "Sample":
        """The same points in the cells that `chosen` picks from these."""
        parts = (part if part.shape[-1] == 1 else part[..., chosen] for part in self.rule)
        return replace(self, cells=self.cells[chosen], rule=Rule(*parts))


def geometry_element(mesh: Mesh) -> Element:
    """The element whose shape functions map the reference cell onto the mesh's cells."""
    return lagrange(mesh.kind, 1 if mesh.midpoints is None else 2)


def samples(mesh: Mesh, order: int, bent_order: int | None = None, cells: Array | None = None) -> Iterator[Sample]:
    """Batches that cover the cells, with a rule of `order` on affine cells and of `bent_order` on the others."""
    straight, bent = rule(mesh.kind, order), rule(mesh.kind, max(order, bent_order or 0))
    chosen = np.arange(len(mesh.cells), dtype=np.int32) if cells is None else cells
    size = max(_POINTS_PER_BATCH // max(len(straight.weights), 4), 64)
    for start in range(0, len(chosen), size):
        batch = Sample(mesh, chosen[start : start + size], straight, affine=True)
        affine = _is_affine(batch)
        if affine.all():
            yield batch
            continue
        if affine.any():
            yield batch.subset(affine)
        yield Sample(mesh, batch.cells[~affine], bent)


def facet_samples(mesh: Mesh, facets: Facets, order: int) -> Iterator[Sample]:
    """Batches that cover the facets, each seen from its cell."""
    kind = KINDS[mesh.kind]
    Y, weights = rule(kind.facet, order)
    size = _POINTS_PER_BATCH // len(weights)
    for side, corners in enumerate(kind.corners[kind.facets]):
        tangents = (corners[[1, -1][: len(Y)]] - corners[0]).T  # The first corner's neighbours span the facet.
        on_side = Rule(corners[0][:, None, None] + np.tensordot(tangents, Y, 1), weights)
        cells = facets.cells[facets.sides == side]
        for start in range(0, len(cells), size):
            yield Sample(mesh, cells[start : start + size], on_side, tangents=tangents)


def determinant(a: Array) -> Array:
    """det a for matrices of size 0 to 3 on the first two axes."""
    return sum(a[0, j] * _cofactor(a, 0, j) for j in range(len(a))) if len(a) else np.ones(a.shape[2:])  # type: ignore[return-value]


def _cofactor(a: Array, i: int, j: int) -> Array:
    if len(a) == 3:
        return a[i - 2, j - 2] * a[i - 1, j - 1] - a[i - 2, j - 1] * a[i - 1, j - 2]
    return (-1) ** (i + j) * a[1 - i, 1 - j] if len(a) == 2 else np.ones(a.shape[2:])


def _inverse(a: Array) -> Array:
    """Cramer's rule, which for a batch of tiny matrices is ten times as fast as LAPACK."""
    adjugate = np.array([[_cofactor(a, j, i) for j in range(len(a))] for i in range(len(a))])
    return adjugate / (a[0] * adjugate[:, 0]).sum(axis=0)


def _gram(J: Array) -> Array:
    return np.einsum("ia...,ib...->ab...", J, J)


def _combine(table: Array, nodal: Array) -> Array:
    """Σ_i table[i] nodal[..., i, :] for a table (node, [direction,] point, cell)."""
    flat = table.reshape(len(table), -1, table.shape[-1])
    result = flat[..., 0].T @ nodal if flat.shape[-1] == 1 else np.einsum("npc,...nc->...pc", flat, nodal)
    return result.reshape(*nodal.shape[:-2], *table.shape[1:-1], result.shape[-1])


def _is_affine(batch: Sample) -> Array:
    """For each cell, whether its nodes lie where one Jacobian puts them, up to the rounding of their coordinates."""
    element = geometry_element(batch.mesh)
    if len(element.nodes) == element.kind.dimension + 1:
        return np.ones(1, bool)
    offsets = batch.nodes - batch.nodes[:, :1]
    defect = offsets - (element.nodes - element.nodes[0]) @ batch.jacobian[:, :, 0]
    return np.abs(defect).max(axis=(0, 1)) <= _ROUNDING * np.abs(batch.nodes).max(axis=(0, 1))

"""The five kinds of cell. Vertices, edges, facets and quadratic nodes are numbered as in scikit-fem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Kind:
    """A reference cell, described by its scikit-fem elements of degree 1 and 2."""

    name: str
    linear: Any
    quadratic: Any
    facet: str

    @property
    def corners(self) -> Array:
        """Reference coordinates of the vertices, one to a row."""
        return self.linear.doflocs

    @property
    def nodes(self) -> Array:
        """Reference coordinates of the quadratic nodes: the vertices, then the centres of `supports`."""
        return self.quadratic.doflocs

    @property
    def dimension(self) -> int:
        return self.corners.shape[1]

    @property
    def simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @cached_property
    def facets(self) -> Array:
        """Local vertices of each facet; those of a quadrilateral face go round it."""
        return np.array(self.linear.refdom.facets)

    @cached_property
    def edges(self) -> Array:
        """Local vertices of each edge."""
        return np.array(self.linear.refdom.edges or (self.facets if self.dimension == 2 else [[0, 1]]))

    @cached_property
    def supports(self) -> tuple[Array, ...]:
        """What has a quadratic node at its centre: edges, then quadrilateral faces, then a hexahedron itself."""
        whole = np.arange(len(self.corners))[None]
        return (self.edges, *([] if self.simplex else [whole] if self.dimension == 2 else [self.facets, whole]))

    def shapes(self, X: Array, *, curved: bool) -> tuple[Array, Array]:
        """Values (point, node) and gradients (point, direction, node) of the geometry's shape functions at rows X."""
        element = self.quadratic if curved else self.linear
        values, gradients = zip(*(element.lbasis(X.T, node) for node in range(len(element.doflocs))), strict=True)
        return np.array(values).T, np.array(gradients).T


KINDS = {
    kind.name: kind
    for kind in (
        Kind("line", skfem.ElementLineP1(), skfem.ElementLineP2(), "vertex"),
        Kind("triangle", skfem.ElementTriP1(), skfem.ElementTriP2(), "line"),
        Kind("quad", skfem.ElementQuad1(), skfem.ElementQuad2(), "line"),
        Kind("tetra", skfem.ElementTetP1(), skfem.ElementTetP2(), "triangle"),
        Kind("hexahedron", skfem.ElementHex1(), skfem.ElementHex2(), "quad"),
    )
}


def positions(rows: Array, table: Array) -> Array:
    """Where each row of reference coordinates stands in a small table that holds them all."""
    return np.abs(rows[..., None, :] - table).sum(axis=-1).argmin(axis=-1)

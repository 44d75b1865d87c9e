"""Our elements on triangles and tetrahedra as scikit-fem's, for weak forms that are written out.

scikit-fem's cells list their vertices in any order. Each is treated as the image of the reference cell under the map
that meets its vertices in ascending order, so that neighbours agree on their common functions.
"""

from typing import Any

import numpy as np
import skfem

from femgrass.fem.edge_elements.elements import Nedelec, RaviartThomas
from femgrass.fem.element import Element, sub_entities
from femgrass.linalg.types import Array
from femgrass.mesh.topology import find_rows


class SkfemElement(skfem.Element):
    """A Lagrange, Nédélec or Raviart-Thomas element for `skfem.Basis`."""

    def __init__(self, element: Element) -> None:
        self.element, self.refdom, self.maxdeg = element, element.kind.linear.refdom, element.degree
        support = np.count_nonzero(element.vertex_weights(), axis=1)
        self._entities = sub_entities(element.kind)
        self._counts = [int(np.sum(support == local.shape[1])) // len(local) for local in self._entities]
        self.nodal_dofs, self.facet_dofs, self.interior_dofs = self._counts[0], *self._counts[-2:]
        self.edge_dofs = self._counts[1] if element.kind.dimension == 3 else 0
        self.dofnames = [{Nedelec: "u^t", RaviartThomas: "u^n"}.get(type(element), "u")] * sum(self._counts)
        # Where a function lies on its edge or face depends on the cell, so give the centre of that.
        centres = [element.kind.corners[local].mean(axis=1) for local in self._entities]
        self.doflocs = np.vstack([np.repeat(x, count, axis=0) for x, count in zip(centres, self._counts, strict=True)])

    def gbasis(self, mapping: Any, X: Array, i: int, tind: Array | None = None) -> tuple[Any]:
        """Function i of each cell at the reference points X (direction, [cell,] point)."""
        cells = mapping.mesh.t.T[slice(None) if tind is None else tind]
        orders, which = np.unique(np.argsort(cells, axis=1), axis=0, return_inverse=True)
        corners = self.element.kind.corners[orders]
        turns = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)  # X = corners[0] + turn Y
        points = np.broadcast_to(X if X.ndim == 3 else X[:, None], (len(X), len(cells), X.shape[-1]))
        tables: list[Array] = []
        for number, order in enumerate(orders):
            chosen = which == number
            offsets = (points[:, chosen] if X.ndim == 3 else X[:, None]) - corners[number, 0, :, None, None]
            found = self.element.tabulate(np.tensordot(np.linalg.inv(turns[number]), offsets, 1))
            tables = tables or [np.empty((*table.shape[1:-2], *points.shape[1:])) for table in found]
            for table, part in zip(tables, found, strict=True):
                table[..., chosen, :] = part[self._sorted(i, order)]
        return (self._mapped(np.einsum("iacq,cab->cqib", mapping.DF(X, tind), turns[which]), *tables),)

    def _sorted(self, i: int, order: Array) -> int:
        """The number that function i has once the cell's vertices are put in this order."""
        start = 0
        for local, count in zip(self._entities, self._counts, strict=True):
            if i < start + count * len(local):
                break
            start += count * len(local)
        entity, place = divmod(i - start, count)
        return start + count * int(find_rows(local[[entity]], order[local])[0]) + place

    def _mapped(self, J: Array, values: Array, derivatives: Array) -> Any:
        """The field on the cells, from J (cell, point, coordinate, direction)."""
        det, inverse = np.linalg.det(J), np.linalg.inv(J)
        covariant, contravariant = "cqai,acq->icq", "cqia,acq->icq"
        if isinstance(self.element, Nedelec):
            curl = np.einsum(contravariant, J, derivatives) if len(derivatives) == 3 else derivatives[0]
            return skfem.DiscreteField(np.einsum(covariant, inverse, values), curl=curl / det)
        if isinstance(self.element, RaviartThomas):
            return skfem.DiscreteField(np.einsum(contravariant, J, values) / det, div=derivatives / det)
        return skfem.DiscreteField(values, grad=np.einsum(covariant, inverse, derivatives))

"""Which functions of a basis are periodic images of each other.

A vertex's coefficients are values and derivatives along the axes, so they match as they stand. Those of edges and
faces depend on how the cells are numbered. They are matched, and given their signs, by their traces on the side.
"""

from typing import Any

import numpy as np
import skfem

from femgrass.base.errors import InputError
from femgrass.fem.periodic import partners
from femgrass.fem.sample import determinant
from femgrass.fem.space import lagrange_space
from femgrass.fem.users_bases.functions import values_at
from femgrass.fem.users_bases.meshes import scalar_elements
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import Facets, find_rows

_ALIKE = 1e-4  # The relative difference of two traces that match. Sides may differ by single precision.


def links(basis: Any, mesh: Mesh, label: str, one: Facets, other: Facets) -> tuple[Array, Array, Array, Array]:
    """Functions on one side, their images on the other, the signs between them, and the translation."""
    vertices, images = partners(lagrange_space(mesh, 1), label, one, other)
    image = np.zeros(len(mesh.points), int)
    image[vertices] = images
    twin_cells = other.cells[find_rows(image[one.vertices], other.vertices)]
    here, there = _traces(basis, mesh, one.cells, one.vertices), _traces(basis, mesh, twin_cells, image[one.vertices])

    products = np.einsum("icp,jcp->ijc", here, there)
    squares, twin_squares = (here**2).sum(axis=2)[:, None], (there**2).sum(axis=2)
    distances = squares + twin_squares - 2 * abs(products)  # The squared distance of two traces, up to their sign.
    on_facet = squares > _ALIKE**2 * squares.max(axis=0)
    i, j, facet = (on_facet & (distances < _ALIKE**2 * squares)).nonzero()
    first, second = basis.element_dofs[i, one.cells[facet]], basis.element_dofs[j, twin_cells[facet]]
    wanted = np.setdiff1d(basis.get_dofs(find_rows(one.vertices, basis.mesh.facets.T)).flatten(), basis.nodal_dofs)
    if not np.isin(wanted, first).all() or not (len(wanted) or basis.nodal_dofs.size):
        raise InputError(f"periodic {label}: the functions of this element on one side are not those on the other")
    kept, at_vertices = np.isin(first, wanted), basis.nodal_dofs[:, vertices].ravel()
    return (
        np.r_[at_vertices, first[kept]],
        np.r_[basis.nodal_dofs[:, images].ravel(), second[kept]],
        np.r_[np.ones(len(at_vertices)), np.sign(products[i, j, facet][kept])],
        (mesh.points[images] - mesh.points[vertices]).mean(axis=0),
    )


def _traces(basis: Any, mesh: Mesh, cells: Array, vertices: Array) -> Array:
    """What is continuous across each facet (function, facet, value), at points that its vertices' order decides."""
    corners = KINDS[mesh.kind].corners[(mesh.cells[cells][:, None] == vertices[:, :, None]).argmax(axis=2)]
    weights = np.random.default_rng(0).dirichlet(np.ones(vertices.shape[1]), basis.Nbfun)
    weights[0] = 1 / vertices.shape[1]
    X = np.einsum("cva,pv->acp", corners, weights)
    along = (corners[:, [1, -1][: mesh.dimension - 1]] - corners[:, :1]).T
    tangents = np.einsum("iacp,atc->itcp", basis.mapping.DF(X, cells), along)
    parts = [scalar_elements(part)[0] for part in getattr(basis.elem, "elems", [basis.elem])]

    def trace(element: Any, field: Any) -> Array:
        if isinstance(element, skfem.ElementHcurl):
            return np.einsum("...icp,itcp->...tcp", field, tangents)
        if isinstance(element, skfem.ElementHdiv):
            return normal(np.asarray(field))
        if isinstance(element, skfem.ElementGlobal):  # A facet's coefficient is the normal derivative at its centre.
            return normal(field.grad)[..., :1].repeat(len(weights), axis=-1)
        return np.asarray(field)

    def normal(vectors: Array) -> Array:
        rows = vectors.reshape(-1, len(X), 1, *X.shape[1:])
        return np.array([determinant(np.concatenate([tangents, row], axis=1)) for row in rows])

    found = [
        np.concatenate([trace(*pair).reshape(-1, *X.shape[1:]) for pair in zip(parts, fields, strict=True)])
        for fields in values_at(basis, X, cells)
    ]
    return np.array(found).swapaxes(1, 2).reshape(len(found), len(cells), -1)

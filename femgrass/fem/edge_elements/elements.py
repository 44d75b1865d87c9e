"""Nédélec's elements on triangles and tetrahedra, from Basix. The lowest degree is 1.

Their functions belong to an edge, a face or the cell, and depend on the order of its vertices. On a mesh whose cells
all list their vertices in one global order (`ascending`) neighbours agree, and no signs or rotations are needed.
The `nodes` only say where a function belongs, so that conditions find it as they find a Lagrange node.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg

from femgrass.base.errors import InputError
from femgrass.fem.element import MAX_DEGREE, Element, basix_cell, lagrange, sub_entities
from femgrass.fem.quadrature import rule
from femgrass.fem.sample import Sample, determinant
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS, Kind
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import find_rows


@dataclass(frozen=True, eq=False)
class Nedelec(Element):
    """H(curl), of the first kind. `tabulate` gives φ (node, direction, ...) and curl φ (node, 3 or 1, ...).

    The basis splits as Schöberl and Zaglmayr's does (COMPEL 24, 2005): each edge has its function of degree 1 first,
    and the gradient of each Lagrange function that belongs to no vertex is a basis function.
    """

    whitney: Array
    """The functions of degree 1, by edge."""
    gradients: Array
    """The functions that are gradients, in the order of the Lagrange nodes after the vertices."""

    @staticmethod
    def mapped(sample: Sample, values: Array, curls: Array) -> tuple[Array, Array]:
        """E = J⁻ᵀÊ and curl E = J curl Ê / det J, for reference fields (..., direction, point, cell)."""
        J = sample.jacobian
        curls = _times(J, curls) if len(J) == 3 else curls
        return _times(sample.inverse.swapaxes(0, 1), values), curls / determinant(J)


def ascending(mesh: Mesh, rank: Array | None = None) -> Mesh:
    """The same cells, each with its vertices in the order of their numbers, or of their `rank`."""
    order = np.argsort(mesh.cells if rank is None else rank[mesh.cells], axis=1)
    midpoints = mesh.midpoints
    if midpoints is not None:
        edges = KINDS[mesh.kind].edges
        was = find_rows(order[:, edges].reshape(-1, 2), edges).reshape(len(order), -1, 1)
        midpoints = np.take_along_axis(midpoints, was, axis=1)
    return replace(mesh, cells=np.take_along_axis(mesh.cells, order, axis=1), midpoints=midpoints)


@cache
def nedelec(name: str, degree: int) -> Nedelec:
    """The element that holds the gradients of the Lagrange element of this degree."""
    kind, source, blocks = _from_basix(name, degree)

    def coefficients(fields: Array) -> Array:
        return fields.reshape(len(fields), -1) @ source.interpolation_matrix.T

    hats, slopes = lagrange(name, 1).tabulate(source.points.T)
    a, b = kind.edges.T
    whitney = coefficients(hats[a, None] * slopes[b] - hats[b, None] * slopes[a])
    scalar = lagrange(name, degree)
    gradients = coefficients(scalar.tabulate(source.points.T)[1])
    support = np.count_nonzero(scalar.vertex_weights(), axis=1)

    # From the interior outwards, since the functions of a face are made orthogonal to those of the interior.
    energy, basis, is_gradient = _regular_energy(kind, source), np.empty((0, source.dim)), np.empty(0, bool)
    for dimension, block in reversed(list(enumerate(blocks))[1:]):
        own = gradients[support == dimension + 1].reshape(len(block), -1, source.dim)
        rest = whitney[:, None] if dimension == 1 else _complement(own, block, energy, basis[~is_gradient])
        basis = np.vstack([np.concatenate([rest, own], axis=1).reshape(-1, source.dim), basis])
        is_gradient = np.append(np.tile(np.arange(block.shape[1]) >= rest.shape[1], len(block)), is_gradient)
    functions = partial(_with_curl, source, basis, ~is_gradient)
    first = degree * np.arange(len(kind.edges))
    return Nedelec(kind, degree, _places(kind, blocks), functions, first, np.flatnonzero(is_gradient))


def _complement(gradients: Array, block: Array, energy: Array, inner: Array) -> Array:
    """The other functions (entity, function, Basix's) of each face or cell, with orthonormal curls on a regular cell.

    That lets a diagonal smoother do the work of one with a block for each face and cell.
    """
    if not block.size:
        return gradients
    local = scipy.linalg.null_space(gradients[0][:, block[0]]).T if gradients.size else np.eye(block.shape[1])
    functions = local @ np.eye(len(energy))[block]
    functions -= functions @ energy @ inner.T @ inner
    return np.linalg.inv(np.linalg.cholesky(functions[0] @ energy @ functions[0].T)) @ functions


def _regular_energy(kind: Kind, source: Any) -> Array:
    """∫ curl φ_i · curl φ_j for Basix's functions on a cell whose edges all have length 1, up to a factor."""
    X, weights = rule(kind.name, 2 * source.degree)
    curls = _with_curl(source, np.eye(source.dim), np.ones(source.dim), X[..., 0])[1]
    metric = (1 + np.eye(curls.shape[1])) / 2  # JᵀJ
    return np.tensordot(curls * weights[:, 0], metric @ curls, ((1, 2), (1, 2)))


def _from_basix(name: str, degree: int) -> tuple[Kind, Any, list[Array]]:
    """The kind, Basix's element, and for each dimension its functions (entity, function) by scikit-fem's entities."""
    import basix

    if name not in ("triangle", "tetra"):
        raise InputError(f"edge elements need triangles or tetrahedra, not {name} cells")
    if not 1 <= degree <= MAX_DEGREE[name]:
        raise InputError(f"the degree on {name} cells must be from 1 to {MAX_DEGREE[name]}, not {degree}")
    kind = KINDS[name]
    cell = basix_cell(kind.dimension)
    source = basix.create_element(basix.ElementFamily.N1E, cell, degree, basix.LagrangeVariant.legendre)
    by_dimension = zip(sub_entities(kind), basix.topology(cell), source.entity_dofs, strict=True)
    blocks = [np.array([dofs[theirs.index(list(row))] for row in ours], int) for ours, theirs, dofs in by_dimension]
    return kind, source, blocks


def _places(kind: Kind, blocks: list[Array]) -> Array:
    """A point of its own for each function: from the centre of its entity towards that entity's first vertex."""
    places = []
    for local, block in zip(sub_entities(kind), blocks, strict=True):
        corners, t = kind.corners[local], np.linspace(0, 1, block.shape[1], endpoint=False)[:, None]
        places += list((1 - t) * corners.mean(axis=1, keepdims=True) + t * corners[:, :1])
    return np.vstack(places)


def _with_curl(source: Any, basis: Array, rotational: Array, X: Array) -> tuple[Array, Array]:
    """The curl of a gradient is set to 0, where it would be rounding."""
    values, *d = np.einsum("nm,dpmc->dncp", basis, source.tabulate(1, np.array(X.T, float, order="C")), optimize=True)
    pairs = [(1, 2), (2, 0), (0, 1)] if len(d) == 3 else [(0, 1)]
    curls = np.stack([d[i][:, j] - d[j][:, i] for i, j in pairs], axis=1)
    return np.ascontiguousarray(values), curls * rotational[:, None, None]


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("iaqc,...aqc->...iqc", matrices, vectors)

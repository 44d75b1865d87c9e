"""Functions in a basis: the linear ones, the rigid motions, and values at the nodes of a Lagrange space."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem

from femgrass.fem.element import MAX_DEGREE, lagrange
from femgrass.fem.quadrature import product_rule
from femgrass.fem.space import Space
from femgrass.fem.users_bases.meshes import scalar_elements
from femgrass.linalg.types import Array
from femgrass.precondition.near_kernel import rigid_near_kernel

_ROUNDING = 1e-10  # Below this a fitted coefficient is a zero; the true ones are simple fractions.


def values_at(basis: Any, X: Array, cells: Array | None) -> Iterator[tuple[Any, ...]]:
    """For each local function in turn, its fields at reference points X (direction, [cell,] point) of these cells."""
    element = deepcopy(basis.elem)  # Some keep their last values, until the number of points changes.
    element.gbasis(basis.mapping, np.repeat(X[..., :1], X.shape[-1] + 1, axis=-1), 0, tind=cells)
    return (element.gbasis(basis.mapping, X, local, tind=cells) for local in range(basis.Nbfun))


def from_linear(basis: Any, kind: str) -> sp.csr_array | None:
    """The matrix that writes continuous functions of degree 1, with interleaved components, in this basis.

    There is one if each component's element holds them and has its value at a vertex as the one coefficient there.
    """
    parts = scalar_elements(basis.elem)
    if not all(isinstance(part, skfem.ElementH1) and part.nodal_dofs == 1 for part in parts):
        return None
    if basis.tind is not None or not basis.mesh.elem.nodal_dofs:
        return None
    X = product_rule(kind, 2 * max(part.maxdeg for part in parts)).X[..., 0]
    on_first_cell = values_at(basis, X, np.zeros(1, int))
    table = np.array([np.concatenate(fields, axis=None) for fields in on_first_cell])  # (function, component · point)
    hats = np.einsum("vp,ij->vijp", lagrange(kind, 1).tabulate(X)[0], np.eye(len(parts))).reshape(-1, table.shape[1])
    local = np.linalg.lstsq(table.T, hats.T)[0]  # The same on every cell.
    if not np.allclose(local.T @ table, hats):
        return None
    local[abs(local) < _ROUNDING] = 0
    dofs, owners = np.unique(basis.element_dofs, return_index=True)
    function, cell = np.divmod(owners, basis.nelems)
    columns = basis.element_dofs[: len(hats)].T[cell]  # The vertices' functions come first, on a cell and in all.
    entries = local[function].ravel(), (dofs.repeat(len(hats)), columns.ravel())
    matrix = sp.csr_array(entries, shape=(basis.N, basis.nodal_dofs.size))
    matrix.eliminate_zeros()
    return matrix


def rigid_modes(basis: Any) -> Array | None:
    """Translations, and rotations if there is a component for each axis."""
    components = basis.elem.dim if isinstance(basis.elem, skfem.ElementVector) else 1
    if components == 1 or not hasattr(basis, "doflocs"):
        return None
    x = positions(basis)[::components]
    nodal = np.isfinite(x.sum(axis=1))  # Hierarchical functions have no part in a linear field.
    if components != x.shape[1]:
        return np.kron(nodal[:, None], np.eye(components))
    motions = np.zeros((basis.N, components * (components + 1) // 2))
    motions[nodal.repeat(components)] = rigid_near_kernel(x[nodal])
    return motions


def positions(basis: Any) -> Array:
    """Of the functions, one to a row. NaN for hierarchical ones, and if the basis was made without `doflocs`."""
    return basis.doflocs.T if hasattr(basis, "doflocs") else np.full((basis.N, basis.mesh.dim()), np.nan)


def lagrange_degree(element: Any, kind: str) -> int:
    """The lowest Lagrange degree with as many functions on a cell as the element has in each component."""
    count = max(len(part.doflocs) for part in scalar_elements(element))
    top = MAX_DEGREE[kind]
    return next((degree for degree in range(1, top) if len(lagrange(kind, degree).nodes) >= count), top)


def nodal_values(basis: Any, coefficients: Array, space: Space) -> Array:
    """Values (node, [component,] mode) at the nodes of a Lagrange space; the mean of the cells' where they jump."""
    X = space.element.nodes.T
    nodes = space.cell_nodes[slice(None) if basis.tind is None else basis.tind].ravel()
    evaluation = 0
    for dofs, parts in zip(basis.element_dofs, values_at(basis, X, basis.tind), strict=True):
        values = np.concatenate([np.asarray(part).reshape(-1, len(nodes)) for part in parts])
        rows = nodes * len(values) + np.arange(len(values))[:, None]
        columns = np.tile(np.repeat(dofs, X.shape[1]), len(values))
        kept = values.ravel() != 0
        entries = values.ravel()[kept], (rows.ravel()[kept], columns[kept])
        evaluation = evaluation + sp.csr_array(entries, shape=(space.size * len(values), basis.N))
    sums = (evaluation @ coefficients).reshape(space.size, len(values), coefficients.shape[1])
    means = sums / np.maximum(np.bincount(nodes, minlength=space.size), 1)[:, None, None]
    return means[:, 0] if means.shape[1] == 1 else means

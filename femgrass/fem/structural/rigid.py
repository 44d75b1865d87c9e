"""The rigid-body modes that a structure's supports leave it, found from its geometry and not by iteration.

Cells that share facets form a body, which moves as one. Bodies that share only edges or vertices are hinged there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from femgrass.fem.space import Space
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg.types import Array, Matrix
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import entities

_FREE = 1e-12  # A motion is free if it moves the supports by a millionth of the body's size: this is the square.

Motions = Callable[[Array], Array]
"""Positions (point, coordinate) ↦ the motions of a rigid body there (point, component, motion)."""


def rigid_modes(
    space: Space, motions: Motions, extension: sp.csr_array, clamped_cells: Array | None = None
) -> sp.csc_array:
    """A basis (unknown, mode) of the rigid motions that the unknowns can express.

    `extension` has orthonormal columns. The bodies of the `clamped_cells` do not move at all.
    """
    body = _bodies(space.mesh)
    count = int(body.max()) + 1
    incidence = np.ones(space.cell_nodes.size, bool), (space.cell_nodes.ravel(), body.repeat(space.cell_nodes.shape[1]))
    members = sp.csr_array(incidence, shape=(space.size, count))  # A hinge's node is a member of several bodies.
    node, owner = np.repeat(np.arange(space.size), np.diff(members.indptr)), members.indices
    values = motions(_centred(space.points[node], owner))
    _, components, width = values.shape
    each = sp.bsr_array(
        (values, owner, np.arange(len(node) + 1)), shape=(len(node) * components, count * width)
    ).tocsr()

    def rows(member: Array) -> sp.csr_array:
        return each[(components * member[:, None] + np.arange(components)).ravel()]

    first = members.indptr[:-1]
    further = np.flatnonzero(first[node] != np.arange(len(node)))
    R = rows(first)
    free = extension.T @ R
    violations = sp.vstack([R - extension @ free, rows(further) - rows(first[node[further]])])
    clamped = np.isin(np.arange(count), () if clamped_cells is None else body[clamped_cells]).repeat(width)
    gram = sp.csr_array(violations.T @ violations + sp.diags_array(clamped.astype(float)))
    linkage = connected_components(members.T @ members, directed=False)[1].repeat(width)
    order = np.argsort(linkage, kind="stable")
    kernels = [
        _kernel(gram[group][:, group].toarray()) for group in np.split(order, np.cumsum(np.bincount(linkage))[:-1])
    ]
    return sp.csc_array(free[:, order] @ sp.block_diag(kernels, format="csr"))


def orthonormal(Z: sp.csc_array, M: Matrix) -> Array:
    """Gram-Schmidt in the M inner product. So translations stay as they are, and rotations are about the centroid."""
    return scipy.linalg.solve_triangular(np.linalg.cholesky((Z.T @ (M @ Z)).toarray()), Z.T.toarray(), lower=True).T


def at_rest(Z: Array, options: Options) -> Result:
    """The answer if these rigid modes are all that was asked for."""
    zeros = np.zeros(Z.shape[1])
    run: dict[str, Any] = {
        "status": Status.CONVERGED,
        "method": options.method or "lobpcg",
        "history": (Record(0, 0.0, 0.0),),
    }
    run |= {"eigenvalue_errors": zeros, "indices": np.arange(len(zeros))}
    return Result(eigenvalues=zeros, vectors=Z, residuals=zeros, energy=0.0, **run)


def with_exact_zeros(result: Result, Z: Array, MZ: Array, total: Callable[[Array], Array] = np.asarray) -> Result:
    """The result with the M-orthonormal rigid modes Z in place of their approximations. `total` sums over ranks."""
    overlaps = total(MZ.T @ result.vectors)
    rigid = (abs(overlaps) ** 2).sum(axis=0) > 0.5
    vectors = result.vectors - Z @ overlaps
    vectors[:, rigid] = Z[:, : rigid.sum()]
    names = [
        name for name in ("eigenvalues", "residuals", "eigenvalue_errors") if getattr(result, name, None) is not None
    ]
    zeroed: dict[str, Any] = {name: np.where(rigid, 0.0, getattr(result, name)) for name in names}
    return replace(result, vectors=vectors, **zeroed)


def _bodies(mesh: Mesh) -> Array:
    """For each cell, the number of its body."""
    facets = entities(mesh.cells, KINDS[mesh.kind].facets)[1]
    cell = np.arange(len(facets), dtype=np.int32)
    owner = np.empty(facets.max() + 1, np.int32)
    owner[facets] = cell[:, None]
    starts = np.arange(0, facets.size + 1, facets.shape[1])
    return connected_components(
        sp.csr_array((np.ones(facets.size), owner[facets].ravel(), starts), (len(cell),) * 2), False
    )[1]


def _centred(x: Array, body: Array) -> Array:
    """Positions from the middle of their body, in units of its size."""
    counts = np.bincount(body)
    x = x - np.column_stack([np.bincount(body, column) / counts for column in x.T])[body]
    return x / np.sqrt(np.bincount(body, (x**2).sum(axis=1)) / counts)[body, None]


def _kernel(gram: Array) -> Array:
    """A basis of the kernel that lies as near to the axes as it can."""
    weights, vectors = np.linalg.eigh(gram)
    null = vectors[:, weights < _FREE * max(weights[-1], 1)]
    projector = null @ null.T
    return projector[:, np.sort(scipy.linalg.qr(projector, pivoting=True)[2][: null.shape[1]])]

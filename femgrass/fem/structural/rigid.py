"""The rigid-body modes that a structure's supports leave it, found from its geometry and not by iteration.

Cells that share facets form a body, which moves as one. Bodies that share only edges or vertices are hinged there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
from femgrass.mesh.topology import entities, incidence

_FREE = 1e-12  # A motion is free if it moves the supports by a millionth of the body's size: this is the square.
_PURE = 1e-4  # The share of its mass by which a mode may be neither rigid nor elastic.
_ZEROS = ("eigenvalues", "residuals", "eigenvalue_errors")

Total = Callable[[Array], Array]
"""The sum over the ranks that share a structure."""
Motions = Callable[[Array], Array]
"""Positions (point, coordinate) ↦ the motions of a rigid body there (point, component, motion)."""


@dataclass(frozen=True, eq=False)
class Bodies:
    """The rigid bodies of a mesh, each with coordinates of its own: from its middle, in units of its size."""

    motions: Motions
    of_cell: Array
    middles: Array
    sizes: Array

    @classmethod
    def of(cls, mesh: Mesh, motions: Motions) -> "Bodies":
        facets = entities(mesh.cells, KINDS[mesh.kind].facets)[1]
        owner = np.empty(facets.max() + 1, np.int32)
        owner[facets] = np.arange(len(facets))[:, None]
        body = connected_components(incidence(owner[facets], len(facets)), directed=False)[1]
        corners, order = mesh.points[mesh.cells], np.argsort(body, kind="stable")
        starts = np.flatnonzero(np.diff(body[order], prepend=-1))
        low, high = (f.reduceat(f.reduce(corners, axis=1)[order], starts) for f in (np.minimum, np.maximum))
        return cls(motions, body, (low + high) / 2, (high - low).max(axis=1))

    def at(self, points: Array, body: Array) -> sp.csr_array:
        """The matrix from the motions of all bodies to the displacements of these points, each of this body."""
        values = self.motions((points - self.middles[body]) / self.sizes[body, None])
        shape = values[..., 0].size, len(self.sizes) * values.shape[2]
        return sp.bsr_array((values, body, np.arange(len(body) + 1)), shape=shape).tocsr()

    def on(self, space: Space) -> sp.csr_array:
        """The same for all nodes. One at a hinge goes with any of its bodies."""
        body = np.empty(space.size, np.int32)
        body[space.cell_nodes] = self.of_cell[:, None]
        return self.at(space.points, body)

    def free(self, space: Space, extension: sp.csr_array, clamped: Array) -> sp.csr_array:
        """A basis of the motions that keep the hinges together and that the unknowns can express.

        `extension` has orthonormal columns. The bodies of the `clamped` cells do not move at all.
        """
        count, width = len(self.sizes), self.motions(self.middles).shape[2]
        immobile = np.isin(np.arange(count), self.of_cell[clamped]).repeat(width)
        if immobile.all():
            return sp.csr_array((count * width, 0))
        R = self.on(space)
        members = (incidence(self.of_cell[:, None], count).T @ incidence(space.cell_nodes, space.size)).tocsc()
        node, body = np.repeat(np.arange(space.size), np.diff(members.indptr)), members.indices
        hinges = np.flatnonzero(node[1:] == node[:-1])
        x = space.points[node[hinges]]
        gaps = self.at(x, body[hinges]) - self.at(x, body[hinges + 1])
        violations = sp.vstack([R - extension @ (extension.T @ R), gaps])
        gram = sp.csr_array(violations.T @ violations + sp.diags_array(immobile.astype(float)))

        # Each linkage of hinged bodies is a small dense problem of its own.
        linkage = connected_components(members @ members.T, directed=False)[1].repeat(width)
        order = np.argsort(linkage, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(linkage))[:-1])
        kernels = [sp.coo_array(_kernel(gram[group][:, group].toarray())) for group in groups]
        return sp.block_diag(kernels, format="csr")[np.argsort(order)]


def with_rigid_modes(
    solve: Callable[[], Result], rigid: sp.csc_array, M: Matrix, k: int, options: Options, total: Total = np.asarray
) -> Result:
    """What `solve` finds, with the exact rigid modes in place of its own.

    Those are zero only to rounding, which in a thin body may be a fair part of a frequency.
    """
    if not rigid.shape[1] or options.constrained:  # Constraints may forbid any of them.
        return solve()
    if k <= rigid.shape[1] and options.which == "lowest" and not (options.interior or options.verify):
        return _all_rigid(_orthonormal(rigid[:, :k], M, total), options)

    result, Z = solve(), _orthonormal(rigid, M, total)
    overlaps = total((M @ Z).T @ result.vectors)
    shares = (abs(overlaps) ** 2).sum(axis=0)
    if (np.minimum(shares, 1 - shares) > _PURE).any():  # The run stopped before it had told them from the others.
        return result
    found = shares > 0.5
    vectors = result.vectors - Z @ overlaps
    vectors[:, found] = Z[:, : found.sum()]
    zeroed: dict[str, Any] = {name: np.where(found, 0.0, getattr(result, name)) for name in _ZEROS}
    return replace(result, vectors=vectors, **zeroed)


def _orthonormal(rigid: sp.csc_array, M: Matrix, total: Total) -> Array:
    """By Gram-Schmidt, so that translations stay as they are and rotations are about the centroid."""
    Z = rigid.toarray()
    return Z @ np.linalg.inv(np.linalg.cholesky(total(Z.T @ (M @ Z)))).T


def _all_rigid(Z: Array, options: Options) -> Result:
    zeros = np.zeros(Z.shape[1])
    return Result(
        eigenvalues=zeros,
        vectors=Z,
        residuals=zeros,
        eigenvalue_errors=zeros,
        indices=np.arange(len(zeros)),
        energy=0.0,
        status=Status.CONVERGED,
        method=options.method or "lobpcg",
        history=(Record(0, 0.0, 0.0),),
    )


def _kernel(gram: Array) -> Array:
    """A basis of the kernel that lies as near to the axes as it can."""
    weights, vectors = np.linalg.eigh(gram)
    null = vectors[:, weights < _FREE * max(weights[-1], 1)]
    projector = null @ null.T
    return projector[:, np.sort(scipy.linalg.qr(projector, pivoting=True)[2][: null.shape[1]])]

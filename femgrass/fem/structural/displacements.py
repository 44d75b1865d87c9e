"""The unknowns of a solid. A node that slides on a slanted plane gets axes of its own, one along the normal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femgrass.fem.assembly.vector import per_component
from femgrass.fem.boundary import fixed_nodes
from femgrass.fem.space import Space
from femgrass.fem.structural.supports import PARALLEL, Support
from femgrass.fem.unknowns import Unknowns, number_unknowns
from femgrass.linalg.sparse import csr, product
from femgrass.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Displacements:
    """The unknowns of a vector field: the free ones of its components along each node's own axes."""

    components: Unknowns
    """Its "nodes" are the components of all nodes, interleaved."""
    axes: sp.csr_array | None
    """The orthogonal matrix from these components to those along x, y and z; None if they are the same."""
    dimension: int

    @classmethod
    def of(cls, space: Space, supports: Sequence[Support]) -> "Displacements":
        d = space.mesh.dimension
        held = np.zeros((space.size, d), bool)
        nodes, axes, across = _frames(space, supports)
        held[nodes] = across
        matrix = None
        if (axes != np.eye(d)).any():
            blocks = np.tile(np.eye(d), (space.size, 1, 1))
            blocks[nodes] = axes
            matrix = csr(sp.bsr_array((blocks, np.arange(space.size), np.arange(space.size + 1))))
            matrix.eliminate_zeros()
        return cls(number_unknowns(space.points.repeat(d, axis=0), held.ravel()), matrix, d)

    @property
    def size(self) -> int:
        return self.components.size

    @cached_property
    def extension(self) -> sp.csr_array:
        """The matrix from the unknowns to x, y and z at every node. Its columns are orthonormal."""
        return self.components.extension if self.axes is None else self.axes @ self.components.extension

    @cached_property
    def nodes(self) -> Unknowns:
        """The nodes that can move at all, in the order of their unknowns."""
        owners = self.components.nodes // self.dimension
        moving = owners[np.diff(owners, prepend=-1) != 0]
        index = np.full(len(self.components.index) // self.dimension, -1, np.int32)
        index[moving] = np.arange(len(moving))
        return Unknowns(index, moving)

    @property
    def whole_nodes(self) -> bool:
        """Whether each node is either fixed or free."""
        return self.size == self.dimension * self.nodes.size

    def from_nodes(self, S: sp.csr_array) -> sp.csr_array:
        """A matrix on x, y and z at each of `nodes`, as one on the unknowns."""
        if self.whole_nodes:
            return S
        E = csr(self.extension[(self.dimension * self.nodes.nodes[:, None] + np.arange(self.dimension)).ravel()])
        return product(csr(E.T), S, E).sorted_indices()

    def lifted(self, P: sp.csr_array) -> sp.csr_array:
        """A prolongation between the first nodes, as one between their `components`."""
        P = per_component(P, self.dimension)
        if self.axes is None:
            return P
        rows, columns = P.shape
        return csr(self.axes[:rows, :rows].T @ P @ self.axes[:columns, :columns])


def _frames(space: Space, supports: Sequence[Support]) -> tuple[Array, Array, Array]:
    """The nodes on supports, their axes (node, coordinate, axis), and which of these span the held directions."""
    d, on = space.mesh.dimension, np.array([fixed_nodes(space, support.where) for support in supports])
    nodes = np.flatnonzero(on.any(axis=0))
    spans = np.einsum("sn,sij->nij", on[:, nodes], [support.directions.T @ support.directions for support in supports])
    weights, axes = np.linalg.eigh(spans)
    held = weights > 1 - PARALLEL
    aligned = ~(spans * (1 - np.eye(d))).any(axis=(1, 2)) | held.all(axis=1)
    held[aligned], axes[aligned] = np.einsum("nii->ni", spans[aligned]) > 0, np.eye(d)
    return nodes, axes, held

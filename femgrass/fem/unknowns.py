"""Which nodes of a space are unknowns, once Dirichlet and periodic conditions hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.assembly.z_order import boxes, in_order
from femgrass.linalg.threads import concurrently
from femgrass.linalg.types import Array, Matrix


@dataclass(frozen=True, eq=False)
class Extension:
    """Any linear conditions: the coefficients of all basis functions are E u, for the unknowns u."""

    extension: csr_array

    @property
    def size(self) -> int:
        return self.extension.shape[1]

    def restrict(self, S: Matrix) -> csr_array:
        """EᴴSE, with sorted indices."""
        return csr_array(self.extension.T.conj().tocsr() @ S @ self.extension).sorted_indices()


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The value at a node is `phase[node] * u[index[node]]`, or 0 where the index is −1."""

    index: Array
    nodes: Array
    """For each unknown the lowest node that has it. The phase there is 1."""
    phase: Array | None = None

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def extension(self) -> csr_array:
        """The matrix (node, unknown) from unknowns to the values at all nodes."""
        free = self.index >= 0
        values = np.ones(free.sum()) if self.phase is None else self.phase[free]
        starts = np.concatenate([[0], np.cumsum(free)]).astype(np.int32)
        return csr_array((values, self.index[free], starts), shape=(len(free), self.size))

    def restrict(self, S: Matrix) -> csr_array:
        """A matrix on all nodes as one on the unknowns."""
        if np.count_nonzero(self.index >= 0) > self.size:
            return Extension(self.extension).restrict(S)
        return csr_array(S)[self.nodes][:, self.nodes].sorted_indices()  # A product would drop the stored zeros.

    def first(self, count: int) -> "Unknowns":
        """The same conditions on the first nodes alone, which are those of a coarser space."""
        kept = self.nodes < count
        renumbered = np.append(np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1))
        phase = None if self.phase is None else self.phase[:count]
        return Unknowns(renumbered[self.index[:count]], self.nodes[kept], phase)


def number_unknowns(
    points: Array | None, fixed: Array, leader: Array | None = None, phase: Array | None = None
) -> Unknowns:
    """Number the nodes that are not `fixed`. Nodes with one `leader` share an unknown, or are all fixed.

    Given their `points`, neighbours get numbers that lie close.
    """
    own = np.arange(len(fixed))
    leader = own if leader is None else leader
    free = leader == own
    free[leader[fixed]] = False
    nodes = own[free] if points is None else in_order(own[free], boxes(points)[free])
    index = np.full(len(fixed), -1, np.int32)
    index[nodes] = np.arange(len(nodes))
    return Unknowns(index[leader], nodes, phase)


def restrict_prolongations(unknowns: Unknowns, prolongations: Iterable[csr_array]) -> tuple[csr_array, ...]:
    """Prolongations between all nodes (finest first) as ones between unknowns, while a level has any."""
    tasks = []
    work = 20 * unknowns.size
    for P in prolongations:
        coarse = unknowns.first(P.shape[1])
        if not coarse.size:
            break
        if coarse.size < unknowns.size:
            tasks.append(partial(between_unknowns, P, unknowns, coarse))
        unknowns = coarse
    return tuple(concurrently(tasks, work))


def between_unknowns(P: csr_array, fine: Unknowns, coarse: Unknowns) -> csr_array:
    """P[fine.nodes] @ coarse.extension with sorted indices, without the product."""
    P = P[fine.nodes]
    index = coarse.index.take(P.indices)
    data = P.data if coarse.phase is None else P.data * coarse.phase[P.indices]
    data[index < 0] = 0
    P = csr_array((data, np.maximum(index, 0, out=index), P.indptr), shape=(fine.size, coarse.size))
    P.eliminate_zeros()
    P.sum_duplicates()
    return P

"""Join the ranks' pieces into one problem: agree on the unknowns at the seams, and sum the matrices there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from zlib import crc32

import numpy as np
from petsc4py import PETSc

from femgrass.base.errors import InputError
from femgrass.equations.base import solver_options
from femgrass.fem.assembly.scalar import Operator, assemble
from femgrass.fem.discretisation import require_room
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.unknowns import Unknowns, between_unknowns, number_unknowns, restrict_prolongations
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Result
from femgrass.linalg.threads import one_thread_by_default, serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.parallel.eigensolve import solve_split
from femgrass.parallel.matrix import SplitMatrix, summed
from femgrass.parallel.subdomain import Piece, piece_of
from femgrass.parallel.triplets import Cut
from femgrass.parallel.world import Halo, World
from femgrass.precondition.hints import Hints

_UNKNOWN = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class _Numbering:
    """The unknowns of a piece on one level. It owns the first so many; `numbers` are their places among all."""

    unknowns: Unknowns
    owned: int
    numbers: Array
    starts: Array
    """Of each rank's own."""

    @property
    def total(self) -> int:
        return int(self.starts[-1])

    @property
    def own(self) -> Unknowns:
        """Only the nodes of the unknowns that the piece owns."""
        return replace(self.unknowns, nodes=self.unknowns.nodes[: self.owned])


class DistributedProblem:
    """A problem after `refine` uniform refinements, of which each rank holds its own cells and rows."""

    def __init__(self, whole: Any, refine: int, ranks: World) -> None:
        self.ranks, self._refine, self._discretisation = ranks, refine, whole
        mesh = [crc32(array.tobytes()) for array in (whole.mesh.points, whole.mesh.cells)]
        ranks.require_same(mesh=mesh, degree=whole.degree, refine=refine)  # Each machine may read its own copy.
        on_machine = ranks.on_machine
        with ranks.together(), serial_blas(), one_thread_by_default():
            require_count("refine", refine, 0)
            self._piece = self._cut(on_machine)

    @property
    def dofs(self) -> int:
        """The number of unknowns on all ranks."""
        return self._numbering.total

    def solve(self, k: int, **options: Any) -> Modes:
        """The k lowest eigenpairs: `vectors` has this rank's rows, and `modes` every node of its piece."""
        ranks, fine, whole = self.ranks, self._numbering, self._discretisation
        with ranks.together():
            settings = solver_options(options)
            require_count("k", k, 1)
            require_room(whole.mesh, whole.degree, self._refine, k, ranks.on_machine / ranks.count, whole.components)
        with serial_blas(), one_thread_by_default():
            result = self._eigenpairs(k, settings)
        foreign = Halo(ranks, fine.starts, fine.numbers[fine.owned :]).fetch(result.vectors)
        return self._modes(result, np.concatenate([result.vectors, foreign]))

    # What another equation says otherwise.

    def _cut(self, on_machine: int) -> Piece:
        physics = self._discretisation.physics
        if physics.bloch is not None or physics.vector_potential is not None:
            raise InputError("a distributed run on a mesh is real: it takes no Bloch vector or vector potential")
        return piece_of(self._discretisation, self._refine, self.ranks.index, self.ranks.count, on_machine)

    def _eigenpairs(self, k: int, options: Options) -> Result:
        local = self._piece.discretisation

        def assembled(operator: Operator) -> list[SplitMatrix]:
            return self._summed(partial(assemble, operator, local.space, self._numbering.unknowns))

        A, M = assembled(local.operator)
        diffusion = replace(local.operator, potential=None, robin=())
        return solve_split(self.ranks, A, M, k, options, self._hints(laplacian=lambda: assembled(diffusion)[0]))

    def _modes(self, result: Result, vectors: Array) -> Modes:
        """`vectors` has all the unknowns of the piece."""
        return on_space(result, self._piece.discretisation.space, self._numbering.unknowns.extension @ vectors)

    # What all share.

    @cached_property
    def _numbering(self) -> _Numbering:
        """A node is fixed if any rank says so, and belongs to the first rank that has it."""
        piece, ranks = self._piece, self.ranks
        seam, fixed = piece.seam, piece.fixed.copy()
        owner = ranks.least(piece.keys, np.where(fixed[seam], -1, ranks.index))
        foreign, leader = np.zeros(len(fixed), bool), np.arange(len(fixed))
        fixed[seam], foreign[seam] = owner < 0, owner != ranks.index
        _, first, twin = np.unique(piece.keys, axis=0, return_index=True, return_inverse=True)
        leader[seam] = seam[first[twin.ravel()]]

        unknowns = number_unknowns(piece.points, fixed, leader)
        order = np.argsort(foreign[unknowns.nodes], kind="stable")
        place = np.full(unknowns.size + 1, -1, np.int32)
        place[order] = np.arange(unknowns.size)
        owned = unknowns.size - np.count_nonzero(foreign[unknowns.nodes])
        numbering = self._numbered(Unknowns(place[unknowns.index], unknowns.nodes[order]), int(owned))
        if not numbering.total:
            raise InputError("u = 0 at every node, so there are no unknowns; refine the mesh or raise the degree")
        return numbering

    def _numbered(self, unknowns: Unknowns, owned: int) -> _Numbering:
        piece, starts = self._piece, self.ranks.starts(owned)
        if starts[-1] > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{starts[-1]:,} unknowns need a PETSc that was built --with-64-bit-indices")
        numbers = np.full(unknowns.size, _UNKNOWN)
        numbers[:owned] = np.arange(*starts[self.ranks.index :][:2])
        shared = unknowns.index[piece.seam[piece.seam < len(unknowns.index)]]
        keys, shared = piece.keys[: len(shared)][shared >= 0], shared[shared >= 0]
        numbers[shared] = self.ranks.least(keys, numbers[shared])
        return _Numbering(unknowns, owned, numbers, starts)

    def _summed(self, assemble: Callable[[], tuple[Matrix, Matrix]]) -> list[SplitMatrix]:
        fine = self._numbering
        with self.ranks.together():  # A coefficient may be unsound in one piece only.
            local = list(assemble())
        return [summed(self.ranks, fine.starts, local.pop(0), fine.numbers) for _ in "AM"]

    def _hints(self, **more: Any) -> Hints:
        points = self._piece.points[self._numbering.own.nodes]
        return Hints(prolongations=self._prolongations(), points=points, **more)

    def _prolongations(self) -> list[SplitMatrix]:
        """Coarse nodes are fine nodes too, with the same owner. So each rank has all that its own rows need."""
        fine, found = self._numbering, list[SplitMatrix]()
        for P in self._piece.prolongations:
            coarse = self._numbered(fine.unknowns.first(P.shape[1]), int(np.count_nonzero(fine.own.nodes < P.shape[1])))
            if not coarse.total:
                return found
            if coarse.total < fine.total:
                cut = Cut(between_unknowns(P, fine.own, coarse.unknowns), fine.owned, 0, coarse.owned)
                others = cut.others.numbered(None, coarse.numbers)
                found.append(SplitMatrix(self.ranks, coarse.starts, cut.block(), others))
            fine = coarse
        return found + self._base_prolongations(fine)

    def _base_prolongations(self, base: _Numbering) -> list[SplitMatrix]:
        """Those from the base mesh down to the user's. Every rank holds these meshes whole, and takes its own rows."""
        piece, ranks, found = self._piece, self.ranks, list[SplitMatrix]()
        if not piece.base_prolongations:
            return found
        nodes = np.concatenate(ranks.comm.allgather(piece.orbit[piece.vertices[base.own.nodes]]))
        index = np.full(len(piece.orbit), -1, np.int32)
        index[nodes] = np.arange(len(nodes))
        first, last = base.starts[ranks.index :][:2]
        ages = np.argsort(np.argsort(nodes))  # A level of m unknowns has those at the m lowest vertices.
        earlier, own = ages[:first], ages[first:last]
        for P in restrict_prolongations(Unknowns(index[piece.orbit], nodes), piece.base_prolongations):
            start, rows, columns = (earlier < P.shape[0]).sum(), (own < P.shape[0]).sum(), (own < P.shape[1]).sum()
            found.append(SplitMatrix.from_rows(ranks, P[start : start + rows], int(columns)))
        return found

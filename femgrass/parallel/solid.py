"""Elasticity on ranks. The components of a node are numbered and summed as the nodes of a scalar field are."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from femgrass.equations.elasticity import Solid
from femgrass.equations.structural import announced, noting
from femgrass.fem.boundary import essential
from femgrass.fem.modes import Modes
from femgrass.fem.structural.materials import constants
from femgrass.fem.structural.rigid import with_rigid_modes
from femgrass.fem.structural.shape import BULKY
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.parallel.eigensolve import solve_split
from femgrass.parallel.problem import DistributedProblem
from femgrass.parallel.subdomain import Piece, Submesh, held_part, piece_of, present

_BODY, _SUPPORT = "\0body", "\0support"  # Names that no file has.


class DistributedSolid(DistributedProblem):
    """`Elasticity` after some uniform refinements, of which each rank holds its own cells and rows."""

    def _cut(self, on_machine: int) -> Piece:
        ranks, d = self.ranks, self._discretisation.components
        piece = piece_of(self._discretisation, self._refine, ranks.index, ranks.count, on_machine, self._localise)

        def components(nodes: Array) -> Array:
            return (d * nodes[:, None] + np.arange(d)).ravel()

        return replace(
            piece,
            points=piece.points.repeat(d, axis=0),
            prolongations=list(map(piece.discretisation.unknowns.lifted, piece.prolongations)),
            seam=components(piece.seam),
            keys=np.column_stack([piece.keys.repeat(d, axis=0), components(piece.seam) % d]),
            vertices=components(piece.vertices),
            orbit=components(piece.orbit),
            base_prolongations=tuple(map(self._base.unknowns.lifted, piece.base_prolongations)),
        )

    def _localise(self, base: Solid, own: Array, mesh_with: Submesh, refine: int) -> tuple[Solid, Array]:
        """The planes' normals and the rigid motions are found on the base mesh, so that all ranks have the same."""
        self._base = base = base.replaced({"degree": 1})
        bodies, self._free = base.motions
        parts = {f"{_SUPPORT}{i}": held_part(base.mesh, support.where, own) for i, support in enumerate(base.supports)}
        mesh = mesh_with(parts)
        mesh = replace(mesh, cell_data={**mesh.cell_data, _BODY: bodies.of_cell[own]})
        given = {name: present(value, mesh) for name, value in constants(base.physics).items()}
        physics = SimpleNamespace(**vars(base.physics) | given | dict.fromkeys(("material", "fixed", "sliding")))
        local = Solid(physics, mesh, self._discretisation.degree).refined(refine)
        local.order = self._discretisation.order
        for name, support in zip(parts, base.supports, strict=True):
            if not mesh.parts[name].empty:
                local.supports.append(support._replace(where=essential(local.mesh, {"fixed": name}, ["fixed"])[0]))
        self._bodies = replace(bodies, of_cell=local.mesh.cell_data[_BODY].astype(int))
        return local, local.unknowns.components.index < 0

    def _eigenpairs(self, k: int, options: Options) -> Result:
        ranks, local, fine = self.ranks, self._piece.discretisation, self._numbering
        local.unknowns = replace(local.unknowns, components=fine.unknowns)
        A, M = self._summed(local.assemble)
        own = local.unknowns.extension.T.tocsr()[: fine.owned]
        # Any rigid motions would do for multigrid, if all ranks take the same.
        motions = replace(self._bodies, middles=self._bodies.middles[:1], sizes=self._bodies.sizes[:1])
        near_kernel = (own @ motions.at(local.space.points, np.zeros(local.space.size, int))).toarray()
        block_size = 1 if ranks.any(not local.unknowns.whole_nodes) else local.components
        rigid = sp.csc_array(own @ (self._bodies.on(local.space) @ self._free))

        def solve() -> Result:
            hints = self._hints(near_kernel=near_kernel, block_size=block_size, shift=self._base.first_shift())
            return solve_split(ranks, A, M, k, options, hints)

        cautions = announced(self._cautions())
        return noting(cautions, with_rigid_modes(solve, rigid, M, k, options, ranks.sum))

    def _modes(self, result: Result, vectors: Array) -> Modes:
        modes = self._piece.discretisation.modes(replace(result, vectors=vectors), self.ranks.sum)
        return replace(modes, vectors=result.vectors)

    def _cautions(self) -> list[str]:
        shape, lame = self._discretisation.shape_and_lame
        slow = "ranks use multigrid, which is slow on so thin or incompressible a solid; one process would factorise"
        return self._discretisation.cautions(self._refine) + [slow] * bool(shape.multigrid_iterations(lame) > BULKY)

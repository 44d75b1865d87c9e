"""Lagrange elements on any mesh, with multigrid for the preconditioner and the Poisson solve."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.base.memory import require_memory
from femgrass.fem.probe import probe
from femgrass.fem.quadrature import rule
from femgrass.fem.sample import Sample, facet_samples
from femgrass.fem.scalar import Physics, ScalarDiscretisation
from femgrass.linalg.types import Array, BlockMap, Matrix
from femgrass.mesh.mesh import Mesh
from femgrass.precondition.multigrid import multigrid

_DEGREE = 2  # the highest that scikit-fem has on tetrahedra and hexahedra
_ORDER = 6  # of the quadrature: exact for a density times a potential


class Quadrature:
    """From the unknowns of a discretisation to its quadrature points, and back. Blocks may be complex."""

    def __init__(self, discretisation: ScalarDiscretisation, order: int) -> None:
        mesh, space = discretisation.mesh, discretisation.space
        self.sample = Sample(mesh, np.arange(len(mesh.cells)), rule(mesh.kind, order))
        require_memory(400.0 * len(mesh.cells) * len(self.sample.rule.weights), "the quadrature on this mesh")
        self.weights = self.sample.dx.ravel()
        self._table = space.element.tabulate(self.sample.rule.X)[0][..., 0]  # node × point, alike on every cell
        self._gather = discretisation.unknowns.extension[space.cell_nodes.T.ravel()]
        self._scatter = self._gather.conj().T.tocsr()
        self.size = self._gather.shape[1]

    def values(self, Phi: Array) -> Array:
        nodal = np.ascontiguousarray((self._gather @ Phi).T).reshape(Phi.shape[1], len(self._table), -1)
        return (self._table.T @ nodal).reshape(Phi.shape[1], -1)

    def load(self, values: Array, potential: Array | None = None) -> Array:
        weighted = values * (self.weights if potential is None else self.weights * potential)
        nodal = self._table @ weighted.reshape(len(values), self._table.shape[1], -1)
        return self._scatter @ nodal.reshape(len(values), -1).T


def _solver(K: Matrix, inverse: BlockMap) -> Callable[[Array], Array]:
    """b ↦ K⁻¹b by conjugate gradients, so accurately that the energy is smooth to rounding."""
    preconditioner = LinearOperator(K.shape, lambda r: inverse(r.reshape(-1, 1)), dtype=float)

    def solve(b: Array) -> Array:
        x, failed = cg(K, b, rtol=1e-11, maxiter=1000, M=preconditioner)
        if failed:
            warn("a linear solve on this mesh stopped short; its cells may be badly shaped", ConvergenceWarning)
        return x

    return solve


class MeshSpace(Quadrature):
    """A `Space` on a mesh in bohr. Orbitals vanish on its boundary, which must be visible from `center`."""

    def __init__(self, mesh: Mesh, center: Array) -> None:
        self._bound = ScalarDiscretisation(Physics(diffusion=0.5), mesh, _DEGREE)
        self._free = ScalarDiscretisation(Physics(neumann="all"), mesh, _DEGREE)
        super().__init__(self._bound, _ORDER)
        self._points = self.sample.x.reshape(3, -1)
        self._T, self.M = self._bound.assemble()
        self._potentials = Quadrature(self._free, _ORDER)
        K = self._free.assemble()[0] + self._open_boundary(center)
        self._poisson = _solver(K, multigrid(K, self._free.hints()))

    def _open_boundary(self, center: Array) -> Matrix:
        """The matrix of ∂u/∂n = −(n·r / r²) u, which the field of a point charge at the centre obeys exactly."""
        space, blocks = self._free.space, []
        for sample in facet_samples(space.mesh, space.mesh.boundary, _ORDER):
            assert sample.tangents is not None
            r = sample.x - center[:, None, None]
            u, v = np.einsum("ia...,at->ti...", sample.jacobian, sample.tangents)
            normal = np.cross(u, v, axis=0)
            normal *= np.sign((normal * (sample.x - sample.nodes.mean(axis=1)[:, None])).sum(axis=0))
            solid_angle = sample.rule.weights * (normal * r).sum(axis=0) / (r * r).sum(axis=0)
            if solid_angle.min() <= 0:
                raise InputError("the whole boundary of the mesh must be visible from the molecule's centre")
            table, nodes = space.element.tabulate(sample.rule.X)[0][..., 0], space.cell_nodes[sample.cells]
            entries = np.einsum("ip,jp,pc->cij", table, table, solid_angle)
            rows, columns = (index.ravel() for index in np.broadcast_arrays(nodes[:, :, None], nodes[:, None]))
            blocks.append(sp.csr_array((entries.ravel(), (rows, columns)), shape=(space.size, space.size)))
        extension = self._free.unknowns.extension
        return extension.T @ sum(blocks[1:], blocks[0]) @ extension

    @cached_property
    def _mass_inverse(self) -> Callable[[Array], Array]:
        M = self._free.assemble()[1]
        diagonal = M.diagonal()[:, None]
        return _solver(M, lambda R: R / diagonal)

    def _nodal(self, field: Array) -> Array:
        """The values at all nodes of the function nearest to a field."""
        return self._free.unknowns.extension @ self._mass_inverse(self._potentials.load(field[None])[:, 0])

    def project(self, values: Array) -> Array:
        return np.column_stack([self._nodal(field)[self._bound.unknowns.nodes] for field in values])

    def kinetic_energy(self, Phi: Array) -> float:
        return float(np.vdot(Phi, self._T @ Phi))

    def add_kinetic(self, Phi: Array, out: Array) -> None:
        out += self._T @ Phi

    def coulomb(self, charge: Array) -> Array:
        loads = 4 * np.pi * self._potentials.load(np.atleast_2d(charge))
        return self._potentials.values(np.column_stack([self._poisson(b) for b in loads.T])).reshape(charge.shape)

    def preconditioner(self, shifts: Array) -> BlockMap:
        return multigrid(self._T + np.mean(shifts) * self.M, self._bound.hints())

    def near(self, center: Array, radius: float) -> tuple[Array, Array]:
        offsets = self._points - center[:, None]
        inside = np.flatnonzero(np.einsum("kq,kq->q", offsets, offsets) < radius**2)
        return inside, offsets[:, inside]

    def interpolate(self, field: Array, points: Array) -> Array:
        return probe(self._free.space, points.T)[0] @ self._nodal(field)

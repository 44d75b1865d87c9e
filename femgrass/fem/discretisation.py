"""An equation, described apart from any mesh, and the same equation bound to one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.fem.assembly import Operator, assemble
from femgrass.fem.boundary import fixed_nodes, resolve
from femgrass.fem.coefficient import Coefficient, bind
from femgrass.fem.element import lagrange
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.periodic import leaders, require_periodic, wave_vector
from femgrass.fem.space import Space, from_vertices, lagrange_space
from femgrass.fem.unknowns import Unknowns, number_unknowns, restrict_prolongations
from femgrass.grassmann.options import Options, require_count
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refinements
from femgrass.precondition.structure import Structure
from femgrass.spectrum.lowest import require_request, solve_pencil, solver_memory

_CELLS_PER_VERTEX = {"line": 1, "triangle": 2, "quad": 1, "tetra": 6, "hexahedron": 1}


@dataclass(frozen=True, eq=False, kw_only=True)
class Physics:
    """The arguments of `Problem` that do not depend on the mesh, as the user gave them."""

    diffusion: Any = 1.0
    potential: Any = None
    density: Any = 1.0
    vector_potential: Any = None
    dirichlet: Any = None
    neumann: Any = None
    robin: Any = None
    periodic: Any = None
    bloch: Any = None


class Discretisation:
    """Physics on one mesh, with elements of one degree. Names and formulas are checked at once; the rest is lazy.

    `prolongations` interpolate between the vertices of coarser meshes, finest first. Vertices keep their numbers.
    """

    def __init__(self, physics: Physics, mesh: Mesh, degree: int, prolongations: Sequence[csr_array] = ()) -> None:
        self.physics, self.mesh, self.degree, self.prolongations = physics, mesh, degree, tuple(prolongations)
        require_count("degree", degree, 1)
        require_room(mesh, degree)
        self.conditions = resolve(mesh, physics.dirichlet, physics.neumann, physics.robin, physics.periodic)
        if physics.bloch is not None and not self.conditions.periodic:
            raise InputError("bloch needs periodic sides: give periodic as well, as in periodic='x'")
        self.wave_vector = np.zeros(mesh.points.shape[1]) if physics.bloch is None else wave_vector(physics.bloch, mesh)
        self.operator = Operator(
            diffusion=bind(physics.diffusion, mesh, "diffusion", "tensor", positive=True),
            density=bind(physics.density, mesh, "density", positive=True),
            potential=_optional(physics.potential, mesh, "potential", "scalar"),
            vector_potential=_optional(physics.vector_potential, mesh, "vector potential", "vector"),
            robin=self.conditions.robin,
        )
        if (A := self.operator.vector_potential) and A.field.degree:  # One that is given by cells jumps everywhere.
            require_periodic(A, mesh, self.conditions.periodic)

    @cached_property
    def space(self) -> Space:
        return lagrange_space(self.mesh, self.degree)

    @cached_property
    def unknowns(self) -> Unknowns:
        space, leader, phase = self.space, None, None
        if self.conditions.periodic:
            leader = leaders(space, self.conditions.periodic)
            if self.wave_vector.any():
                phase = np.exp(1j * (space.points - space.points[leader]) @ self.wave_vector)
        unknowns = number_unknowns(space.points, fixed_nodes(space, self.conditions), leader, phase)
        if not unknowns.size:
            raise InputError("u = 0 at every node, so there are no unknowns; refine the mesh or raise the degree")
        return unknowns

    def matrices(self) -> tuple[csr_array, csr_array]:
        """A and M on the unknowns."""
        return assemble(self.operator, self.space, self.unknowns)

    def structure(self) -> Structure:
        """The exact hierarchy below this space, and what else helps the solver."""
        to_degree = [from_vertices(self.space)] if self.degree > 1 else []
        points = self.space.points.take(self.unknowns.nodes, axis=0)
        diffusion = Operator(self.operator.diffusion, self.operator.density)
        return Structure(
            prolongations=restrict_prolongations(self.unknowns, [*to_degree, *self.prolongations]),
            near_kernel=None if self.unknowns.phase is None else np.exp(1j * points @ self.wave_vector)[:, None],
            laplacian=lambda: assemble(diffusion, self.space, self.unknowns)[0],
            points=points,
            assembled=True,
        )

    def solve(self, k: int, options: Options) -> Modes:
        """The k lowest eigenpairs."""
        require_request(self.unknowns.size, k, options)
        require_room(self.mesh, self.degree, k=k)
        result = solve_pencil(*self.matrices(), k, options, self.structure())
        return on_space(result, self.space, self.unknowns.extension @ result.vectors)

    def refined(self, times: int = 1) -> "Discretisation":
        """The same physics with every edge halved so many times."""
        require_count("refine", times, 0)
        require_room(self.mesh, self.degree, times)
        if not (steps := refinements(self.mesh, times)):
            return self
        prolongations = [*(step.prolongation for step in reversed(steps)), *self.prolongations]
        return Discretisation(self.physics, steps[-1].mesh, self.degree, prolongations)


def require_room(mesh: Mesh, degree: int, refine: int = 0, k: int = 1, share: float = 1) -> None:
    """Refuse, from counts alone, a problem whose matrices and k modes cannot fit, with this share on this machine."""
    element = lagrange(mesh.kind, degree)
    cells = len(mesh.cells) * 2.0 ** (mesh.dimension * min(int(refine), 64))
    unknowns = cells / _CELLS_PER_VERTEX[mesh.kind] * degree**mesh.dimension
    entries = unknowns * (degree + 2) ** mesh.dimension * (0.5 if element.kind.simplex else 1)
    # Node numbers; A, M and their copies in the solver; and its blocks.
    needed = 8 * cells * len(element.nodes) + 48 * entries + solver_memory(max(unknowns, k), k)
    size = f"{'over' if refine > 64 else 'about'} {unknowns:.3g} unknowns"
    require_memory(share * needed, f"refining {refine} times, to {size}," if refine else f"k = {k} with {size}")


def _optional(given: Any, mesh: Mesh, name: str, shape: str) -> Coefficient | None:
    return None if given is None else bind(given, mesh, name, shape)

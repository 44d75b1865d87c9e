"""The scalar equation on one mesh. It lies below `equations`, as error estimates and molecules are built on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.fem.assembly.pattern import Pattern
from femgrass.fem.assembly.scalar import Operator, assemble
from femgrass.fem.boundary import fixed_nodes, resolve
from femgrass.fem.coefficient import Coefficient, bind
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.element import lagrange
from femgrass.fem.periodic import leaders, require_periodic, wave_vector
from femgrass.fem.regularity import Regularity, markers
from femgrass.fem.space import from_vertices, needs_patches, patches
from femgrass.fem.unknowns import Unknowns, number_unknowns, restrict_prolongations
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.mesh.mesh import Mesh
from femgrass.precondition.hints import Hints
from femgrass.spectrum.questions import solve_pencil
from femgrass.spectrum.sweep import BlochSweep, continues


@dataclass(frozen=True, eq=False, kw_only=True)
class Physics:
    """The arguments of `Problem` that do not depend on the mesh, as the user gave them."""

    diffusion: Any = None
    potential: Any = None
    density: Any = None
    vector_potential: Any = None
    dirichlet: Any = None
    neumann: Any = None
    robin: Any = None
    steklov: Any = None
    periodic: Any = None
    bloch: Any = None


class ScalarDiscretisation(Discretisation):
    """−(∇ − iA)·a(∇ − iA)u + Vu = λρu with Lagrange elements."""

    reusable: ClassVar = dict.fromkeys(
        ("numbering", "pattern"), ("dirichlet", "neumann", "robin", "steklov", "periodic")
    )

    sweep: BlochSweep | None = None
    """Shared by the problems that `replaced` made from each other with nothing but a new wave vector."""

    def bind(self) -> None:
        physics, mesh = self.physics, self.mesh
        lagrange(mesh.kind, self.degree)  # Refuses a degree that these cells lack.
        self.conditions = resolve(
            mesh, physics.dirichlet, physics.neumann, physics.robin, physics.periodic, physics.steklov
        )
        self.wave_vector = wave_vector(physics.bloch, mesh, self.conditions.periodic)
        a, rho = (1.0 if given is None else given for given in (physics.diffusion, physics.density))
        self.operator = Operator(
            diffusion=bind(a, mesh, "diffusion", "tensor", positive=True),
            density=bind(rho, mesh, "density", positive=True),
            potential=_optional(physics.potential, mesh, "potential", "scalar"),
            vector_potential=_optional(physics.vector_potential, mesh, "vector potential", "vector"),
            robin=self.conditions.robin,
            steklov=self.conditions.steklov,
        )
        if (A := self.operator.vector_potential) and A.field.degree:  # One that is given by cells jumps everywhere.
            require_periodic(A, mesh, self.conditions.periodic)

    @cached_property
    def numbering(self) -> Unknowns:
        """The unknowns at the wave vector 0."""
        leader = leaders(self.space, self.conditions.periodic) if self.conditions.periodic else None
        unknowns = number_unknowns(self.space.points, fixed_nodes(self.space, self.conditions), leader)
        if not unknowns.size:
            raise InputError("u = 0 at every node, so there are no unknowns; refine the mesh or raise the degree")
        return unknowns

    @cached_property
    def unknowns(self) -> Unknowns:
        if not self.wave_vector.any():
            return self.numbering
        x, numbering = self.space.points, self.numbering
        return replace(numbering, phase=np.exp(1j * (x - x[numbering.nodes[numbering.index]]) @ self.wave_vector))

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.space, self.numbering)

    def assemble(self) -> tuple[csr_array, csr_array]:
        return assemble(self.operator, self.space, self.unknowns, self.pattern)

    def regularity(self) -> Regularity:
        operator, conditions, physics = self.operator, self.conditions, self.physics
        return Regularity(
            stiffness=operator.diffusion,
            coefficients=(operator.density, operator.potential, operator.vector_potential),
            on_boundary=[beta for _, beta in conditions.robin],
            fixed=conditions.dirichlet,
            conditions=[facets for facets, _ in conditions.robin] + list(filter(None, [conditions.steklov])),
            pinned=conditions.pinned,
            markers=markers(self.mesh, physics.dirichlet, physics.neumann, physics.steklov, *(physics.robin or ())),
            periodic=conditions.periodic,
            reflects=operator.vector_potential is None and not operator.diffusion.field.degree,
        )

    def hints(self) -> Hints:
        to_degree = [from_vertices(self.space)] if self.degree > 1 else []
        points = self.space.points.take(self.unknowns.nodes, axis=0)
        diffusion = Operator(self.operator.diffusion, self.operator.density)
        return Hints(
            prolongations=restrict_prolongations(self.unknowns, [*to_degree, *self.prolongations]),
            near_kernel=None if self.unknowns.phase is None else np.exp(1j * points @ self.wave_vector)[:, None],
            laplacian=lambda: assemble(diffusion, self.space, self.unknowns, self.pattern)[0],
            patches=self._patches if needs_patches(self.space) else None,
            points=points,
            assembled=True,
            definite=self.conditions.steklov is None,
        )

    def _patches(self) -> tuple[csr_array, csr_array]:
        periodic = self.conditions.periodic
        return patches(self.space, self.unknowns.nodes, leaders(self.space, periodic) if periodic else None)

    def eigenpairs(self, k: int, options: Options) -> Result:
        if self.sweep is None or self.conditions.steklov or not continues(options):
            return super().eigenpairs(k, options)
        hints = self.sweep.continued(self.hints(), k)
        self.sweep.add(result := solve_pencil(*self.matrices(), k, options, hints), hints)
        return result

    def replaced(self, changes: Mapping[str, Any], *, share: bool = True) -> Self:
        other = super().replaced(changes, share=share)
        if list(changes) == ["bloch"]:
            other.sweep = other._offspring = self._offspring
        return other

    @cached_property
    def _offspring(self) -> BlochSweep:
        """The sweep that starts here. This problem takes no part, so its own solves stay the same to the bit."""
        return BlochSweep()


def _optional(given: Any, mesh: Mesh, name: str, shape: str) -> Coefficient | None:
    return None if given is None else bind(given, mesh, name, shape)

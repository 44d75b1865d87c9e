"""Vibration and buckling of elastic solids."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem.helpers import ddot, div, sym_grad

from femgrass.accuracy.solve import DEFAULT_DEGREE
from femgrass.base.errors import InputError
from femgrass.equations.base import Equation, solver_options
from femgrass.equations.structural import ElasticBody, require_flat_or_solid
from femgrass.fem.assembly.vector import Tensor, assemble_vector, per_component
from femgrass.fem.coefficient import Coefficient, Field
from femgrass.fem.regularity import Regularity, markers
from femgrass.fem.sample import Sample
from femgrass.fem.space import Space, from_vertices, lagrange_space, needs_patches, patches
from femgrass.fem.structural.displacements import Displacements
from femgrass.fem.structural.loads import forces, geometric_stiffness
from femgrass.fem.structural.results import BucklingModes, hooke
from femgrass.fem.structural.rigid import Bodies
from femgrass.fem.structural.shape import BULKY, Shape
from femgrass.fem.structural.supports import supports
from femgrass.fem.unknowns import restrict_prolongations
from femgrass.grassmann.options import Options
from femgrass.linalg.types import Array
from femgrass.mesh.topology import Facets
from femgrass.precondition.hints import Hints
from femgrass.precondition.near_kernel import rigid_motions, rigid_near_kernel
from femgrass.precondition.statics import Statics, factorising_pays


def stiffness(u: Any, v: Any, w: Any) -> Any:
    """The weak form, as scikit-fem would assemble it. The tests hold `Solid.assemble` to it."""
    return 2 * w.mu * ddot(sym_grad(u), sym_grad(v)) + w.lam * div(u) * div(v)


class Elasticity(Equation["Solid"]):
    """−div σ(u) = ω² ρ u in an isotropic solid, which is free where it is not held.

    The constants `young`, `poisson` and `density` are coefficients like those of `Problem`. A `material` (a name, or
    a dict from regions to names) supplies in SI those that are not given. A flat mesh needs a `plane`, "strain" or
    "stress". `fixed` names where u = 0, or maps names to the axes that are held there, as {"rim": "z"} does. `sliding`
    names planes where u·n = 0, such as planes of symmetry. `length_unit` is the mesh's: "m", "cm", "mm", "um" or "in".
    """

    def __init__(
        self,
        mesh: Any,
        *,
        young: Any = None,
        poisson: Any = None,
        density: Any = None,
        material: Any = None,
        plane: str | None = None,
        fixed: Any = None,
        sliding: Any = None,
        length_unit: str | None = None,
        degree: int = DEFAULT_DEGREE,
        refine: int = 0,
    ) -> None:
        constants = {"young": young, "poisson": poisson, "density": density, "material": material, "plane": plane}
        where = {"fixed": fixed, "sliding": sliding, "length_unit": length_unit}
        super().__init__(Solid, mesh=mesh, degree=degree, refine=refine, **constants, **where)

    def buckling(self, k: int = 6, *, loads: Mapping[str, Any], **options: Any) -> BucklingModes:
        """The k least positive factors on `loads` at which the solid buckles. The options are those of `solve`.

        `loads` maps boundaries to tractions: vectors of force per area, which keep their direction.
        """
        return self._discretisation.buckling(k, loads, solver_options(options, ("k", "loads"), self._arguments))


class Solid(ElasticBody):
    """`Elasticity` on one mesh."""

    reusable = dict.fromkeys(("unknowns", "motions", "rigid_modes"), ("fixed", "sliding"))

    def bind(self) -> None:
        mesh, plane = self.mesh, self.physics.plane
        self.components = mesh.dimension
        require_flat_or_solid(mesh)
        if mesh.dimension == 2 and plane not in ("strain", "stress"):
            given = "" if plane is None else f", not {plane!r}"
            raise InputError(f"a flat mesh needs a plane: 'stress' for a thin sheet, 'strain' for a long body{given}")
        if mesh.dimension == 3 and plane is not None:
            raise InputError("a plane is for flat meshes, but this one is a solid")
        self.bind_material(mesh)
        self.supports = supports(mesh, self.physics.fixed, self.physics.sliding)
        self.order = 2 * self.degree + self.material.degree

    @cached_property
    def space(self) -> Space:
        """Elements of degree 1 cannot follow the rotation of a curved cell, so they get straight ones."""
        straighten = self.degree == 1 and self.mesh.midpoints is not None
        return lagrange_space(replace(self.mesh, midpoints=None) if straighten else self.mesh, self.degree)

    @cached_property
    def unknowns(self) -> Displacements:
        return Displacements.of(self.space, self.supports)

    @cached_property
    def motions(self) -> tuple[Bodies, sp.csr_array]:
        bodies = Bodies.of(self.mesh, rigid_motions)
        whole = [
            support.where.dirichlet.cells for support in self.supports if len(support.directions) == self.components
        ]
        return bodies, bodies.free(self.space, self.unknowns.extension, np.concatenate([np.empty(0, int), *whole]))

    def density(self, sample: Sample) -> Array:
        return self.material.density(sample) * self.metres**self.components

    def moduli(self, sample: Sample) -> tuple[Array, Array, Array]:
        lame, shear = (x / self.metres for x in self.material.lame(sample, self.physics.plane == "stress"))
        return lame, shear, lame * (self.physics.plane != "stress")

    def bending_constant(self) -> float:
        speed = np.sqrt(np.median(self.material.young(self.centres) / self.material.density(self.centres)) / 12)
        return self.shape_and_lame[0].thickness * speed / self.metres

    def assemble(self) -> tuple[sp.csr_array, sp.csr_array]:
        d, unknowns = self.components, self.unknowns
        e = np.eye(d)[..., None, None]

        def tensor(sample: Sample) -> Tensor:
            """C_ab = λ e_a e_bᵀ + μ (e_b e_aᵀ + δ_ab I), times what the unit of length leaves of ∇v dx."""
            lame, shear, _ = (x * self.metres ** (d - 1) for x in self.moduli(sample))
            return lambda a, b: lame * (e[a, :, None] * e[b]) + shear * (e[b, :, None] * e[a] + (a == b) * e)

        A, M = assemble_vector(self.space, unknowns.nodes, self.order, tensor, self.density)
        return unknowns.from_nodes(A), unknowns.from_nodes(M)

    def hints(self) -> Hints:
        to_degree = [from_vertices(self.space)] if self.degree > 1 else []
        lifted = map(self.unknowns.lifted, [*to_degree, *self.prolongations])
        nodes = self.unknowns.components.nodes // self.components
        return Hints(
            prolongations=restrict_prolongations(self.unknowns.components, lifted),
            near_kernel=self.unknowns.extension.T @ rigid_near_kernel(self.space.points),
            block_size=self.components if self.unknowns.whole_nodes else 1,
            points=self.space.points[nodes],
            patches=partial(patches, self.space, nodes) if needs_patches(self.space) else None,
            shift=self.first_shift(),
            assembled=True,
        )

    def regularity(self) -> Regularity:
        material, held, fixed = self.material, [support.where for support in self.supports], self.physics.fixed

        def longitudinal(sample: Sample) -> Array:
            """λ + 2μ, but with λ at most 2μ: the modes of a rubber hardly change its volume."""
            lame, shear, _ = self.moduli(sample)
            return (np.minimum(lame, 2 * shear) + 2 * shear) * self.metres ** (self.components - 1)

        return Regularity(
            stiffness=Coefficient("modulus", Field(longitudinal, 0)),
            coefficients=(material.young, material.poisson, material.density),
            fixed=Facets(*map(np.concatenate, zip(*(where.dirichlet for where in held), strict=True))),
            conditions=[where.dirichlet for where in held],
            pinned=[part for where in held for part in where.pinned],
            markers=markers(self.mesh, list(fixed) if isinstance(fixed, dict) else fixed, self.physics.sliding),
            exponent_share=0.7,  # 0.54 for 2/3 in a re-entrant corner; 0.71 for 1 at a fixed face's rim.
        )

    def geometric_stiffness(self, load: Any, options: Options) -> sp.csr_array:
        """Even a pull compresses something beside a fixed face, and would buckle that at an absurd strain."""
        d, space, unknowns = self.components, self.space, self.unknowns
        statics = Statics(self.matrices()[0], self.hints(), exact=options.preconditioner == "exact")
        f = unknowns.extension.T @ forces(space, load).ravel() * self.metres ** (d - 1)
        u = (unknowns.extension @ statics.solve(f)).reshape(-1, d)
        strains = []

        def stress(sample: Sample) -> Array:
            gradient = sample.gradient(space.element, u[space.cell_nodes[sample.cells]].T)
            strain = (gradient + gradient.swapaxes(0, 1)) / (2 * self.metres)
            strains.append(((strain**2).sum(axis=(0, 1)) * sample.dx).sum())
            return hooke(gradient, *self.moduli(sample)[:2]) * self.metres ** (d - 2)

        order = 3 * self.degree - 3 * space.element.kind.simplex + self.material.degree
        G = unknowns.from_nodes(per_component(geometric_stiffness(space, unknowns.nodes, order, stress), d))
        if statics.stays_definite(-G / np.sqrt(sum(strains) / self.mesh.measure)):
            raise InputError("the load causes no buckling: the solid is still stable at a mean strain of 100%")
        return G

    def suited(self, options: Options) -> Options:
        shape, lame = self.shape_and_lame
        iterations = shape.multigrid_iterations(lame)
        if options.preconditioner is not None or (options.named_method and iterations < BULKY):
            return options  # A method that is asked for by name keeps one kind of B on every mesh.
        iterations *= max(self.degree / 2, 1)  # At higher degrees they are more, or with patches dearer.
        return replace(options, preconditioner="exact") if factorising_pays(self.matrices()[0], iterations) else options

    def cautions(self, refine: int = 0) -> list[str]:
        """After so many more refinements."""
        shape, lame = self.shape_and_lame
        shape = replace(shape, cell_length=shape.cell_length / 2**refine)
        pinned = any(not len(part.facets) for support in self.supports for part in support.where.pinned)
        point = "a solid that is fixed at single points or edges has no converged answer: it softens as cells shrink"
        return shape.locking(self.degree, lame) + [point] * pinned

    @cached_property
    def shape_and_lame(self) -> tuple[Shape, float]:
        """The shape, and the greatest λ/μ."""
        lame, shear, _ = self.moduli(self.centres)
        return Shape.of(self.mesh), float((lame / shear).max())

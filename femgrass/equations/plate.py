"""Vibration and buckling of thin plates."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from skfem.helpers import dd, ddot, trace

from femgrass.base.errors import InputError
from femgrass.equations.base import Equation, solver_options
from femgrass.equations.structural import ElasticBody, require_flat_or_solid
from femgrass.fem.assembly import terms
from femgrass.fem.assembly.bending import assemble_bending
from femgrass.fem.assembly.vector import assemble_scalar
from femgrass.fem.boundary import Conditions, essential, fixed_nodes
from femgrass.fem.coefficient import bind
from femgrass.fem.sample import Sample
from femgrass.fem.space import Space, lagrange_space
from femgrass.fem.structural.loads import geometric_stiffness, membrane_stress
from femgrass.fem.structural.outline import rounded, shallow_corners, singular_corners
from femgrass.fem.structural.results import BucklingModes
from femgrass.fem.structural.rigid import Bodies
from femgrass.fem.unknowns import Unknowns, number_unknowns
from femgrass.grassmann.options import Options
from femgrass.linalg.types import Array
from femgrass.mesh.grade import grade
from femgrass.mesh.mesh import Mesh
from femgrass.precondition.factorisation import exact_inverse
from femgrass.precondition.hints import Hints

# Layers of cells in a singular corner, each so many times as thick as the last. The error of a supported L-shape falls
# only as h^(2/3); on 24 triangles they take it from 9% to 0.7%, and more layers gain nothing.
_LAYERS, _RATIO = 8, 0.4


def stiffness(u: Any, v: Any, w: Any) -> Any:
    """The weak form, as scikit-fem would assemble it. The tests hold `KirchhoffPlate.assemble` to it."""
    return w.D * ((1 - w.nu) * ddot(dd(u), dd(v)) + w.nu * trace(dd(u)) * trace(dd(v)))


class Plate(Equation["KirchhoffPlate"]):
    """D Δ²w = ω² ρ t w, with D = E t³ / (12(1 − ν²)): a Kirchhoff plate, whose edges are free where they are not held.

    The material is given as for `Elasticity`, and the `thickness` t is a coefficient too. `clamped` names the lines
    where w = ∂w/∂n = 0, and `supported` the lines or points where only w = 0. `length_unit` is that of the mesh and of
    the thickness.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        young: Any = None,
        poisson: Any = None,
        density: Any = None,
        material: Any = None,
        thickness: Any = None,
        clamped: Any = None,
        supported: Any = None,
        length_unit: str | None = None,
        degree: int = 4,
        refine: int = 0,
    ) -> None:
        constants = {"young": young, "poisson": poisson, "density": density, "material": material}
        shape = {"thickness": thickness, "clamped": clamped, "supported": supported, "length_unit": length_unit}
        super().__init__(KirchhoffPlate, mesh=mesh, degree=degree, refine=refine, **constants, **shape)

    def replace(self, **changes: Any) -> Self:
        """The problem with other arguments. Which edges are bent into arcs depends on the supports."""
        anew = {} if changes.keys().isdisjoint({"clamped", "supported"}) else {"mesh": self._arguments["mesh"]}
        return super().replace(**anew | changes)

    def buckling(self, k: int = 6, *, stress: Any, **options: Any) -> BucklingModes:
        """The k least positive factors on `stress` at which the plate buckles. The options are those of `solve`.

        `stress` is the force per length in the plate's plane: a symmetric 2 × 2 matrix, negative in compression.
        """
        return self._discretisation.buckling(k, stress, solver_options(options, ("k", "stress"), self._arguments))


class KirchhoffPlate(ElasticBody):
    """`Plate` on one mesh."""

    reusable = dict.fromkeys(("unknowns", "motions", "rigid_modes"), ())  # Other supports start from the mesh again.

    @classmethod
    def of(cls, **arguments: Any) -> Self:
        plate = super().of(**arguments)
        mesh = rounded(plate.mesh, plate.held_on(plate.mesh)[1].dirichlet)
        return plate if mesh is plate.mesh else super().of(**arguments | {"mesh": mesh})

    def bind(self) -> None:
        mesh, physics = self.mesh, self.physics
        require_flat_or_solid(mesh)
        if mesh.dimension == 3:
            raise InputError("a plate needs a flat mesh of its middle plane, but this one is a solid; use elasticity")
        if self.degree < 2:
            raise InputError("a plate needs elements of degree 2 or more, which can bend")
        if physics.thickness is None:
            raise InputError("a plate needs a thickness")
        self.clamped, self.supported = self.held_on(mesh)
        self.corners = singular_corners(mesh, self.clamped.dirichlet, self.supported.dirichlet)
        if self.corners.any() and mesh.kind == "triangle":
            mesh = grade(mesh, _LAYERS * self.corners, _RATIO).mesh
            self.clamped, self.supported = self.held_on(mesh)
        self.thickness = bind(physics.thickness, mesh, "thickness", positive=True)
        self.bind_material(mesh)
        self.order = 2 * self.degree + min(2, self.material.degree + int(min(2, 3 * self.thickness.field.degree)))

    def held_on(self, mesh: Mesh) -> list[Conditions]:
        """Where the plate is clamped, and where it is supported."""
        given = {"clamped": self.physics.clamped, "supported": self.physics.supported}
        return essential(mesh, given, pinning=["supported"])

    @cached_property
    def space(self) -> Space:
        """On the mesh with its layers."""
        return lagrange_space(self.centres.mesh, self.degree)

    @cached_property
    def unknowns(self) -> Unknowns:
        fixed = fixed_nodes(self.space, self.clamped) | fixed_nodes(self.space, self.supported)
        return number_unknowns(self.space.points, fixed)

    @cached_property
    def motions(self) -> tuple[Bodies, sp.csr_array]:
        def tilts(x: Array) -> Array:
            return np.column_stack([np.ones(len(x)), x[:, 1], -x[:, 0]])[:, None]

        bodies = Bodies.of(self.space.mesh, tilts)
        return bodies, bodies.free(self.space, self.unknowns.extension, self.clamped.dirichlet.cells)

    def density(self, sample: Sample) -> Array:
        return self.material.density(sample) * self.thickness(sample) * self.metres**3

    def moduli(self, sample: Sample) -> tuple[Array, Array, Array]:
        lame, shear = (-x * self.thickness(sample) / 2 / self.metres for x in self.material.lame(sample, True))
        return lame, shear, np.zeros((1, 1))

    def rigidity(self, sample: Sample) -> tuple[Array, Array]:
        """D, for second derivatives and areas in the mesh's unit; and ν."""
        sample = sample.inset()
        nu = self.material.ratio(sample)
        return self.material.young(sample) * self.thickness(sample) ** 3 * self.metres / (12 * (1 - nu**2)), nu

    def bending_constant(self) -> float:
        return np.sqrt(np.median(self.rigidity(self.centres)[0] / self.density(self.centres)))

    def assemble(self) -> tuple[sp.csr_array, sp.csr_array]:
        space = self.space
        A = assemble_bending(space, self.rigidity, self.clamped.dirichlet, self.order)
        M = assemble_scalar(
            space, self.unknowns, self.order, lambda at: terms.mass(space.element, at, self.density(at))
        )
        return self.unknowns.restrict(A), M

    def hints(self) -> Hints:
        points = self.space.points[self.unknowns.nodes]
        return Hints(points=points, inverse=exact_inverse, shift=self.first_shift(), assembled=True)

    def geometric_stiffness(self, load: Any, options: Options) -> sp.csr_array:
        return geometric_stiffness(self.space, self.unknowns, self.order, membrane_stress(load, self.space.mesh))

    def cautions(self) -> list[str]:
        slow = "the moments are unbounded in some corners, so convergence is slow; triangles would be graded there"
        ungraded = bool(self.corners.any()) and self.mesh.kind != "triangle"
        return shallow_corners(self.space.mesh, self.supported.dirichlet) + [slow] * ungraded

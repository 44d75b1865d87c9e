"""What solids and plates do alike: materials, units, exact rigid-body modes, effective masses and buckling."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError, warn
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.fem.structural.effective_mass import inertia
from femgrass.fem.structural.materials import Material, metres
from femgrass.fem.structural.results import BucklingModes, Vibrations
from femgrass.fem.structural.rigid import Bodies, Total, with_rigid_modes
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.spectrum.prepare import require_request
from femgrass.spectrum.questions import solve_pencil
from femgrass.spectrum.reciprocal import TooFewModesError

_FREE_BEAM = 22.37  # ω L² / √(D / ρt) of its first mode of bending.


class ElasticBody(Discretisation):
    """A solid or a plate on one mesh. The mesh keeps its own unit of length, and the matrices are in SI."""

    def bind_material(self, mesh: Mesh) -> None:
        """Bind the constants and the unit, and check them in every cell."""
        if self.physics.length_unit is None and mesh.cad is not None:
            self.physics.length_unit = mesh.cad.unit
        self.material, self.metres = Material.of(self.physics, mesh), metres(self.physics.length_unit)
        if mesh.cad and mesh.cad.unit and self.metres != metres(mesh.cad.unit) and not self.prolongations:
            warn(
                f"the model was converted from its file's unit to {mesh.cad.unit}, so the length unit "
                f"{self.physics.length_unit} makes it {self.metres / metres(mesh.cad.unit):g} times as large as the "
                "file says; leave that out unless the file is wrong"
            )
        self.centres = Sample(mesh, np.arange(len(mesh.cells)), points_only(KINDS[mesh.kind].corners.mean(0)[:, None]))
        self.density(self.centres)
        self.moduli(self.centres)

    @abstractmethod
    def density(self, sample: Sample) -> Array:
        """Kilograms in each unit of the mesh's volume or area."""

    @abstractmethod
    def moduli(self, sample: Sample) -> tuple[Array, Array, Array]:
        """λ, μ and λ_z, which give the stress in pascals from derivatives in the mesh's unit: see `StructuralModes`."""

    @cached_property
    @abstractmethod
    def motions(self) -> tuple[Bodies, sp.csr_array]:
        """The rigid bodies, and the combinations of their motions that the supports allow."""

    @abstractmethod
    def geometric_stiffness(self, load: Any, options: Options) -> sp.csr_array:
        """G, the stiffness that this load takes away."""

    @abstractmethod
    def cautions(self) -> list[str]:
        """Why these elements may be far from the equation."""

    @abstractmethod
    def bending_constant(self) -> float:
        """A typical √(D / ρt), or t √(E / 12ρ), with lengths in the mesh's unit."""

    def suited(self, options: Options) -> Options:
        """The options, with a preconditioner that suits the body if they leave that open."""
        return options

    @cached_property
    def rigid_modes(self) -> sp.csc_array:
        """A basis of the kernel of A."""
        bodies, free = self.motions
        if not free.shape[1]:
            return sp.csc_array((self.unknowns.size, 0))
        return sp.csc_array(self.unknowns.extension.T @ (bodies.on(self.space) @ free))

    def first_shift(self) -> float | None:
        """For a body that is not held, about the first eigenvalue after its rigid modes: that of a free beam."""
        bodies, free = self.motions
        return (_FREE_BEAM * self.bending_constant() / bodies.sizes.max() ** 2) ** 2 if free.shape[1] else None

    def eigenvalue_at(self, hertz: float) -> float:
        return 2 * np.pi * hertz * abs(2 * np.pi * hertz)

    def eigenpairs(self, k: int, options: Options) -> Result:
        if options.target is not None and options.target <= 0:  # No eigenvalue lies below 0.
            options = replace(options, target=None)
        if options.interval is not None and options.interval[0] == 0 and (shift := self.first_shift()):
            options = replace(options, interval=(-shift, options.interval[1]))  # Rounding puts zeros on either side.

        def solve() -> Result:
            return solve_pencil(*self.matrices(), k, self.suited(options), self.hints())

        cautions = announced(self.cautions())
        return noting(cautions, with_rigid_modes(solve, self.rigid_modes, self.matrices()[1], k, options))

    def modes(self, result: Result, total: Total = np.asarray) -> Vibrations:
        fields = self._fields(result)
        return Vibrations(**fields, **inertia(self.space, fields["modes"], self.density, self.metres, total))

    def buckling(self, k: int, load: Any, options: Options) -> BucklingModes:
        """The k least positive λ with A x = λ G x."""
        require_request(self.unknowns.size, k, options)
        self.require_room(k=k)
        if count := self.rigid_modes.shape[1]:
            raise InputError(f"buckling needs a structure that is held, but this one has rigid motions ({count})")
        cautions, options = announced(self.cautions()), self.suited(options)
        A, G = self.matrices()[0], self.geometric_stiffness(load, options)
        hints = replace(self.hints(), definite=False)
        try:
            result = noting(cautions, solve_pencil(A, G, k, options, hints))
        except TooFewModesError:
            found = f"fewer than {k} modes of" if k > 1 else "no"
            raise InputError(f"the load causes {found} buckling on this mesh: too little of it is compressed") from None
        return BucklingModes(**self._fields(result))

    def _fields(self, result: Result) -> dict[str, Any]:
        """Those of `StructuralModes`."""
        nodes = replace(self.centres, rule=points_only(self.space.element.nodes.T)).inset()
        return fields_of(super().modes(result)) | {"moduli": np.array(np.broadcast_arrays(*self.moduli(nodes)))}


def announced(cautions: list[str]) -> list[str]:
    """Warn of these, before time is spent."""
    for caution in cautions:
        warn(caution)
    return cautions


def noting(cautions: list[str], result: Result) -> Result:
    """The result with these among its warnings."""
    return replace(result, warnings=(*cautions, *result.warnings))


def require_flat_or_solid(mesh: Mesh) -> None:
    """Refuse curves, and surfaces in space."""
    if mesh.dimension == 1:
        raise InputError("this is a mesh of lines, but beams and trusses are not supported; mesh the body's volume")
    if mesh.points.shape[1] > mesh.dimension:
        raise InputError(
            "this is a surface in space, but shells are not supported; mesh the body's volume, or if it is flat lay it "
            "in the plane z = 0"
        )

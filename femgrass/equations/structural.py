"""What solids and plates do alike: materials, units, exact rigid-body modes, effective masses and buckling."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError, warn
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.fem.structural.inertia import inertia
from femgrass.fem.structural.materials import Material, metres
from femgrass.fem.structural.results import BucklingModes, Vibrations
from femgrass.fem.structural.rigid import at_rest, orthonormal, with_exact_zeros
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.spectrum.lowest import require_request
from femgrass.spectrum.questions import solve_pencil


class ElasticBody(Discretisation):
    """A solid or a plate on one mesh. The mesh keeps its own unit of length, and the matrices are in SI."""

    def bind_material(self, mesh: Mesh) -> None:
        """Bind the constants and the unit, and check them in every cell."""
        self.material, self.metres = Material.of(self.physics, mesh), metres(self.physics.length_unit)
        self.centres = Sample(mesh, np.arange(len(mesh.cells)), points_only(KINDS[mesh.kind].corners.mean(0)[:, None]))
        self.density(self.centres), self.moduli(self.centres)

    @abstractmethod
    def density(self, sample: Sample) -> Array:
        """Kilograms in each unit of the mesh's volume or area."""

    @abstractmethod
    def moduli(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Those of `StructuralModes`."""

    @cached_property
    @abstractmethod
    def rigid_modes(self) -> sp.csc_array:
        """A basis of the kernel of A."""

    @abstractmethod
    def cautions(self) -> list[str]:
        """Why these elements may be far from the equation."""

    def suited(self, options: Options) -> Options:
        """The options, with a preconditioner that suits the body if they leave that open."""
        return options

    def eigenvalue_at(self, hertz: float) -> float:
        return 2 * np.pi * hertz * abs(2 * np.pi * hertz)

    def eigenpairs(self, k: int, options: Options) -> Result:
        """A solver finds rigid modes only to rounding, which in a thin body may be a fair part of a frequency."""
        for caution in self.cautions():
            warn(caution)
        (A, M), rigid = self.matrices(), self.rigid_modes
        if k <= rigid.shape[1] and options.which == "lowest" and not options.interior:
            return at_rest(orthonormal(rigid[:, :k], M), options)
        result = solve_pencil(A, M, k, self.suited(options), self.structure())
        return with_exact_zeros(result, Z := orthonormal(rigid, M), M @ Z) if rigid.shape[1] else result

    def modes(self, result: Result, total: Callable[[Array], Array] = np.asarray) -> Vibrations:
        """`total` sums over ranks, if this is one piece of a body."""
        fields = self._fields(result)
        return Vibrations(**fields, **inertia(self.space, fields["modes"], self.density, self.metres, total))

    def buckling(self, k: int, load: Any, options: Options) -> BucklingModes:
        """The k least positive λ with A x = λ G x."""
        require_request(self.unknowns.size, k, options)
        self.require_room(k=k)
        if count := self.rigid_modes.shape[1]:
            raise InputError(
                f"buckling needs a structure that is held, but its supports leave it rigid motions ({count})"
            )
        for caution in self.cautions():
            warn(caution)
        options = self.suited(options)
        G = self.geometric_stiffness(load, options)
        return BucklingModes(**self._fields(solve_pencil(self.matrices()[0], G, k, options, self.structure())))

    @abstractmethod
    def geometric_stiffness(self, load: Any, options: Options) -> sp.csr_array:
        """G, the stiffness that this load takes away."""

    def _fields(self, result: Result) -> dict[str, Any]:
        """Those of `StructuralModes`."""
        modes = super().modes(replace(result, warnings=(*self.cautions(), *result.warnings)))
        nodes = replace(self.centres, rule=points_only(self.space.element.nodes.T)).inset()
        return fields_of(modes) | {"moduli": np.array(np.broadcast_arrays(*self.moduli(nodes)))}


def require_flat_or_solid(mesh: Mesh) -> None:
    """Refuse curves, and surfaces in space."""
    if mesh.dimension == 1:
        raise InputError("this is a mesh of lines, but beams and trusses are not supported; mesh the body's volume")
    if mesh.points.shape[1] > mesh.dimension:
        raise InputError(
            "this is a surface in space, but shells are not supported; mesh the body's volume, or if it is flat lay it "
            "in the plane z = 0"
        )

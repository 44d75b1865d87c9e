"""What an equation tells `accuracy` about the smoothness of its modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from femgrass.fem.boundary import split_names
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh, Part
from femgrass.mesh.topology import Facets


@dataclass(frozen=True, eq=False, kw_only=True)
class Regularity:
    """Modes are singular where the boundary, its conditions or the interfaces between materials have corners."""

    stiffness: Coefficient
    """The a of the operator −div(a ∇u) whose singularities are most like the equation's."""
    coefficients: Sequence[Coefficient | None] = ()
    """The others."""
    on_boundary: Sequence[Coefficient] = ()
    """Those of the boundary conditions."""
    fixed: Facets
    """Where that operator has u = 0."""
    conditions: Sequence[Facets] = ()
    """The facets of each condition that is neither that one nor the natural one."""
    pinned: Sequence[Part] = ()
    """The parts that are held, for their single edges and vertices."""
    markers: Sequence[Callable[[Array], Any]] = ()
    """The user's functions that mark parts of the boundary."""
    periodic: Sequence[tuple[str, Facets, Facets]] = ()
    reflects: bool = False
    """Whether a mode's mirror image in a flat wall continues it. Then it is smooth in corners of π/n."""
    exponent_share: float = 1.0
    """The least ratio of the equation's singular exponents to that operator's."""
    finest: float = 0
    """The smallest cell, as a share of the mesh's width, on which the matrices keep enough digits."""
    energy_fields: Callable[[Array, Array, Sample], Array] | None = None
    """(eigenvalues, coefficients of all basis functions, sample) ↦ fields (mode, component, point, cell), polynomials
    of one degree less than the elements', whose squared norm is the energy. The default is √a ∇u, for
    unknowns that are values at nodes."""

    @property
    def every_coefficient(self) -> list[Coefficient]:
        return [self.stiffness, *filter(None, self.coefficients), *self.on_boundary]


def markers(mesh: Mesh, *given: Any) -> list[Callable[[Array], Any]]:
    """The functions among these descriptions of boundaries."""
    return [where for where in split_names(given, mesh.parts) if callable(where)]

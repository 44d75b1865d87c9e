"""The public door to Maxwell's equations."""

from typing import Any

from femgrass.accuracy.solve import DEFAULT_DEGREE
from femgrass.equations.base import Equation, solver_options
from femgrass.equations.maxwell.cavity import Cavity
from femgrass.equations.maxwell.guided import GuidedModes, guided_modes


class Maxwell(Equation[Cavity]):
    """curl(μ⁻¹ curl E) = k₀² ε E on triangles or tetrahedra, with Nédélec elements of `degree`.

    The relative `permittivity` ε and `permeability` μ are real and positive coefficients like those of `Problem`:
    scalars, diagonals or matrices. `conductor` names where n × E = 0, and the rest of the boundary is a magnetic wall.
    `periodic` and `bloch` are as for `Problem`. On a flat mesh `solve` finds the modes whose E lies in the plane.

    The eigenvalues are k₀². Gradients and electrostatic fields are never among the modes.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        permittivity: Any = 1,
        permeability: Any = 1,
        conductor: Any = "all",
        degree: int = DEFAULT_DEGREE,
        refine: int = 0,
        periodic: Any = None,
        bloch: Any = None,
    ) -> None:
        super().__init__(
            Cavity,
            mesh=mesh,
            permittivity=permittivity,
            permeability=permeability,
            conductor=conductor,
            degree=degree,
            refine=refine,
            periodic=periodic,
            bloch=bloch,
        )

    def guided(self, k: int = 6, *, wavelength: float, **options: Any) -> GuidedModes:
        """The k modes of largest effective index that travel along z through this cross-section.

        The `wavelength` is that in vacuum, in the mesh's unit. If fewer than k modes propagate, a warning says so.
        """
        settings = solver_options(options, ("k", "wavelength"), self._arguments)
        return guided_modes(self._discretisation, k, wavelength, settings)

"""The scalar equation: membranes, sound, heat and Schrödinger's."""

from typing import Any

from femgrass.accuracy.solve import solve
from femgrass.equations.base import Equation, solver_options
from femgrass.fem.modes import Modes
from femgrass.fem.scalar import ScalarDiscretisation


class Problem(Equation[ScalarDiscretisation]):
    """−div(a ∇u) + V u = λ ρ u on a mesh, with Lagrange elements of `degree` after `refine` uniform refinements.

    The coefficients are `diffusion` a (a positive scalar, diagonal or matrix), `potential` V and `density` ρ. With a
    `vector_potential` A, ∇ becomes ∇ − iA. Each is a number, a formula, the name of a field of the mesh, a function
    of x (coordinate, point), a list of these, or a dict from region names to these.

    By default u = 0 on the whole boundary. `dirichlet` names where it is, and leaves the rest Neumann; `neumann`
    leaves the rest Dirichlet. `robin` maps names to β in a ∂u/∂n + β u = 0. `periodic` lists axes ("x,y") or pairs of
    names, and the wave vector `bloch` makes it u(x + t) = exp(i k·t) u(x). The name "all" takes whatever of the
    boundary no other name does.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        degree: int = 2,
        refine: int = 0,
        potential: Any = None,
        diffusion: Any = None,
        density: Any = None,
        vector_potential: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        robin: Any = None,
        periodic: Any = None,
        bloch: Any = None,
    ) -> None:
        super().__init__(
            ScalarDiscretisation,
            mesh=mesh,
            degree=degree,
            refine=refine,
            potential=potential,
            diffusion=diffusion,
            density=density,
            vector_potential=vector_potential,
            dirichlet=dirichlet,
            neumann=neumann,
            robin=robin,
            periodic=periodic,
            bloch=bloch,
        )

    def solve(
        self,
        k: int = 6,
        *,
        accuracy: float | None = None,
        max_dofs: int | None = None,
        bounds: bool = False,
        **options: Any,
    ) -> Modes:
        """The k lowest eigenpairs. The other options are those of `eigensolve`.

        With `accuracy` the mesh is refined adaptively until each of the result's `error_estimates`, which are relative,
        is below it, or until it would have more than `max_dofs` unknowns (2,000,000). With `bounds` the result's
        `lower_bounds` and `upper_bounds` enclose the equation's own eigenvalues.
        """
        settings = solver_options(options, ("k", "accuracy", "max_dofs", "bounds"), self._arguments)
        return solve(self._discretisation, self._unrefined, k, settings, accuracy, max_dofs, bounds)

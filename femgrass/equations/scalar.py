"""The scalar equation: membranes, sound, heat and Schrödinger's."""

from typing import Any

import skfem
from skfem.helpers import dot, grad, mul

from femgrass.accuracy.solve import DEFAULT_DEGREE, solve
from femgrass.equations.base import Equation, solver_options
from femgrass.fem.modes import Modes
from femgrass.fem.scalar import ScalarDiscretisation

# These forms define the matrices. `fem/assembly/scalar.py` gives the same ones faster, and a test holds it to them.


@skfem.BilinearForm(dtype=complex)
def stiffness(u: Any, v: Any, w: Any) -> Any:
    """∫ a (∇ − iA)u · (∇ + iA)v + V u v, with a as a matrix."""
    return dot(mul(w.a, grad(u) - 1j * w.A * u), grad(v) + 1j * w.A * v) + w.V * u * v


@skfem.BilinearForm
def mass(u: Any, v: Any, w: Any) -> Any:
    """∫ ρ u v on the cells or on Steklov facets. With β for ρ, on Robin facets, it adds to the stiffness."""
    return w.rho * u * v


class Problem(Equation[ScalarDiscretisation]):
    """−div(a ∇u) + V u = λ ρ u on a mesh, with Lagrange elements of `degree` after `refine` uniform refinements.

    The coefficients are `diffusion` a (a positive scalar, diagonal or matrix), `potential` V and `density` ρ. With a
    `vector_potential` A, ∇ becomes ∇ − iA. Each is a number, a formula, the name of a field of the mesh, a function
    of x (coordinate, point), a list of these, or a dict from region names to these.

    By default u = 0 on the whole boundary. `dirichlet` names where it is, and leaves the rest Neumann; `neumann`
    leaves the rest Dirichlet. `robin` maps names to β in a ∂u/∂n + β u = 0. `periodic` lists axes ("x,y") or pairs of
    names, and the wave vector `bloch` makes it u(x + t) = exp(i k·t) u(x). The name "all" takes whatever of the
    boundary no other name does. `steklov` moves the mass to the named facets, where a ∂u/∂n = λ ρ u, and leaves the
    rest Neumann.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        degree: int = DEFAULT_DEGREE,
        refine: int = 0,
        potential: Any = None,
        diffusion: Any = None,
        density: Any = None,
        vector_potential: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        robin: Any = None,
        steklov: Any = None,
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
            steklov=steklov,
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

        With `accuracy` the mesh is refined, and the degree raised unless one was given, until each of the result's
        relative `error_estimates` is below it, or until there would be more than `max_dofs` unknowns (2,000,000). With
        `bounds` the result's `lower_bounds` and `upper_bounds` enclose the equation's own eigenvalues.
        """
        settings = solver_options(options, ("k", "accuracy", "max_dofs", "bounds"), self._arguments)
        return solve(self._discretisation, self._unrefined, k, settings, accuracy, max_dofs, bounds)

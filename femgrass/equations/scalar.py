"""The public door to eigenproblems on a mesh."""

from inspect import signature
from typing import Any

from scipy.sparse import csr_array

from femgrass.accuracy.solve import solve
from femgrass.fem.discretisation import Discretisation, Physics
from femgrass.fem.keywords import solver_options
from femgrass.fem.modes import Modes
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh


class Problem:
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
        physics = Physics(
            potential=potential,
            diffusion=1.0 if diffusion is None else diffusion,
            density=1.0 if density is None else density,
            vector_potential=vector_potential,
            dirichlet=dirichlet,
            neumann=neumann,
            robin=robin,
            periodic=periodic,
            bloch=bloch,
        )
        self.__setstate__((physics, load_mesh(mesh), degree, refine))

    @property
    def mesh(self) -> Mesh:
        """The mesh after refinement."""
        return self._discretisation.mesh

    @property
    def degree(self) -> int:
        return self._discretisation.degree

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return self._discretisation.unknowns.size

    def matrices(self) -> tuple[csr_array, csr_array]:
        """A and M on the unknowns, newly assembled."""
        A, M = self._discretisation.matrices()
        M.indices, M.indptr = M.indices.copy(), M.indptr.copy()  # The user may change either in place.
        return A, M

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
        settings = solver_options(options, ("k", "accuracy", "max_dofs", "bounds"), signature(Problem).parameters)
        return solve(self._discretisation, self._unrefined, k, settings, accuracy, max_dofs, bounds)

    def refined(self, times: int = 1) -> "Problem":
        """The same problem with every edge halved so many times."""
        finer = object.__new__(type(self))
        vars(finer).update(vars(self), _discretisation=self._discretisation.refined(times))
        return finer

    def __getstate__(self) -> tuple[Physics, Mesh, int, int]:
        """Bound coefficients cannot be pickled, so they are bound again."""
        return self._unrefined.physics, self._unrefined.mesh, self.degree, len(self._discretisation.prolongations)

    def __setstate__(self, state: tuple[Physics, Mesh, int, int]) -> None:
        physics, mesh, degree, refine = state
        self._unrefined = Discretisation(physics, mesh, degree)
        self._discretisation = self._unrefined.refined(refine)

    def __repr__(self) -> str:
        return f"<Problem of degree {self.degree} on {self.mesh!r}>"


def discretisation_of(problem: Problem) -> Discretisation:
    """What lies behind a problem, for the layers above."""
    return problem._discretisation

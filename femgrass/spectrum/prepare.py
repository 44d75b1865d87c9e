"""The entry of every linear solve: check the request, and bring the pencil into the form that the solver works on."""

from dataclasses import replace

import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.grassmann.accelerated.lobpcg import block_width
from femgrass.grassmann.options import Options, require_count
from femgrass.linalg.definite import is_definite
from femgrass.linalg.operator import is_large
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, has_entries
from femgrass.linalg.types import Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.constraints.pencil import constrained, require_modes
from femgrass.spectrum.coordinates import Coordinates, equilibration, locality_order
from femgrass.spectrum.reciprocal import reciprocal_solver
from femgrass.spectrum.solver import Solver


def prepare(A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> tuple[Solver, Coordinates]:
    """The solver with its preconditioner built, and the unknowns that it works in."""
    pencil, coordinates, options, hints = arranged(A, M, options, hints)
    require_modes(pencil := constrained(pencil, options, hints, coordinates), k)
    # Our own mass on a boundary serves as a metric while it has room for the three blocks of LOBPCG, and to spare.
    ample = not hints.assembled or (pencil.masses > 0).sum() >= min(pencil.size, 4 * block_width(k, pencil.size))
    return (Solver if hints.definite and ample else reciprocal_solver)(pencil, k, options, hints), coordinates


def arranged(A: Matrix, M: Matrix, options: Options, hints: Hints) -> tuple[Pencil, Coordinates, Options, Hints]:
    """The pencil in the solver's unknowns, these, and the options and hints that go with them."""
    A, M = (csr(S) if sp.issparse(S) else S for S in (A, M))
    if hints.assembled:
        return Pencil(A, M), Coordinates(), options, hints
    if not has_entries(A, M):
        return Pencil(A, M), Coordinates(), options, replace(hints, definite=hints.definite and is_definite(M))

    ours = isinstance(options.preconditioner, str | None)  # A user's preconditioner expects the user's order.
    order = locality_order(A, hints.block_size) if ours and is_large(A) else None
    coordinates = Coordinates(equilibration(A, M), order)
    pencil = Pencil(*coordinates.matrices(A, M))
    # The test is quicker in the new order, but it knows the constant vector in the user's units.
    definite = hints.definite and is_definite(pencil.M.matrix if coordinates.units is None else M)
    options = replace(options, preconditioner=coordinates.preconditioner(options.preconditioner))
    return pencil, coordinates, options, coordinates.hints(replace(hints, definite=definite))


def require_request(n: int, k: int, options: Options, share: float = 1) -> None:
    """Refuse a request that no matrices of size n could meet, with this share of their rows on this machine."""
    require_count("k", k, 1)
    k = k if options.interval is None else 1  # An interval decides the number itself.
    if k > n:
        raise InputError(f"k = {k} is too large: there are only {n} unknowns")
    if options.method == "scf":
        raise InputError("scf is for nonlinear energies; a linear problem takes lobpcg or a gradient method")
    require_memory(share * solver_memory(n, k), f"finding {k} modes of {n:,} unknowns")


def solver_memory(n: float, k: int) -> float:
    """Bytes for the seven blocks of the default method and for its Rayleigh-Ritz step, without the matrices."""
    width = block_width(k, int(n))
    return 8 * (7 * n * width + 8 * min(3 * width, n) ** 2)

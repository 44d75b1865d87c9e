"""One linear solve: the pencil with its preconditioner, and the runs that can be made on them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from numbers import Real

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.lobpcg import lobpcg
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.loop import run
from femgrass.grassmann.methods import iterates
from femgrass.grassmann.objective import Iterate, Objective
from femgrass.grassmann.options import ALGORITHMS, Options
from femgrass.grassmann.result import Result
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, shifted
from femgrass.linalg.types import Array
from femgrass.precondition.choices import family, fixed, has_entries
from femgrass.precondition.multigrid import multigrid
from femgrass.precondition.shift import ShiftedPreconditioner
from femgrass.precondition.structure import Structure
from femgrass.spectrum.start import block_start, noise, ritz_space, smooth_start

_PILOT_TOL = 2e-2
_LANCZOS_STEPS = 20


class Solver:
    """The search for the k lowest modes of a pencil.

    LOBPCG finds its shift as it goes. The paper's methods need B fixed, so a short pilot run of LOBPCG finds the shift
    for them; they do not start from its vectors. `B` is the method's preconditioner, `helper` that of such side runs.
    """

    def __init__(self, pencil: Pencil, k: int, options: Options, structure: Structure) -> None:
        self.pencil, self.k, self.options, self.structure = pencil, k, options, structure
        self.method = options.method or ("lobpcg" if options.step is None else ALGORITHMS[0])
        self.rng = np.random.default_rng([options.seed, pencil.metric.ranks.index])
        self.next_eigenvalue = np.inf  # An upper bound of λ(k+1) from the last run of LOBPCG.
        self.explored = False  # Whether the last side run converged.
        self.guarded = False  # Whether the method's last run had a random guard to spare, for a mode that it missed.
        self._choice = options.preconditioner if isinstance(options.preconditioner, str) else None
        if self._choice == "laplacian" and structure.laplacian is None:
            raise InputError("the laplacian preconditioner needs a Problem; bare matrices do not say what −Δ is")
        wanted = family(
            pencil, structure, options.preconditioner, options.method if options.step is None else self.method
        )
        if self.method == "lobpcg" and self._choice != "laplacian":
            self.B = self.helper = ShiftedPreconditioner(pencil, wanted)
            return
        control = self._choice in ("jacobi", "none") and has_entries(pencil)
        helping = family(pencil, structure, "multigrid", None) if control else wanted
        self.helper = ShiftedPreconditioner(pencil, helping, pilot=True)
        pilot = self.explore(None, _PILOT_TOL, 300)
        self.helper.settle(pilot, k)
        if self._choice == "laplacian":
            wanted = fixed(self._laplacian(pilot.theta))
        own = control or self._choice == "laplacian"
        self.B = ShiftedPreconditioner(pencil, wanted, self.helper.shift) if own else self.helper

    def solve(self, x0: Array | None, modes: Callable[[Iterate], Array]) -> Result:
        """Run the method that was asked for."""
        pencil, k, B, davidson = self.pencil, self.k, self.B, self._choice == "jacobi-davidson"
        follow = partial(run, method=self.method, options=self.options, modes=modes, ranks=pencil.metric.ranks)
        if self.method == "lobpcg":
            space, spent = block_start(B, k, self.rng, x0)
            del x0
            result = follow(lobpcg(space, B, k, self.options.tol, davidson), monotone=True)
            self.guarded = not spent(space.X[:, :k])
            self.next_eigenvalue = space.theta[k:].min(initial=np.inf)
            return result
        rng = np.random.default_rng([self.options.seed, 0 if self.structure.points is not None else self._rank, 1])
        Phi = (
            smooth_start(pencil, self.helper, k, rng, self.structure)
            if x0 is None
            else ritz_space(pencil, k, rng, x0).X
        )
        J = Objective(pencil.energy, pencil.metric, B, B.residual_scale, pencil, davidson=davidson)
        step = self.options.step
        alpha = float(step) if isinstance(step, Real) else 1.0 if davidson else self.safe_step
        result = follow(iterates(J, Phi, self.method, self.options, alpha))
        is_fixed = self.method in ALGORITHMS and (isinstance(step, Real) or (step is None and not davidson))
        return replace(result, step=alpha if is_fixed else None)

    def explore(self, x0: Array | None, tol: float, most: int, extra: int = 0) -> Subspace:
        """A silent run of LOBPCG for k + extra modes, with fresh random guards."""
        k = min(self.k + extra, self.pencil.size)
        space, _ = block_start(self.helper, k, self.rng, x0)
        steps = islice(lobpcg(space, self.helper, k, tol), most)
        self.explored = any(iterate.residuals.max() <= tol and not iterate.doubt for iterate in steps)
        self.next_eigenvalue = space.theta[self.k :].min(initial=np.inf)
        return space

    @cached_property
    def safe_step(self) -> float:
        """1/Γ for the greatest eigenvalue Γ of B⁻¹(A + σM). Γ bounds the Hessian: steps below 2/Γ contract."""
        pencil, shift = self.pencil, np.array([-self.B.shift])
        R = pencil.M(noise(pencil, 1, np.random.default_rng([0, self._rank])))
        K = partial(pencil.residual, theta=shift)
        _, (greatest,) = extreme_eigenvalues(K, self.B, R, pencil.metric, _LANCZOS_STEPS)
        if not greatest > 0:
            raise InputError("the preconditioner is not positive definite")
        return float(1 / greatest)

    @property
    def _rank(self) -> int:
        return self.pencil.metric.ranks.index

    def _laplacian(self, theta: Array) -> Callable[[Array], Array]:
        """Multigrid for the paper's −½Δ + C, with C the size of the wanted eigenvalues."""
        assert self.structure.laplacian is not None
        C = max(abs(theta[: self.k + 1]).max(), self.helper.shift)
        return multigrid(shifted(csr(self.structure.laplacian()), self.pencil.M.matrix, C), self.structure)

"""One linear solve: the pencil with its preconditioner, and the runs that can be made on them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.lobpcg import lobpcg
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.loop import run
from femgrass.grassmann.methods import iterates
from femgrass.grassmann.objective import Iterate, Objective
from femgrass.grassmann.options import ALGORITHMS, Options
from femgrass.grassmann.result import Record, Result
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, has_entries, shifted
from femgrass.linalg.types import Array
from femgrass.precondition.adaptive import AdaptivePreconditioner
from femgrass.precondition.choices import fixed
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import multigrid
from femgrass.precondition.shift import Factory
from femgrass.spectrum.constraints.preconditioner import factory, on_feasible_space
from femgrass.spectrum.error_estimate import RitzErrors, estimate
from femgrass.spectrum.hidden_modes import soft_motions
from femgrass.spectrum.start import Test, block_start, continued_start, noise, ritz_space, smooth_start

_PILOT_TOL, _PILOT_STEPS = 2e-2, 300  # The shift needs the spread of the eigenvalues to a factor of two only.
_PROJECTED = 1e-8  # A squared residual that is still well above what an iterative projection leaves.
_LANCZOS_STEPS = 20  # They give the greatest eigenvalue to a few per cent.


class Block(NamedTuple):
    """The end of a run of LOBPCG."""

    X: Array
    estimate: RitzErrors
    guarded: bool
    """Whether it converged with a random guard to spare, which would have found a mode that it lacked."""


class Solver:
    """Runs towards the k lowest modes of a pencil.

    LOBPCG finds its shift as it goes. The paper's methods need B fixed, so a short pilot run of LOBPCG finds the shift
    for them; they do not start from its vectors. `B` is the method's preconditioner, `adaptive` that of LOBPCG.
    """

    def __init__(self, pencil: Pencil, k: int, options: Options, hints: Hints, own: Factory | None = None) -> None:
        """`own` stands in for the preconditioner that the options name."""
        self.pencil, self.k, self.options, self.hints = pencil, k, options, hints
        self.method = options.named_method or "lobpcg"
        self.rng = np.random.default_rng([options.seed, self._rank])
        self.last: Block  # What the last run of LOBPCG found, whether it was the method or a side run.
        self.motions: Array | None = None  # Of the parts where a mode may hide.
        self._warm: Array | None = None  # A start for LOBPCG that a pilot run has left.
        self._choice = options.preconditioner if isinstance(options.preconditioner, str) else None
        if self._choice == "laplacian" and hints.laplacian is None:
            raise InputError("the laplacian preconditioner needs a Problem; bare matrices do not say what −Δ is")
        wanted = own or factory(pencil, hints, options.preconditioner, options.named_method)
        piloted = self.method != "lobpcg" or self._choice == "laplacian"
        control = (
            piloted and not own and self._choice in ("jacobi", "none") and has_entries(pencil.A.matrix, pencil.M.matrix)
        )
        helping = factory(pencil, hints, "multigrid", None) if control else wanted
        self.B = self.adaptive = AdaptivePreconditioner(pencil, helping, None if own else hints.shift)
        self.rounding = self.B.rounding  # Of the pencil that the results are about.
        if piloted:
            self.pilot()
        if self._choice == "laplacian":
            wanted = fixed(on_feasible_space(pencil, self._laplacian(self.last.estimate.values)))
        if control or self._choice == "laplacian":
            self.B = AdaptivePreconditioner(pencil, wanted, self.adaptive.shift)

    def pilot(self) -> None:
        """A short run that shows where the eigenvalues lie, and so settles the shift."""
        self.adaptive.pilot = True
        space = self.explore(None, _PILOT_TOL, _PILOT_STEPS)
        self.adaptive.pilot, self._lowest = False, space.theta[0]
        self.adaptive.settle(space, self.k)

    def solve(
        self, x0: Array | None, modes: Callable[[Iterate], Array], tol: float, earlier: tuple[Record, ...] = ()
    ) -> Result:
        """Run the method that was asked for."""
        pencil, k, B, davidson = self.pencil, self.k, self.B, self._choice == "jacobi-davidson"
        options, ranks = replace(self.options, tol=tol), pencil.metric.ranks
        follow = partial(run, method=self.method, options=options, modes=modes, ranks=ranks, earlier=earlier)
        if self.method == "lobpcg":
            space, used_up = self._block_start(B, k, self._warm if x0 is None else x0, tol)
            del x0
            result = follow(self._reported(lobpcg(space, B, k, tol, davidson, B.directions)), monotone=True)
            self.last = self._block(space, estimate(space, B, k), result.converged and not used_up(space.X[:, :k]))
            return result
        Phi = self.smooth_start()[:, :k].copy() if x0 is None else ritz_space(pencil, k, self.rng, x0).X
        J = Objective(pencil.energy, pencil.metric, B, B.residual_scale, pencil, davidson=davidson)
        step = self.options.step
        alpha = float(step) if isinstance(step, Real) else 1.0 if davidson else self.safe_step
        result = follow(self._reported(iterates(J, Phi, self.method, self.options, alpha)))
        is_fixed = self.method in ALGORITHMS and (isinstance(step, Real) or (step is None and not davidson))
        return replace(result, step=alpha if is_fixed else None)

    def _reported(self, steps: Iterator[Iterate]) -> Iterator[Iterate]:
        """The iterates as the user is to see them."""
        return steps

    def _block(self, space: Subspace, found: RitzErrors, guarded: bool) -> Block:
        return Block(space.X[:, : self.k], found, guarded)

    def _block_start(self, B: AdaptivePreconditioner, k: int, x0: Array | None, tol: float) -> tuple[Subspace, Test]:
        unconstrained = self.pencil.size >= self.pencil.rows  # Earlier modes need not meet constraints.
        earlier = self.hints.earlier_modes if x0 is None and unconstrained else None
        if earlier and (space := continued_start(B, k, self.rng, earlier())):
            return space, lambda _: False
        space, used_up = block_start(B, k, self.rng, x0, tol)
        # The cycle of our own equations has their rigid motions on its coarse levels, so none can hide.
        self.motions = None if self.hints.assembled else soft_motions(B, k, self.rng, self.hints)
        if self.motions is not None:
            space.advance(self.motions.astype(space.X.dtype))
        return space, used_up

    def smooth_start(self) -> Array:
        """Smooth Ritz vectors, more than k. With the positions of the unknowns they are the same on any ranks."""
        rng = np.random.default_rng([self.options.seed, 0 if self.hints.points is not None else self._rank, 1])
        mass = self.pencil.A if self.adaptive.factory.inverts_metric else self.pencil.M
        return smooth_start(self.pencil, lambda X: self.adaptive(mass(X)), self.k, rng, self.hints)

    def explore(self, x0: Array | None, tol: float, most: int, extra: int = 0) -> Subspace:
        """A silent run of LOBPCG for k + extra modes, with fresh random guards."""
        k = min(self.k + extra, self.pencil.size)
        space, _ = self._block_start(self.adaptive, k, x0, tol)
        steps = islice(lobpcg(space, self.adaptive, k, tol, False, self.adaptive.directions), most)
        done = any(iterate.residuals.max() <= tol and not iterate.guard_residual for iterate in steps)
        self.last = self._block(space, estimate(space, self.adaptive, self.k), done)
        return space

    @cached_property
    def safe_step(self) -> float:
        """1/Γ for the greatest eigenvalue Γ of B⁻¹(A + σM). Γ bounds the Hessian: steps below 2/Γ contract."""
        pencil, shift = self.pencil, np.array([min(-self.B.shift, self._lowest)])
        R = pencil.M(noise(pencil, 1, np.random.default_rng([0, self._rank])))
        K = partial(pencil.residual, theta=shift)
        floor = _PROJECTED if self.B.factory.projects else 0
        _, (greatest,) = extreme_eigenvalues(K, self.B, R, pencil.metric, _LANCZOS_STEPS, floor)
        if not greatest > 0:
            raise InputError("the preconditioner is not positive definite")
        return float(1 / greatest)

    @property
    def _rank(self) -> int:
        return self.pencil.metric.ranks.index

    def _laplacian(self, theta: Array) -> Callable[[Array], Array]:
        """Multigrid for the paper's −½Δ + C, with C the size of the wanted eigenvalues."""
        assert self.hints.laplacian is not None
        C = max(abs(theta[: self.k + 1]).max(), self.adaptive.shift)
        return multigrid(shifted(csr(self.hints.laplacian()), self.pencil.M.matrix, C), self.hints)

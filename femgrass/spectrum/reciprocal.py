"""The lowest modes where M is not definite, as a minimisation in the metric of K = A + σM.

−Mx = νKx has ν = −1/(λ + σ). So the lowest λ are the lowest ν, the infinite ones lie at 0, and those below −σ above it.
A preconditioner for K serves as it is. With a semidefinite M, σ makes K definite; with an indefinite one, σ = 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from femgrass.base.errors import InputError
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.grassmann.objective import Iterate
from femgrass.grassmann.options import Options
from femgrass.linalg.definite import MassError, is_semidefinite
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.sparse import has_entries, shifted
from femgrass.linalg.types import Array
from femgrass.precondition.hierarchy import NotDefiniteError
from femgrass.precondition.hints import Hints
from femgrass.precondition.shift import Factory
from femgrass.spectrum.constraints.preconditioner import factory
from femgrass.spectrum.error_estimate import RitzErrors
from femgrass.spectrum.solver import Block, Solver

_INFINITE = 1e-10  # Of the largest |ν|. Less is rounding, or the trace that a short run leaves of the others.
_SLACK = 30  # How far λ₁ + σ may be from the spread of the eigenvalues before it pays to build B again.
# The least λ₁ + σ and the one aimed at, as shares of that spread. A small σ suits LOBPCG, but shortens a gradient step.
_LOBPCG_MARGINS, _GRADIENT_MARGINS = (1 / _SLACK, 1 / 10), (1 / 3, 1 / 2)
_MOST_CORRECTIONS = 3
_BEYOND_TOP = 1e3  # Times the stiffest row. If A + σM is not definite there, then A is not where M vanishes.

BOTH_INDEFINITE = (
    "M is indefinite and A is not positive definite, so the eigenvalues may be complex. Hold a free body; or, if some "
    "A + σM is definite, solve with that and subtract σ; or use SciPy's eigs or SLEPc"
)


class TooFewModesError(InputError):
    """The pencil has fewer than k finite positive eigenvalues."""


class SaddlePointError(InputError):
    """No σ makes A + σM definite, although M is semidefinite."""

    def __init__(self) -> None:
        super().__init__(
            "A is not positive definite where M vanishes, as with Lagrange multipliers. Such a pencil is solved by "
            "factorisation: give A and M as matrices, and no preconditioner"
        )


class ReciprocalSolver(Solver):
    """It iterates on the `pencil` (−M, K), and tells of the `given` one."""

    def __init__(self, given: Rounding, shift: float, k: int, options: Options, hints: Hints) -> None:
        self.shift, A, M = shift, given.pencil.A.matrix, given.pencil.M.matrix
        inverse = factory(given.pencil, hints, options.preconditioner, options.named_method)
        K = (
            shifted(A, M, shift)
            if has_entries(A, M)
            else aslinearoperator(A) + shift * aslinearoperator(M)
            if shift
            else A
        )
        super().__init__(given.pencil.like(-M, K), k, options, replace(hints, assembled=True), _at(inverse, shift))
        self.hints, self.rounding = hints, given
        if self.method == "lobpcg":
            self.pilot()
            self._warm = self.last.X

    def _reported(self, steps: Iterator[Iterate]) -> Iterator[Iterate]:
        for step in steps:
            sizes = self._sizes(step.eigenvalues)
            rotation = (np.eye(self.k) if step.rotation is None else step.rotation) / np.sqrt(sizes)
            values = 1 / sizes - self.shift
            yield replace(step, eigenvalues=values, energy=float(values.sum()), rotation=rotation)

    def _block(self, space: Subspace, found: RitzErrors, guarded: bool) -> Block:
        self.finite = int((found.values < -_INFINITE * abs(found.values).max()).sum())
        sizes = self._sizes(found.values)[: max(self.finite, self.k)]
        errors = 1 / sizes - 1 / (sizes + found.errors[: len(sizes)])  # The true ν are lower, never higher.
        X = space.X[:, : self.k] / np.sqrt(sizes[: self.k])
        return Block(X, RitzErrors(1 / sizes - self.shift, errors), guarded)

    @staticmethod
    def _sizes(nu: Array) -> Array:
        return np.maximum(-nu, _INFINITE * abs(nu).max() or 1)


def reciprocal_solver(pencil: Pencil, k: int, options: Options, hints: Hints) -> Solver:
    """The solver, with the σ that short runs have shown to suit. It refuses a pencil without k such modes."""
    if isinstance(options.preconditioner, str) and options.preconditioner == "laplacian":
        raise InputError("the laplacian preconditioner needs a positive definite M")
    rounding = Rounding(pencil)
    if not rounding.rows[1].any():
        raise InputError("M is zero, so there are no finite eigenvalues")
    if semidefinite := is_semidefinite(pencil.M.matrix):
        solver = _with_shift(rounding, k, options, hints)
    else:
        solver = _without_shift(rounding, k, options, hints)
    if solver.finite < k:
        raise too_few(k, solver.finite, "finite" if semidefinite else "positive")
    return solver


def _without_shift(rounding: Rounding, k: int, options: Options, hints: Hints) -> ReciprocalSolver:
    if is_semidefinite(-rounding.pencil.M.matrix):
        raise too_few(k, 0, "positive")
    try:
        return ReciprocalSolver(rounding, 0, k, options, hints)
    except (NotDefiniteError, MassError, np.linalg.LinAlgError):
        raise InputError(BOTH_INDEFINITE) from None


def _with_shift(rounding: Rounding, k: int, options: Options, hints: Hints) -> ReciprocalSolver:
    """As in `precondition.shift`, λ₁ + σ should be about the spread of the eigenvalues."""
    pencil, (stiffness, mass), ones = rounding.pencil, rounding.rows, np.ones((rounding.pencil.rows, 1))
    if has_entries(pencil.A.matrix) and (pencil.A.matrix.diagonal().real[mass == 0] <= 0).any():
        raise SaddlePointError
    top = _BEYOND_TOP * max((stiffness[mass > 0] / mass[mass > 0]).max(), rounding.scale)
    held = pencil.metric.dots(ones, pencil.A(ones))[0] > 1e3 * rounding.errors(ones, np.zeros(1))[0]
    shift, step, corrections = 0 if held else rounding.scale, rounding.scale, 0
    least, aim = _LOBPCG_MARGINS if options.named_method in (None, "lobpcg") else _GRADIENT_MARGINS
    while shift <= top:
        try:
            solver = ReciprocalSolver(rounding, shift, k, options, hints)
        except (NotDefiniteError, MassError, np.linalg.LinAlgError):
            shift, step = shift + step, 4 * step
            continue
        values = solver.last.estimate.values[: solver.finite]
        margin, spread = (values[0] + shift, np.ptp(values)) if len(values) > 1 else (0, 0)
        hidden = solver.finite < k and margin < rounding.scale  # Beside a K that is all but singular.
        if corrections == _MOST_CORRECTIONS or (least * spread <= margin <= _SLACK * spread and not hidden):
            return solver
        step = rounding.scale if hidden else max(aim * spread, margin / _SLACK)
        shift, corrections = step - solver.last.estimate.values[0], _MOST_CORRECTIONS if hidden else corrections + 1
    raise SaddlePointError


def _at(inverse: Factory, shift: float) -> Factory:
    """The preconditioner for K, whatever shift the reciprocal pencil has."""
    return Factory(
        lambda _: inverse.build(shift),
        inverts_metric=True,
        fallback=lambda: None if (other := inverse.fallback()) is None else _at(other, shift),
    )


def too_few(k: int, count: int, kind: str) -> InputError:
    hint = "; -M gives the negative ones, with their signs turned" * (kind == "positive")
    return TooFewModesError(f"k = {k} is too large: the pencil has only {count} {kind} eigenvalues{hint}")

"""Starting subspaces: from the user's vectors, from the coarse levels, or smooth and random."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from femgrass.grassmann.accelerated.lobpcg import block_width
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace
from femgrass.linalg.blocks import Buffer
from femgrass.linalg.definite import MassError
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr
from femgrass.linalg.types import Array, BlockMap
from femgrass.precondition.coarse_shift import coarse_mass
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import Multigrid
from femgrass.precondition.shift import ShiftedPreconditioner
from femgrass.spectrum.lanczos import lanczos_vectors

_RANDOM_GUARDS = 2  # One to find a mode that the start lacks, and one to show that there is no other.
_SOFT, _WELL = 10, 0.01  # An unknown's mᵢᵢ / kᵢᵢ against the mean, and its negative row sum against kᵢᵢ.
_SKETCH_ROWS = 2003  # A prime, so that no stride of a mesh falls into one sum.
_SAME_DIRECTION = 0.7  # The cosine of 45 degrees.
_COARSEST_STEPS, _MIDDLE_STEPS = 6, 2  # From noise, and from the level below.
_LEAST_GUARDS, _COMPLEX_LANES = 2, 4  # Fewer guards show no gap; and a kernel takes complex columns by fours.

Test = Callable[[Array], bool]


def ritz_space(pencil: Pencil, width: int, rng: np.random.Generator, *blocks: Array) -> Subspace:
    """The lowest Ritz vectors in the span of the blocks, filled up with random vectors where that is too small."""
    space = Subspace(pencil, width, np.result_type(pencil.dtype, *blocks))
    if blocks:
        room = Buffer().block(pencil.rows, sum(X.shape[1] for X in blocks), space.X.dtype)
        space.advance(np.concatenate(blocks, axis=1, out=room))
    return _filled(space, rng)


def _filled(space: Subspace, rng: np.random.Generator) -> Subspace:
    for _ in range(10):
        if not (missing := space.width - space.X.shape[1]):
            return space
        space.advance(noise(space.pencil, missing, rng).astype(space.X.dtype))
    raise MassError("it is singular to working precision")


def noise(pencil: Pencil, width: int, rng: np.random.Generator) -> Array:
    """Random vectors. Scaling by the diagonal of M gives the small cells of a graded mesh their share."""
    X = rng.uniform(-1, 1, (pencil.rows, width))
    X /= np.sqrt(np.where(pencil.masses, pencil.masses, 1))[:, None]  # A coarse level may have unused unknowns.
    return pencil.feasible(X.astype(pencil.dtype, copy=False))


def _guard_noise(pencil: Pencil, cycle: BlockMap, width: int, rng: np.random.Generator) -> Array:
    """Noise that is loudest where a low mode can hide from the coarse levels: on soft or heavy spots, and in wells.

    Either kind of place gets as much weight as all unknowns together, so it cannot drown the rest.
    """
    X = noise(pencil, width, rng)
    if not isinstance(cycle, Multigrid):
        return X
    level, total, ones = cycle.levels[0], pencil.metric.ranks.sum, np.ones(pencil.rows)
    softness = pencil.masses / level.diagonal
    soft = softness > _SOFT * total(softness.sum(keepdims=True)) / pencil.size
    wells = Operator(level.K)(ones[:, None])[:, 0].real < -_WELL * level.diagonal  # Diffusion has no row sums.
    for places, weights in ((soft, ones), (wells, pencil.masses)):
        whole, part = total(np.array([weights.sum(), weights[places].sum()]))
        if part:
            X[places] *= np.sqrt(1 + whole / part)
    return X


def block_start(
    B: ShiftedPreconditioner, k: int, rng: np.random.Generator, x0: Array | None, tol: float
) -> tuple[Subspace, Test]:
    """The start of LOBPCG, and its `_guards_used_up`. Some guards are random: x0 or a coarse level can miss a mode."""
    pencil, width = B.pencil, block_width(k, B.pencil.size)
    if x0 is None and B.factory.inverts and not B.factory.projects:
        if isinstance(B.apply, Multigrid) and len(levels := _coarse_problems(B, B.apply, width)) > 1:
            return _nested(levels, B, k, width, rng)
        if not isinstance(B.apply, Multigrid) and width < pencil.size:
            start = noise(pencil, k + _LEAST_GUARDS, rng) * pencil.masses[:, None]
            if (X := lanczos_vectors(B, pencil.M, start, k, width, tol if B.factory.exact else 0)) is not None:
                width = X.shape[1] if B.factory.exact else width  # Guards are for speed, and the work is done.
                return ritz_space(pencil, width, rng, pencil.feasible(X)), _guards_used_up(pencil, k, None)
    given = [] if x0 is None else [x0]
    count = max(width - sum(X.shape[1] for X in given), min(_RANDOM_GUARDS, width))
    random = _guard_noise(pencil, B.apply, count, rng)
    if given and given[0].shape[1] + random.shape[1] > width:
        given = [ritz_space(pencil, width - random.shape[1], rng, *given).X] if width > random.shape[1] else []
    if B.factory.inverts and width < pencil.size:
        random = B(pencil.M(random))
    return ritz_space(pencil, width, rng, *given, random), _guards_used_up(pencil, k, x0)


def continued_start(B: ShiftedPreconditioner, k: int, rng: np.random.Generator, earlier: Array) -> Subspace | None:
    """A narrow block from the coarse levels and the `earlier` modes of a sweep, if that is faster and safe.

    The earlier modes make up for the slower rate with few guards, and stand in for the random ones: they hold what
    hides from the coarse levels. Those bring what comes down from above, if the guards span more than their error.
    """
    width = k + _LEAST_GUARDS + -(k + _LEAST_GUARDS) % _COMPLEX_LANES
    if width >= block_width(k, B.pencil.size) or not isinstance(B.apply, Multigrid):
        return None
    if len(levels := _coarse_problems(B, B.apply, width)) < 2:
        return None
    space, _ = _nested(levels, B, k, width, rng, alone=False)
    coarse = space.theta
    space.advance(earlier)
    return space if space.theta[-1] - space.theta[k - 1] > (coarse - space.theta)[:k].max() else None


def _guards_used_up(pencil: Pencil, k: int, x0: Array | None) -> Test:
    """A test of whether k modes hold as many directions that x0 lacked as `block_start` gave it random guards.

    Each guard finds one vector of a multiple eigenvalue, so more may then be missing. The angles are taken between
    sums of rows with random signs, which keep them well enough, so that x0 need not be stored.
    """
    if x0 is None or (guards := max(block_width(k, pencil.size) - x0.shape[1], _RANDOM_GUARDS)) > k:
        return lambda _: False
    ranks, sums, rows = pencil.metric.ranks, _SKETCH_ROWS + 20 * k, np.arange(pencil.rows + 1, dtype=np.int32)
    weights = np.copysign(np.sqrt(pencil.masses), np.random.default_rng(ranks.index).uniform(-1, 1, pencil.rows))
    sketch = Operator(csr(sp.csc_array((weights, rows[:-1] % sums, rows), (sums, pencil.rows))))

    def basis(X: Array) -> Array:
        return np.linalg.qr(ranks.sum(sketch(X)))[0]

    known = basis(x0)
    return lambda X: bool(
        k - (np.linalg.svd(known.conj().T @ basis(X), compute_uv=False) > _SAME_DIRECTION).sum() >= guards
    )


def smooth_start(pencil: Pencil, smooth: BlockMap, k: int, rng: np.random.Generator, hints: Hints) -> Array:
    """The start of the gradient methods: Ritz vectors of random fields after two steps of `smooth`, X ↦ B⁻¹MX.

    Given the positions of the unknowns, the fields are plane waves, and so the same on every mesh.
    There are more than k, in ascending order.
    """
    width = min(pencil.size, k + min(k + 4, 20))
    if (points := hints.points) is None:
        X = noise(pencil, width, rng)
    else:
        ends = pencil.metric.ranks.max(np.array([x.max(axis=0, initial=-np.inf) for x in (points, -points)]))
        extent = float(ends.sum(axis=0).max()) or 1.0
        waves = rng.standard_normal((points.shape[1], width)) * 2 * width ** (1 / points.shape[1]) / extent
        phases = rng.uniform(0, 2 * np.pi, (hints.block_size, width))
        X = np.cos(points @ waves + phases[np.arange(pencil.rows) % hints.block_size]).astype(pencil.dtype)
    for _ in range(2):
        X = ritz_space(pencil, width, rng, smooth(X)).X
    return X


def _coarse_problems(B: ShiftedPreconditioner, cycle: Multigrid, width: int) -> list[tuple[Pencil, Multigrid]]:
    """The pencil and the cycle of each level that has room for the block, finest first."""
    problems = [(B.pencil, cycle)]
    for fine, coarse in pairwise(cycle.levels):
        if coarse.size < 2 * width:
            break
        if len(problems) > 1:
            M = fine.coarsen(problems[-1][0].M.matrix)
        else:
            M = B.coarse.mass if B.coarse else coarse_mass(B.pencil, cycle.levels)
        problems.append((Pencil(coarse.K, M, compiled=fine.compiled), cycle := cycle.coarser()))
    return problems


def _nested(
    problems: list[tuple[Pencil, Multigrid]],
    B: ShiftedPreconditioner,
    k: int,
    width: int,
    rng: np.random.Generator,
    alone: bool = True,
) -> tuple[Subspace, Test]:
    """Nested iteration: a few steps on each coarse level, started from the level below.

    Unless it is the start `alone`, it need only show which modes there are: it takes fewer steps, and no random guards.
    """
    pencil, cycle = problems.pop()
    space, steps = ritz_space(pencil, width, rng, cycle(pencil.M(noise(pencil, width, rng)))), _COARSEST_STEPS
    while True:
        for _ in range(steps):
            space.advance(cycle(pencil.residual(space.X, space.theta)), 0)
        coarse, (pencil, cycle) = space, problems.pop()
        space = Subspace(pencil, width, np.result_type(pencil.dtype, coarse.X))
        X, R = space.room()
        Operator(cycle.levels[0].P, cycle.levels[0].compiled)(coarse.X, out=X)
        pencil.residual(X, theta := coarse.theta - (0 if problems else B.shift), out=R)  # Only the levels have σ.
        if not problems:
            used_up = _guards_used_up(pencil, k, X[:, :-_RANDOM_GUARDS] if alone else None)
            if alone:
                X[:, -_RANDOM_GUARDS:] = 0
                R[:, -_RANDOM_GUARDS:] = pencil.M(_guard_noise(pencil, cycle, _RANDOM_GUARDS, rng))
        # One step of preconditioned inverse iteration removes the roughness that the prolongation leaves.
        X -= B.coarse(X[:, :0], R, out=R)[2](theta) if B.coarse and not problems else cycle(R, out=R)
        space.advance(X)
        space, steps = _filled(space, rng), _MIDDLE_STEPS if alone else 0
        if not problems:
            return space, used_up

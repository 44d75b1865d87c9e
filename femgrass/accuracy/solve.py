"""`solve` with `accuracy` or `bounds`: the checks, the choice of a strategy, and what the user is told."""

from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from femgrass.accuracy.adapt import GUARDS, Adaptation
from femgrass.accuracy.bisecting import Bisecting
from femgrass.accuracy.bounds.enclosure import enclosed, require_provable
from femgrass.accuracy.cells import is_curved
from femgrass.accuracy.hp.grading import Grading
from femgrass.accuracy.hp.singularities import PinchError
from femgrass.accuracy.jumps import condition_jumps, find_jumps
from femgrass.accuracy.shape.chords import chord_warnings
from femgrass.accuracy.shape.surfaces import fitted
from femgrass.accuracy.strategy import Step, Strategy
from femgrass.accuracy.transfer import carried, prolonged
from femgrass.base.errors import ConvergenceWarning, FemgrassWarning, InputError, warn
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.modes import Modes
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.fem.space import lagrange_space
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.inputs import block
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.subdivision import undivided
from femgrass.mesh.topology import locate
from femgrass.spectrum.prepare import require_request

MAX_DOFS = 2_000_000
_MOST_FOR_THE_GAP = 0.9  # Of the accuracy. If the gap takes more, the elements need not be far better than it.
_BISECTED_DEGREES = {1: 6, 2: 5, 3: 3}  # The highest that is chosen for bisection, by dimension.


class _Default(int):
    """A number that the user did not give."""


DEFAULT_DEGREE = _Default(2)


def solve(
    discretisation: Discretisation,
    unrefined: Discretisation,
    k: int,
    options: Options,
    accuracy: float | None,
    max_dofs: int | None,
    bounds: bool = False,
) -> Modes:
    """The k modes that the options ask for. `unrefined` is the discretisation before any uniform refinement."""
    if not isinstance(bounds, bool | np.bool_):
        raise InputError(f"bounds must be True or False, not {bounds!r}")
    if accuracy is None and max_dofs is not None:
        raise InputError("max_dofs limits accuracy, which is not given")
    if accuracy is not None or bounds:
        if options.interval is not None or options.which != "lowest":
            raise InputError("accuracy and bounds follow k modes from mesh to mesh; ask for the lowest, or a target")
        if options.constrained:
            raise InputError(
                "constraints and deflate refer to the unknowns of one mesh; accuracy and bounds use others"
            )
        _require_convergent(unrefined, "bounds" if accuracy is None else "accuracy")
    if bounds:
        assert isinstance(unrefined, ScalarDiscretisation)
        require_provable(unrefined, options)

    if accuracy is None:
        result, last = discretisation.solve(k, options), discretisation
    else:
        max_dofs = MAX_DOFS if max_dofs is None else max_dofs
        _require_adaptable(k, accuracy, max_dofs, options)
        result, last = _adapted(discretisation, unrefined, k, options, float(accuracy), max_dofs)
    if bounds and result.status != Status.INTERRUPTED:
        assert isinstance(last, ScalarDiscretisation)
        result = enclosed(result, last, unrefined.mesh, options.seed)
    if options.checkpoint is not None and (accuracy is not None or bounds):
        result.save(options.checkpoint)
    return result


def _adapted(
    given: Discretisation, unrefined: Discretisation, k: int, options: Options, accuracy: float, max_dofs: int
) -> tuple[Modes, Discretisation]:
    """The modes and the last discretisation. On a CAD model, the gap to its surfaces takes a share of the accuracy."""
    cad, gap, least = given.mesh.cad, 0.0, 0.0
    doubts = [] if cad else chord_warnings(unrefined, k, options)
    if cad and cad.curved:
        coarse, (given, gap, least) = given, fitted(given, k, options, accuracy, max_dofs)
        options = options if given is coarse else replace(options, x0=None)
    rest = accuracy - gap if gap < _MOST_FOR_THE_GAP * accuracy else max(accuracy, gap / 10) * (1 - _MOST_FOR_THE_GAP)
    adaptation = Adaptation(_strategy(given, k + GUARDS, rest, max_dofs, options), k, options)
    result = adaptation.run()
    assert result.error_estimates is not None
    assert adaptation.best is not None
    best = adaptation.best
    gap *= max(1, least * best.assessment.weights[best.wanted].max())  # A small λ may have shrunk in the run.
    result = replace(result, error_estimates=(estimates := result.error_estimates + gap))
    if gap and result.converged and estimates.max() > accuracy:
        result, adaptation.shortfall = replace(result, status=Status.MAX_DOFS), Status.MAX_DOFS
        doubts.append(
            f"the gap between the cells and the model's curved surfaces leaves an error of {gap:.1e}; "
            "a smaller size may close it"
        )
    return _explained(result, adaptation, accuracy, max_dofs, doubts), adaptation.strategy.current


def _strategy(given: Discretisation, modes: int, accuracy: float, max_dofs: int, options: Options) -> Strategy:
    """The residual estimator if it serves the equation and there is a reason for it; otherwise grading."""
    fixed, degree = not isinstance(given.degree, _Default), None
    if isinstance(given, ScalarDiscretisation) and given.conditions.steklov is None:
        degree = given.degree if fixed else _bisected_degree(given, accuracy, options)
    elif given.mesh.dimension == 1:
        raise InputError("accuracy is not available for Steklov problems on intervals; raise the degree instead")
    elif jumping := find_jumps(given):
        raise InputError(f"accuracy: the {next(iter(jumping))} jumps inside cells; give it by region instead")
    elif given.degree < 2:
        raise InputError(
            "accuracy needs a degree of 2 or more for this equation; leave the degree out to have it chosen"
        )
    start = given if degree in (None, given.degree) else carried(given, undivided(given.mesh), degree)
    while np.count_nonzero(start.matrices()[1].diagonal()) < modes:  # Unknowns without mass have no mode.
        start.require_room(k=modes)
        start = start.refined()
    limits = modes, accuracy, max_dofs
    try:
        strategy = Bisecting(start, *limits) if degree else Grading(start, *limits, fixed=fixed)  # type: ignore[arg-type]
    except PinchError as error:
        if not isinstance(start, ScalarDiscretisation) or start.conditions.steklov is not None:
            raise
        warn(f"{error}. As it is, the error estimates may be too small")
        strategy = Bisecting(start, *limits)
    if options.x0 is not None and start.mesh is given.mesh:
        x0 = block("x0", options.x0, given.unknowns.size)
        strategy.x0 = x0 if start is given else prolonged(given, x0, start, undivided(given.mesh))
    return strategy


def _bisected_degree(given: Discretisation, accuracy: float, options: Options) -> int | None:
    """The degree for bisection, if a checkpoint began so, on a line, and where a formula may hide a singularity."""
    if options.checkpoint is not None and Path(options.checkpoint).exists():
        saved = Result.load(options.checkpoint)
        if isinstance(saved, Modes) and saved._steps[1:]:
            return saved.degree if Step(*saved._steps[-1]).layers is None else None
        if isinstance(saved, Modes) and saved.degree != given.degree:
            return saved.degree
    polynomial = all(np.isfinite(each.field.degree) for each in given.regularity().every_coefficient)
    if polynomial and given.mesh.dimension > 1:
        return None
    if find_jumps(given):  # No degree helps with those.
        return given.degree
    return int(np.clip(np.ceil(-np.log10(accuracy) / 2), 2, _BISECTED_DEGREES[given.mesh.dimension]))


def _require_convergent(discretisation: Discretisation, what: str) -> None:
    """Refuse cells that cannot be divided locally, and conditions that mean something else on each mesh."""
    mesh, regularity = discretisation.mesh, discretisation.regularity()
    if not (kind := KINDS[mesh.kind]).simplex:
        raise InputError(f"{what}: the cells must be intervals, triangles or tetrahedra, not of kind {mesh.kind}")
    if mesh.dimension > 1 and any(len(part.vertices) + len(part.edges) for part in regularity.pinned):
        space = lagrange_space(mesh, 2)
        pinned = [part.vertices for part in regularity.pinned]
        edges = [locate(part.edges, mesh.cells, kind.edges) for part in regularity.pinned if len(part.edges)]
        pinned += [space.nodes_on(each, kind.edges).ravel() for each in edges]
        if not np.isin(np.concatenate(pinned), space.nodes_on(regularity.fixed, kind.facets)).all():
            raise InputError(
                f"{what}: u = 0 on single points, or on lines in a solid, has no effect in the limit of fine meshes; "
                "fix a part of the boundary instead"
            )


def _require_adaptable(k: int, accuracy: float, max_dofs: int, options: Options) -> None:
    if not (isinstance(accuracy, Real) and 1e-14 <= float(accuracy) < 1):
        raise InputError(f"accuracy must be a number from 1e-14 to below 1, not {accuracy!r}")
    require_count("max_dofs", max_dofs, 1)
    require_count("k", k, 1)
    if k > max_dofs:
        raise InputError(f"k = {k} needs more unknowns than max_dofs = {max_dofs:,}")
    require_request(k, k, options)
    if not isinstance(options.preconditioner, str | None):
        raise InputError("accuracy changes the mesh, so the preconditioner must be given by name")


def _explained(result: Modes, adaptation: Adaptation, accuracy: float, max_dofs: int, doubts: list[str]) -> Modes:
    """The result with warnings of what its estimates leave out, and of why it stopped short. They are issued here."""
    assert adaptation.best is not None
    assert result.error_estimates is not None
    last, notes = adaptation.best.discretisation, list(doubts)
    if is_curved(last.mesh) and last.mesh.cad is None:
        notes.append("the error estimates are for the mesh's own curved boundary, not for the shape it approximates")
    if jumping := find_jumps(last):
        notes.append(
            f"the {' and the '.join(jumping)} jumps inside cells, which makes convergence slow and the error "
            "estimates rough; mesh the regions so that jumps lie between cells"
        )
    if condition_jumps(last):
        notes.append(
            "a boundary condition changes inside a facet, which the error estimates leave out; put a vertex there"
        )
    if adaptation.shortfall is not None:
        reason = {
            Status.MAX_DOFS: f"a finer mesh would exceed max_dofs = {max_dofs:,} or the memory; raise max_dofs",
            Status.ROUNDING_FLOOR: "rounding errors allow no better; ask for less, or start from a coarser mesh",
            Status.INTERRUPTED: "this is the best result so far",
        }.get(adaptation.shortfall, "the solver did not converge on this mesh")
        notes.append(
            f"not converged ({adaptation.shortfall}): the {'unconfirmed ' * (not adaptation.best.assessment.confirmed)}"
            f"error estimate is {result.error_estimates.max():.1e} with {len(result.vectors):,} unknowns, against "
            f"accuracy = {accuracy:.1e}; {reason}"
        )
    for note in (*result.warnings[len(last.mesh.notices) :], *notes):
        warn(note, ConvergenceWarning if note.startswith("not converged") else FemgrassWarning)
    return replace(result, warnings=(*result.warnings, *notes))

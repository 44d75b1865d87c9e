"""`Problem.solve` with `accuracy` or `bounds`: the checks, the two runs, and what the user is told."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from femgrass.accuracy.adapt import Adaptation
from femgrass.accuracy.bounds import MOST_CELLS, lower_bounds, require_provable
from femgrass.accuracy.cells import is_curved
from femgrass.accuracy.jumps import condition_jumps
from femgrass.accuracy.result import AdaptedModes
from femgrass.accuracy.transfer import replayed
from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.fem.boundary import fixed_nodes
from femgrass.fem.modes import Modes
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.fem.space import lagrange_space
from femgrass.grassmann.loop import Abort
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Status
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refinements
from femgrass.spectrum.lowest import require_request

MAX_DOFS = 2_000_000


def solve(
    discretisation: ScalarDiscretisation,
    unrefined: ScalarDiscretisation,
    k: int,
    options: Options,
    accuracy: float | None,
    max_dofs: int | None,
    bounds: bool,
) -> Modes:
    """The k lowest modes. `unrefined` is the discretisation before any uniform refinement."""
    if not isinstance(bounds, bool | np.bool_):
        raise InputError(f"bounds must be True or False, not {bounds!r}")
    if accuracy is None and max_dofs is not None:
        raise InputError("max_dofs limits accuracy, which is not given")
    if accuracy is not None or bounds:
        _require_convergent(unrefined, "bounds" if accuracy is None else "accuracy")
    if bounds:
        require_provable(unrefined)

    if accuracy is None:
        result = discretisation.solve(k, options)
    else:
        max_dofs = MAX_DOFS if max_dofs is None else max_dofs
        _require_adaptable(k, accuracy, max_dofs, options)
        adaptation = Adaptation(discretisation, k, float(accuracy), max_dofs, options)
        result = adaptation.run()
        result, discretisation = _explained(result, adaptation), adaptation.start
    if bounds and result.status != Status.INTERRUPTED:
        result = _enclosed(result, discretisation, unrefined, options.seed)
    if options.checkpoint is not None and (accuracy is not None or bounds):
        result.save(options.checkpoint)
    return result


def _require_convergent(discretisation: ScalarDiscretisation, what: str) -> None:
    """Refuse cells that cannot be bisected, and conditions that mean something else on each mesh."""
    mesh, conditions = discretisation.mesh, discretisation.conditions
    if conditions.steklov:
        raise InputError(f"{what} is not available for Steklov problems; use refine, or a refinement study")
    if not KINDS[mesh.kind].simplex:
        raise InputError(f"{what}: the cells must be intervals, triangles or tetrahedra, not of kind {mesh.kind}")
    if mesh.dimension > 1 and conditions.pinned:
        space = lagrange_space(mesh, 2)
        if (fixed_nodes(space, conditions) != fixed_nodes(space, replace(conditions, pinned=()))).any():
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


def _explained(result: AdaptedModes, adaptation: Adaptation) -> AdaptedModes:
    """The result with warnings of what its estimates leave out, and of why it stopped short."""
    assert adaptation.best is not None
    found, notes = adaptation.best.assessment, []
    if is_curved(adaptation.start.mesh):
        notes.append("the error estimates are for the mesh's own curved boundary, not for the shape it approximates")
    if found.jumping:
        notes.append(
            f"the {' and the '.join(found.jumping)} jumps inside cells, which makes convergence slow and the error "
            "estimates rough; mesh the regions so that jumps lie between cells"
        )
    if condition_jumps(adaptation.best.discretisation):
        notes.append(
            "a boundary condition changes inside a facet, which the error estimates leave out; put a vertex there"
        )
    for note in notes:
        warn(note)
    if adaptation.shortfall is not None:
        reason = {
            Status.MAX_DOFS: f"a finer mesh would exceed max_dofs = {adaptation.max_dofs:,} or the memory; raise "
            "max_dofs or the degree",
            Status.ROUNDING_FLOOR: "rounding errors allow no better; ask for less, or raise the degree",
            Status.INTERRUPTED: "this is the best result so far",
        }.get(adaptation.shortfall, "the solver did not converge on this mesh")
        notes.append(
            f"not converged ({adaptation.shortfall}): the {'' if found.confirmed else 'unconfirmed '}error estimate is "
            f"{found.relative.max():.1e} with {len(result.vectors):,} unknowns, against accuracy = "
            f"{adaptation.accuracy:.1e}; {reason}"
        )
        warn(notes[-1], ConvergenceWarning)
    return replace(result, warnings=(*result.warnings, *notes))


def _enclosed(result: Modes, start: ScalarDiscretisation, unrefined: ScalarDiscretisation, seed: int) -> Modes:
    """The result with its bounds. Any mesh of the domain gives lower bounds, so one that factorises is taken."""
    try:
        mesh = unrefined.mesh
        for finer in _finer_meshes(result, start, unrefined):
            if len(finer.cells) > MOST_CELLS[mesh.kind]:
                break
            mesh = finer
        lower, floor = lower_bounds(start.physics, mesh, len(result.eigenvalues), seed)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Abort):
            raise
        warn(note := "interrupted before the bounds were found; the eigenvalues stand", ConvergenceWarning)
        return replace(result, status=Status.INTERRUPTED, warnings=(*result.warnings, note))
    return replace(result, lower_bounds=lower, upper_bounds=np.maximum(result.eigenvalues, floor))


def _finer_meshes(result: Modes, start: ScalarDiscretisation, unrefined: ScalarDiscretisation) -> Iterator[Mesh]:
    """The meshes that led to the result, made again as they are asked for."""
    mesh = unrefined.mesh
    while len(mesh.cells) << mesh.dimension < len(start.mesh.cells):
        yield (mesh := refinements(mesh, 1)[0].mesh)
    yield from (each.mesh for each in replayed(start, result._steps if isinstance(result, AdaptedModes) else ()))

"""Guaranteed bounds: Ritz values from above; from below, Liu's rough bounds and then Lehmann and Goerisch's."""

from dataclasses import replace

import numpy as np

from femgrass.accuracy.bounds.flux import flux_defects
from femgrass.accuracy.bounds.goerisch import sharp_bounds
from femgrass.accuracy.bounds.liu import lower_bounds, potential_range
from femgrass.accuracy.bounds.rounding import ritz_defects, upper_bounds
from femgrass.accuracy.cells import is_curved
from femgrass.accuracy.jumps import condition_jumps
from femgrass.base.errors import ConvergenceWarning, InputError, warn
from femgrass.base.memory import require_memory
from femgrass.fem.assembly.scalar import EXACT_DEGREE
from femgrass.fem.modes import Modes
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.grassmann.loop import Abort
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result, Status
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refine
from femgrass.precondition.factorisation import affordable
from femgrass.spectrum.lowest import solve_quietly

MOST_CELLS = {"line": 20_000, "triangle": 200_000, "tetra": 30_000}
"""For the rough bounds. Beyond these factorising takes too long or, on a line, rounding outweighs the gain."""

_FURTHER_MODES = (3, 8, 24)  # Beyond the k wanted, tried in turn until a gap follows.
_WIDE_GAP = 0.05  # Relative. The sharp bounds' width goes with its inverse.
_LOOSE = 1000  # Times the error. Sharp bounds are at most some hundred times as wide.
_NARROW = 1e-4  # Relative. A width below it may come from rounding, and is not worth a warning.
_CELL_BYTES, _FILL_BYTES = 2000.0, 200.0  # Of the rough bound's factors. In a solid they grow as cells^1.5.
_TOL = 1e-8  # G holds the square of the residual.


def require_provable(discretisation: ScalarDiscretisation, options: Options) -> None:
    """Refuse what the proof does not cover, and a mesh whose matrix cannot be factorised."""
    mesh, operator = discretisation.mesh, discretisation.operator
    obstacles = {
        "a target; ask for all modes up to it": options.target is not None,
        "a curved mesh": is_curved(mesh),
        "Robin conditions": bool(operator.robin),
        "Steklov conditions": operator.steklov is not None,
        "a boundary condition that changes inside a facet; put a vertex there": condition_jumps(discretisation),
        "a vector potential": operator.vector_potential is not None,
        "a diffusion that varies within cells; give it by region or as cell data": operator.diffusion.field.degree > 0,
        "a density that varies within cells; give it by region or as cell data": operator.density.field.degree > 0,
        "this potential; on each region it must be a field of the mesh, or a formula that is a polynomial in x, y, z "
        f"of degree {EXACT_DEGREE} at most": operator.potential and operator.potential.field.degree > EXACT_DEGREE,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InputError(f"bounds cannot be guaranteed with {obstacle}")
    cells = len(mesh.cells)
    require_memory(_CELL_BYTES * cells + _FILL_BYTES * cells**1.5 * (mesh.dimension == 3), f"bounds on {cells:,} cells")


def enclosed(result: Modes, last: ScalarDiscretisation, given: Mesh, seed: int) -> Modes:
    """The result on `last` with its bounds. `given` is any mesh of the same domain."""
    try:
        defects = ritz_defects(*last.matrices(), result.eigenvalues, result.vectors)
        upper, lower = upper_bounds(result.eigenvalues, defects), _from_below(result, last, given, seed)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Abort):
            raise
        warn(note := "interrupted before the bounds were found; the eigenvalues stand", ConvergenceWarning)
        return replace(result, status=Status.INTERRUPTED, warnings=(*result.warnings, note))
    if result.error_estimates is not None:
        size = abs(upper).max()  # If it is within rounding of zero, no relative width has a meaning.
        width = (upper - lower).max() / size if size > _LOOSE * defects.max() else 0
        if width > max(_LOOSE * result.error_estimates.max(), _NARROW):
            warn(
                note := f"the bounds hold, but are {width:.1e} wide; a finer starting mesh may narrow them, unless the "
                "eigenvalues after these lie too close or the mesh is too large to factorise"
            )
            result = replace(result, warnings=(*result.warnings, note))
    return replace(result, lower_bounds=lower, upper_bounds=upper)


def _from_below(result: Result, last: ScalarDiscretisation, mesh: Mesh, seed: int) -> Array:
    k, (low, _, density) = len(result.eigenvalues), potential_range(last)
    floor = float(low.min())
    found, m = _up_to_a_gap(result, last, floor, seed)
    values, vectors, spread = found.eigenvalues[:m], found.vectors[:, :m], found.eigenvalues[-1] - floor
    # The theorem needs a definite problem. Shifted by the size of the eigenvalues, both terms of G are alike.
    shift = spread - floor
    G = flux_defects(last, values, vectors, (low + shift) * density) if m and spread > 0 else None
    rough, gain = lower_bounds(last.physics, mesh, max(m + 1, k), seed), np.inf
    while (finer := len(mesh.cells) << mesh.dimension) <= MOST_CELLS[mesh.kind]:
        # The bound after the gap should close half of it, unless the Ritz value itself is the further off.
        distance = found.eigenvalues[m] - rough[m]
        if (
            finer > len(last.mesh.cells)
            if G is None
            else distance < (found.eigenvalues[m] - values[-1]) / 2 or gain < distance / 4
        ):
            break
        before, rough = rough, lower_bounds(last.physics, mesh := refine(mesh), len(rough), seed)
        # The bound's error goes as h² in 1/λ. Measured in λ, the gains of coarse meshes would look like its limit.
        if before[m] > floor:
            gain = (rough[m] - before[m]) * (found.eigenvalues[m] - floor) / (before[m] - floor)
    if G is not None:
        rounding = ritz_defects(*last.matrices(), values, vectors, abs(shift)).sum(axis=1)
        for count in range(1, m + 1):  # A wider gap or a better rough bound may come earlier.
            sharp = sharp_bounds(values[:count] + shift, G[:count, :count], rough[count] + shift, rounding[:count])
            rough[:count] = np.maximum(rough[:count], sharp - shift)
    return np.maximum.accumulate(rough)[:k]


def _up_to_a_gap(result: Result, last: ScalarDiscretisation, floor: float, seed: int) -> tuple[Result, int]:
    """More modes than the result has, and how many lie before the widest gap after those; 0 without more."""
    (A, M), k, found, count = last.matrices(), len(result.eigenvalues), result, 0
    preconditioner = "exact" if last.degree > 2 and affordable(A) else None
    for further in _FURTHER_MODES if k < last.unknowns.size else ():
        options = Options(tol=_TOL, x0=found.vectors, seed=seed, preconditioner=preconditioner)
        found = solve_quietly(A, M, min(k + further, A.shape[0]), options, last.hints())
        if found.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        gaps = np.diff(found.eigenvalues[k - 1 :]) / max(found.eigenvalues[-1] - floor, np.finfo(float).tiny)
        count = k + int(gaps.argmax())
        if gaps.max() > _WIDE_GAP * min(1, _FURTHER_MODES[0] / k):  # Gaps shrink as 1/k.
            break
    return found, count

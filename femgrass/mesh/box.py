"""Regular meshes of intervals, rectangles and boxes."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, Part
from femgrass.mesh.repair.validate import mark_checked

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
_DEFAULT_CELLS = (128, 32, 8)
_BYTES_PER_VERTEX = 200.0  # With six tetrahedra, at the peak
_RESOLVED = 1e-13  # A cell this small beside its coordinates keeps three digits.
_LARGEST = 1e50  # And the inverse of the least extent: squares of volumes must fit a double.


def box(
    bounds: Sequence[float] | Sequence[Sequence[float]],
    cells: int | Sequence[int] | None = None,
    *,
    simplices: bool = True,
) -> Mesh:
    """A mesh of the box with these (low, high) bounds on each of one to three axes.

    `cells` counts the divisions of every axis, or of each. The sides are named left and right (x), bottom and top (y),
    front and back (z). With `simplices=False` the cells are quadrilaterals or hexahedra.
    """
    limits = _checked_bounds(bounds)
    dimension = len(limits)
    counts = _checked_counts(_DEFAULT_CELLS[dimension - 1] if cells is None else cells, dimension)
    kind = (("line", "quad", "hexahedron"), ("line", "triangle", "tetra"))[bool(simplices)][dimension - 1]
    require_memory(_BYTES_PER_VERTEX * math.prod(count + 1.0 for count in counts), "a box with so many cells")

    axes = [np.linspace(low, high, count + 1) for (low, high), count in zip(limits, counts, strict=True)]
    if not all((np.diff(axis) > _RESOLVED * np.abs(axis).max()).all() for axis in axes):
        raise InputError("the box's cells are too small for their distance from the origin")
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, dimension)
    grid = np.arange(len(points), dtype=np.int32).reshape([count + 1 for count in counts])
    parts = {
        name: Part(facets=_fill(np.take(grid, end, axis=axis), KINDS[kind].facet))
        for axis in range(dimension)
        for name, end in zip(SIDES[axis], (0, -1), strict=True)
    }
    return mark_checked(Mesh(kind, points, _fill(grid, kind), parts=parts))


def _fill(grid: Array, kind: str) -> Array:
    """The cells on a grid of vertex numbers. Kuhn's simplices walk along the axes in every order."""
    if kind == "vertex":
        return np.reshape(grid, (1, 1))
    corners = KINDS[kind].corners.astype(int)
    patterns = [corners[:, order] for order in permutations(range(grid.ndim))] if KINDS[kind].simplex else [corners]
    if KINDS[kind].simplex:
        patterns = [pattern.cumsum(axis=0) for pattern in patterns]
    windows = np.lib.stride_tricks.sliding_window_view(grid, (2,) * grid.ndim)
    return np.stack([windows[..., *corner] for corner in np.concatenate(patterns)], axis=-1).reshape(-1, len(corners))


def _checked_bounds(bounds: object) -> Array:
    try:
        limits = np.atleast_2d(np.array(bounds, float))
    except (TypeError, ValueError):
        limits = np.empty((0, 0))
    if limits.shape not in ((1, 2), (2, 2), (3, 2)):
        raise InputError(f"a box needs a pair (low, high) for each of one to three axes, not {bounds!r}")
    if not (np.abs(limits) < _LARGEST).all() or not (limits[:, 1] - limits[:, 0] > 1 / _LARGEST).all():
        raise InputError(f"each side of a box needs finite bounds with low < high, not {limits.tolist()}")
    return limits


def _checked_counts(cells: int | Sequence[int], dimension: int) -> list[int]:
    counts = np.array(cells, object).ravel().tolist()
    if len(counts) not in (1, dimension) or not all(isinstance(n, int | np.integer) and 0 < n < 2**31 for n in counts):
        raise InputError(
            f"cells must be a whole number from 1 to 2³¹, or one for each of {dimension} axes, not {cells!r}"
        )
    return [int(count) for count in counts] * (dimension // len(counts))

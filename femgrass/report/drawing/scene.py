"""What a page shows of modes: small simplices with values at their vertices, few enough to turn smoothly."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from femgrass.equations.maxwell.fields import MaxwellModes
from femgrass.fem.modes import Modes, space_of
from femgrass.fem.space import Space, lagrange_space
from femgrass.fem.structural.results import StructuralModes
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.repair.simplices import repeats_a_vertex
from femgrass.mesh.topology import bodies, distinct
from femgrass.report.drawing.geometry import (
    INVISIBLE,
    SEGMENTS,
    Pieces,
    border,
    divisions_for,
    pieces,
    section,
    skin,
    subdivided,
    values_at,
    wireframe,
)

MOST_MODES = 100
_MOST_VERTICES = 20_000  # A browser still animates so many smoothly.
_BYTES = 4_000_000  # For all modes. As text, with the outline and the 5 MB of plotly.js, a page stays under 12 MB.
_SHAPE_BYTES = 12 + 3 * 6  # For each vertex: three floats, and up to three triangles of 16-bit numbers
_MOST_LINE_POINTS = 30_000
_SKIN_VERTICES, _ARROWS = 3000, 500
_LEAST_GROWTH = 1.1  # Of the boxes from round to round of thinning
_CAUTION = 1.5  # Boxes start so much smaller than the count asks, as a round cannot be undone.


class Shape(NamedTuple):
    """Segments or triangles that share vertices. Each vertex is the point X of a cell."""

    simplices: Array
    x: Array
    cells: Array
    X: Array


def scene(result: Modes) -> dict[str, Any]:
    """The `shapes`, the `modes` with their values on one of these, and the body at rest. Lengths are in its size.

    A solid that does not move is cut through each mode's peak, since its modes may vanish on the boundary.
    """
    symbol = result.symbol if isinstance(result, MaxwellModes) else "u"
    if isinstance(result, MaxwellModes):  # Its fields jump between materials.
        result = result.field(symbol)
    moves, space = isinstance(result, StructuralModes), space_of(result)
    mesh, nodal = space.mesh, result.displacements() if isinstance(result, StructuralModes) else result.modes
    fields = _scaled(nodal[..., :MOST_MODES])
    sliced, vector = mesh.dimension == 3 and not moves, fields.shape[2] > 1
    per_mode = 2 * fields.shape[2] * (1 + np.iscomplexobj(fields)) + _SHAPE_BYTES * sliced
    most = min(_MOST_VERTICES, _BYTES // (len(fields) * per_mode + _SHAPE_BYTES))
    drawn = (_slices(space, field) for field in fields) if sliced else [_whole(mesh)]
    shapes = [thinned(_joined(mesh, each), most) for each in drawn]

    low, high = result.points.min(axis=0), result.points.max(axis=0)

    def placed(x: Array) -> Array:
        x = (x - (low + high) / 2) / np.linalg.norm(high - low)
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, 3 - len(low))]).astype("<f4")

    def listed(shape: Shape) -> dict[str, Any]:
        arrows = _spread(shape.x, _ARROWS if vector and not moves else 0)
        return {"x": placed(shape.x), "simplices": shape.simplices.astype("<u2"), "arrows": arrows.astype("<u2")}

    modes = []
    for number, field in enumerate(fields):
        shape = shapes[number * sliced]
        values = values_at(space, field, shape.cells, shape.X)
        modes.append({"shape": number * sliced, "real": _rounded(values.real), "imag": _rounded(values.imag)})
        if not np.iscomplexobj(values):
            del modes[-1]["imag"]
    return {
        "dimension": min(mesh.dimension, 2),
        "ambient": len(low),
        "components": fields.shape[2],
        "moves": moves,
        "symbol": symbol,
        "shapes": [listed(shape) for shape in shapes],
        "modes": modes,
        "skin": listed(thinned(_joined(mesh, skin(mesh)), _SKIN_VERTICES)) if sliced else None,
        "outline": placed(_outline(mesh)),
    }


def _scaled(modes: Array) -> Array:
    """Values (mode, node, component) of length 1 at most, and real where they are largest."""
    fields = np.moveaxis(modes.reshape(len(modes), -1, modes.shape[-1]), -1, 0)
    peaks = np.array([field.flat[np.abs(field).argmax()] for field in fields])
    sizes = np.linalg.norm(fields, axis=2).max(axis=1) * np.sign(peaks)
    fields = fields[..., :3] / np.where(sizes == 0, 1, sizes)[:, None, None]
    return fields.real if np.abs(fields.imag).max() < INVISIBLE else fields


def _rounded(values: Array) -> Array:
    """In units of 2⁻¹⁴, which leaves room for the overshoot between nodes."""
    return np.rint(np.clip(values * 2**14, 1 - 2**15, 2**15 - 1)).astype("<i2")


def _whole(mesh: Mesh) -> Pieces:
    if mesh.dimension == 1:
        return pieces(mesh, max(1, SEGMENTS // len(mesh.cells)))
    return skin(mesh) if mesh.dimension == 3 else pieces(mesh, divisions_for(len(mesh.cells)))


def _slices(space: Space, field: Array) -> Pieces:
    mesh = space.mesh
    peak = mesh.points[mesh.cells[np.linalg.norm(field, axis=1)[space.cell_nodes].mean(axis=1).argmax()]].mean(axis=0)
    cut = Pieces(*map(np.concatenate, zip(*(section(mesh, axis, peak[axis]) for axis in range(3)), strict=True)))
    return subdivided(cut, min(divisions_for(len(cut.cells)), 2 * space.element.degree - 1))


def _joined(mesh: Mesh, drawn: Pieces) -> Shape:
    """Vertices are one if random continuous functions agree there. Those tell a slit's banks apart."""
    cells, X = np.repeat(drawn.cells, drawn.X.shape[1]), drawn.X.reshape(-1, mesh.dimension)
    noise = np.random.default_rng(0).uniform(0, 2**28, (len(mesh.points), 2))
    keys = values_at(lagrange_space(mesh, 1), noise, cells, X).astype(np.int64) @ [2**29, 1]
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    simplices = numbers.reshape(len(drawn.x), -1)
    return Shape(simplices[~repeats_a_vertex(simplices)], drawn.x.reshape(len(X), -1)[first], cells[first], X[first])


def thinned(shape: Shape, most: int) -> Shape:
    """At most so many vertices, and three times as many simplices, by vertex clustering on ever coarser grids.

    Only vertices that edges connect within a box are merged, so slits stay open and thin walls apart. Of each cluster
    one vertex stays where it is, if possible one on the rim.
    """
    pairs = np.array(list(combinations(range(shape.simplices.shape[1]), 2)))
    width = 0.0
    while len(shape.x) > most or len(shape.simplices) > 3 * most:
        edges = shape.simplices[:, pairs].reshape(-1, 2)
        spacing = np.median(np.linalg.norm(shape.x[edges[:, 0]] - shape.x[edges[:, 1]], axis=1))
        width = max(width, spacing) * max(
            (len(shape.x) / most) ** (1 / (shape.simplices.shape[1] - 1)) / _CAUTION, _LEAST_GROWTH
        )
        boxes = np.floor(shape.x / width)
        cluster = bodies(edges[(boxes[edges[:, 0]] == boxes[edges[:, 1]]).all(axis=1)], len(shape.x))
        number, inner = distinct(edges)[1], np.ones(len(shape.x), bool)
        inner[edges[np.bincount(number)[number] == 1]] = False
        order = np.lexsort([np.linalg.norm(shape.x / width - boxes - 0.5, axis=1), inner, cluster])
        simplices = order[np.unique(cluster[order], return_index=True)[1]][cluster[shape.simplices]]
        if len(simplices := simplices[~repeats_a_vertex(simplices)]):
            simplices = simplices[distinct(simplices)[0]]
        kept, numbers = np.unique(simplices, return_inverse=True)
        shape = Shape(numbers.reshape(simplices.shape), shape.x[kept], shape.cells[kept], shape.X[kept])
    return shape


def _spread(x: Array, count: int) -> Array:
    """So many of these points, each as far as it can be from those before it."""
    chosen, distances = [], np.full(len(x), np.inf)
    for _ in range(min(count, len(x))):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, ((x - x[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, int)


def _outline(mesh: Mesh) -> Array:
    """The rim or the creases as one path, broken by NaN. If it has too many lines, it is dashed."""
    if mesh.dimension == 1 or not len(mesh.boundary.cells):
        return mesh.points[:0]
    lines = border(mesh)[:, ::4] if mesh.dimension == 2 else wireframe(mesh, np.zeros(3))[:, [0, -1]]
    lines = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return lines[:: 1 + lines[..., 0].size // _MOST_LINE_POINTS].reshape(-1, mesh.points.shape[1])

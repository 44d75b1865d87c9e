"""Make one kind of cell out of many, by a conforming split into simplices that adds no vertex."""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.geometry import NEGLIGIBLE, place
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.shapes import SHAPES, Block

MOST_POLYGON_CORNERS = 500
_TINY = 1e-300  # Keeps a division by zero finite
_ON_SIDE = 1e-14  # A corner on an ear's side, up to rounding, is in the ear.
_SIMPLICES = ("vertex", "line", "triangle", "tetra")


def single_kind(blocks: list[Block], points: Array, notices: list[str]) -> Block:
    """All cells of the highest dimension as one block. It is curved only if some cell really is."""
    if not any(_is_curved(block, points) for block in blocks):
        blocks = [block._replace(midpoints=None) for block in blocks]
    else:
        blocks = [_with_midpoints(block, points) for block in blocks]
    names = {block.shape.name for block in blocks}
    mixed = len(names) > 1 or not names <= set(KINDS)
    if mixed or any(_is_irregular(block, points) for block in blocks):
        cut = [block for block in blocks if block.shape.name not in _SIMPLICES]
        counts = " and ".join(f"{len(block.corners):,} {block.shape.name}" for block in cut)
        pieces = "triangles" if cut[0].shape.dimension == 2 else "tetrahedra"
        reason = "" if mixed else ", as some are collapsed or not convex"
        notices.append(f"{counts} cells were split into {pieces}{reason}")
        blocks = [_simplices(block, points) for block in blocks]
    if len(blocks) == 1:
        return blocks[0]
    shape, corners, midpoints, origins = zip(*blocks, strict=True)
    joined = None if midpoints[0] is None else np.concatenate(midpoints)
    return Block(shape[0], np.concatenate(corners), joined, np.concatenate(origins))


def halves(faces: Array) -> Array:
    """Local corners (face, half, 3) of quadrilaterals cut from their lowest vertex, as both neighbours cut them."""
    return (faces.argmin(axis=1)[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4


def repeats_a_vertex(cells: Array) -> Array:
    """Which rows hold some vertex twice."""
    ordered = np.sort(cells, axis=1)
    return (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)


def _is_curved(block: Block, points: Array) -> bool:
    if block.midpoints is None:
        return False
    corners = points[block.corners]
    bulges = np.abs(block.midpoints - block.shape.centres @ corners).max(axis=(1, 2))
    return bool((bulges > NEGLIGIBLE * np.abs(corners - corners[:, :1]).max(axis=(1, 2))).any())


def _with_midpoints(block: Block, points: Array) -> Block:
    if block.shape.name == "polygon":
        raise InputError("polygons cannot be mixed with curved cells")
    return (
        block if block.midpoints is not None else block._replace(midpoints=block.shape.centres @ points[block.corners])
    )


def _is_irregular(block: Block, points: Array) -> bool:
    """Whether a cell is a smaller shape in disguise, or folds its bilinear map at a corner."""
    if block.shape.name in _SIMPLICES:
        return False
    if repeats_a_vertex(block.corners).any():
        return True
    if block.shape.name != "quad" or block.midpoints is not None:
        return False
    z = _flattened(points[block.corners])
    return bool((_cross(z - np.roll(z, 1, axis=1), np.roll(z, -1, axis=1) - z) < -NEGLIGIBLE).any())


def _simplices(block: Block, points: Array) -> Block:
    shape, simplex = block.shape, SHAPES[_SIMPLICES[block.shape.dimension]]
    if shape is simplex:
        return block
    cell, local = _cones(block) if shape.dimension == 3 else _ears(points[block.corners])
    midpoints = None
    if block.midpoints is not None:  # A new edge passes through the centre of the smallest support that holds it.
        between = np.zeros((shape.corners, shape.corners), int)
        for index, support in reversed(list(enumerate(shape.supports))):
            between[np.ix_(support, support)] = index
        ends = local[:, simplex.edges]
        midpoints = block.midpoints[cell[:, None], between[ends[..., 0], ends[..., 1]]]
    pieces = Block(simplex, block.corners[cell[:, None], local], midpoints, block.origins[cell])
    return pieces.select(~repeats_a_vertex(pieces.corners))


def _cones(block: Block) -> tuple[Array, Array]:
    """The cell and the local corners of tetrahedra that join each cell's lowest vertex to the faces away from it."""
    apex, lowest = block.corners.argmin(axis=1), block.corners.min(axis=1, keepdims=True)
    cells, tetrahedra = [], []
    for face in map(np.array, block.shape.faces):
        away = np.flatnonzero((block.corners[:, face] != lowest).all(axis=1))
        bases = face[halves(block.corners[away][:, face])] if len(face) == 4 else np.tile(face, (len(away), 1, 1))
        cells.append(np.repeat(away, bases.shape[1]))
        tetrahedra.append(np.column_stack([apex[cells[-1]], bases.reshape(-1, 3)]))
    return np.concatenate(cells), np.concatenate(tetrahedra)


def _cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def _flattened(corners: Array) -> Array:
    """Polygons as complex numbers in their own planes, counter-clockwise and of size 1."""
    x = np.pad(corners - corners.mean(axis=1, keepdims=True), ((0, 0), (0, 0), (0, 3 - corners.shape[2])))
    lengths = np.linalg.norm(x, axis=2)
    x /= np.maximum(lengths.max(axis=1), _TINY)[:, None, None]
    fans = np.cross(x, np.roll(x, -1, axis=1))
    normal = fans.sum(axis=1)
    balanced = np.linalg.norm(normal, axis=1) < NEGLIGIBLE  # A bow tie has no net area.
    normal[balanced] = fans[balanced, np.linalg.norm(fans[balanced], axis=2).argmax(axis=1)]
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), _TINY)
    first = x[np.arange(len(x)), lengths.argmax(axis=1)]
    return np.einsum("cni,ci->cn", x, first + 1j * np.cross(normal, first))


def _ears(corners: Array) -> tuple[Array, Array]:
    """The polygon and the local corners of triangles, from clipping the best-shaped ear again and again."""
    count, width = corners.shape[:2]
    if width > MOST_POLYGON_CORNERS:
        raise InputError(f"a polygon has {width:,} corners; the limit is {MOST_POLYGON_CORNERS}. Triangulate it first")
    z, left, rows = _flattened(corners), np.tile(np.arange(width), (count, 1)), np.arange(count)[:, None]
    triangles = []
    for n in range(width, 2, -1):
        b = z[rows, left]
        a, c = np.roll(b, 1, axis=1), np.roll(b, -1, axis=1)
        shape = _cross(b - a, c - b) / (abs(b - a) ** 2 + abs(c - b) ** 2 + abs(a - c) ** 2 + _TINY)
        for shift in range(2, n - 1):  # An ear holds no other corner.
            other = np.roll(b, -shift, axis=1)
            inside = np.minimum.reduce([_cross(q - p, other - p) for p, q in ((a, b), (b, c), (c, a))]) > -_ON_SIDE
            shape[inside & (shape > 0) & (other != a) & (other != b) & (other != c)] = -1
        best = shape.argmax(axis=1)[:, None]
        if (crossed := shape[rows, best][:, 0] < -NEGLIGIBLE).any():
            centre = place(corners[crossed][0])
            raise InputError(f"the cell near {centre} is tangled: its sides cross. Its corners must go round it")
        triangles.append(left[rows, (best + np.array([-1, 0, 1])) % n])
        left = left[np.arange(n) != best].reshape(count, n - 1)
    return np.repeat(np.arange(count), width - 2), np.stack(triangles, axis=1).reshape(-1, 3)

"""From a draft to a checked mesh: every source takes this one path."""

from dataclasses import replace

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.raw import Draft
from femgrass.mesh.repair.cells import welded, without_copies, without_flat_cells, without_t_junctions
from femgrass.mesh.repair.faults import doubts, require_coordinates
from femgrass.mesh.repair.names import named_parts
from femgrass.mesh.repair.simplices import one_kind
from femgrass.mesh.shapes import SHAPES, Block, corners_of, midpoints_of


def build(draft: Draft) -> Mesh:
    """Repair what can be repaired and name what cannot. The draft is used up."""
    groups = _groups(draft)
    dimension = max(SHAPES[name].dimension for name, _, _ in groups)
    points = _checked_points(draft, groups, dimension)
    top, lower = [], []
    for name, nodes, origins in groups:
        if (shape := SHAPES[name]).dimension == dimension:
            top.append(
                Block(shape, corners_of(shape, nodes), midpoints_of(shape, nodes, points, draft.notices), origins)
            )
        else:
            lower.append(Block(shape, corners_of(shape, nodes), None, origins))

    seams = draft.has_seams and dimension == 2
    target = welded(top, points, draft.notices) if seams else np.arange(len(points), dtype=np.int32)
    if seams:
        top = [block._replace(corners=target[block.corners]) for block in top]
    block = one_kind(_once_each(top, draft), points, draft.notices)
    block = without_flat_cells(block, points, draft.notices, has_seams=seams and block.shape.name == "triangle")
    if seams and block.shape.name == "triangle":
        block = without_t_junctions(block, points, draft.notices)

    used = np.zeros(len(points), bool)
    used[block.corners] = True
    numbers = np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)[target]
    mesh = _without_padding(
        Mesh(block.shape.name, points[used], np.ascontiguousarray(numbers[block.corners]), block.midpoints)
    )
    found = doubts(mesh)
    return replace(
        mesh,
        parts=named_parts(mesh, draft, block.origins, lower, numbers),
        point_data={name: values[used] for name, values in draft.point_data.items()},
        cell_data={name: values[block.origins] for name, values in draft.cell_data.items()},
        notices=(*draft.notices, *found),
    )


def _groups(draft: Draft) -> list[tuple[str, Array, Array]]:
    """Shape, nodes and numbers in the draft of all cells with the same shape and number of nodes."""
    pieces: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    start = 0
    for name, nodes in draft.blocks:
        if not len(nodes):
            continue
        if nodes.ndim != 2 or not nodes.size or nodes.dtype.kind not in "iu":
            raise InputError(f"the {name} cells are not rows of node numbers")
        if nodes.min() < 0 or nodes.max() >= len(draft.points):
            raise InputError(f"a {name} cell refers to a node that is not among the {len(draft.points):,} given")
        shape = {3: "triangle", 4: "quad"}.get(nodes.shape[1], name) if name == "polygon" else name
        pieces.setdefault((shape, nodes.shape[1]), []).append((nodes, np.arange(start, start + len(nodes))))
        start += len(nodes)
    if not set(pieces) - {("vertex", 1)}:
        raise InputError("there are no cells, only points" if len(draft.points) else "there are no cells")
    for sets, count in ((draft.cell_sets, start), (draft.point_sets, len(draft.points))):
        for name, members in sets.items():
            if len(members) and not 0 <= members.min() <= members.max() < count:
                raise InputError(f"the set {name!r} refers to a cell or node that does not exist")
    return [
        (name, np.concatenate([nodes for nodes, _ in group], dtype=np.int32), np.concatenate([ids for _, ids in group]))
        for (name, _), group in pieces.items()
    ]


def _checked_points(draft: Draft, groups: list[tuple[str, Array, Array]], dimension: int) -> Array:
    """Coordinates in double precision. Those that no cell uses are moved onto the mesh, so that they set no scale."""
    if draft.points.dtype.kind not in "fiu" or draft.points.ndim > 2:
        raise InputError("the points are not rows of real numbers")
    points = draft.points.reshape(len(draft.points), -1).astype(float)
    if not dimension <= points.shape[1] <= 3:
        raise InputError(f"cells of dimension {dimension} cannot have points with {points.shape[1]} coordinates")
    used = np.zeros(len(points), bool)
    for _, nodes, _ in groups:
        used[nodes] = True
    if orphans := len(points) - np.count_nonzero(used):
        draft.notices.append(f"{orphans:,} of {len(points):,} points belong to no cell and were dropped")
        points[~used] = points[used.argmax()]
    require_coordinates(points)
    return points


def _once_each(blocks: list[Block], draft: Draft) -> list[Block]:
    """Drop copies of cells; the cell that stays takes their names."""
    alias = np.arange(sum(len(nodes) for _, nodes in draft.blocks))
    blocks = [without_copies(block, alias) for block in blocks]
    if copies := np.count_nonzero(alias != np.arange(len(alias))):
        draft.notices.append(f"{copies:,} cells were written more than once and count once")
        draft.cell_sets = {name: alias[members] for name, members in draft.cell_sets.items()}
    return blocks


def _without_padding(mesh: Mesh) -> Mesh:
    """Most formats store z = 0 for a plane mesh. Only such last columns go, so that x, y and z keep their meaning."""
    sizes = np.abs(mesh.points).max(axis=0)
    if mesh.midpoints is not None:
        sizes = np.maximum(sizes, np.abs(mesh.midpoints).max(axis=(0, 1)))
    zero = 1e-14 * np.ptp(mesh.points, axis=0).max()
    ambient = max(mesh.dimension, 1 + np.flatnonzero(sizes > zero).max(initial=0))
    midpoints = None if mesh.midpoints is None else np.ascontiguousarray(mesh.midpoints[..., :ambient])
    return replace(mesh, points=np.ascontiguousarray(mesh.points[:, :ambient]), midpoints=midpoints)

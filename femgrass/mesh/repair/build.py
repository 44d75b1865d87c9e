"""From a raw mesh to a checked mesh: every source takes this one path."""

from dataclasses import replace

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.raw import RawMesh
from femgrass.mesh.repair.cells import welded, without_duplicates, without_flat_cells, without_t_junctions
from femgrass.mesh.repair.faults import diagnose, require_coordinates
from femgrass.mesh.repair.names import named_parts
from femgrass.mesh.repair.simplices import single_kind
from femgrass.mesh.shapes import SHAPES, Block, corners_of, midpoints_of

_ZERO = 1e-14  # In sizes of the mesh: what rounding leaves of z = 0


def build(raw: RawMesh) -> Mesh:
    """Repair what can be repaired and name what cannot. The raw mesh is used up."""
    groups = _groups(raw)
    dimension = max(SHAPES[name].dimension for name, _, _ in groups)
    points = _checked_points(raw, groups, dimension)
    top, lower = [], []
    for name, nodes, origins in groups:
        if (shape := SHAPES[name]).dimension == dimension:
            top.append(Block(shape, corners_of(shape, nodes), midpoints_of(shape, nodes, points, raw.notices), origins))
        else:
            lower.append(Block(shape, corners_of(shape, nodes), None, origins))

    seams = raw.has_seams and dimension == 2
    target = welded(top, points, raw.notices) if seams else np.arange(len(points), dtype=np.int32)
    if seams:
        top = [block._replace(corners=target[block.corners]) for block in top]
    block = single_kind(_without_duplicates(top, raw), points, raw.notices)
    block = without_flat_cells(block, points, raw.notices, has_seams=seams and block.shape.name == "triangle")
    if seams and block.shape.name == "triangle":
        block = without_t_junctions(block, points, raw.notices)

    used = np.zeros(len(points), bool)
    used[block.corners] = True
    numbers = np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)[target]
    mesh = _without_padding(
        Mesh(block.shape.name, points[used], np.ascontiguousarray(numbers[block.corners]), block.midpoints)
    )
    found = diagnose(mesh)
    return replace(
        mesh,
        parts=named_parts(mesh, raw, block.origins, lower, numbers),
        point_data={name: values[used] for name, values in raw.point_data.items()},
        cell_data={name: values[block.origins] for name, values in raw.cell_data.items()},
        notices=(*raw.notices, *found),
        cad=raw.cad and replace(raw.cad, vertices=mesh.points.copy()),
    )


def _groups(raw: RawMesh) -> list[tuple[str, Array, Array]]:
    """Shape, nodes and numbers in the raw mesh of all cells with the same shape and number of nodes."""
    pieces: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    start = 0
    for name, nodes in raw.blocks:
        if not len(nodes):
            continue
        if nodes.ndim != 2 or not nodes.size or nodes.dtype.kind not in "iu":
            raise InputError(f"the {name} cells are not rows of node numbers")
        if nodes.min() < 0 or nodes.max() >= len(raw.points):
            raise InputError(f"a {name} cell refers to a node that is not among the {len(raw.points):,} given")
        shape = {3: "triangle", 4: "quad"}.get(nodes.shape[1], name) if name == "polygon" else name
        pieces.setdefault((shape, nodes.shape[1]), []).append((nodes, np.arange(start, start + len(nodes))))
        start += len(nodes)
    if not set(pieces) - {("vertex", 1)}:
        raise InputError("there are no cells, only points" if len(raw.points) else "there are no cells")
    for sets, count in ((raw.cell_sets, start), (raw.point_sets, len(raw.points))):
        for name, members in sets.items():
            if len(members) and not 0 <= members.min() <= members.max() < count:
                raise InputError(f"the set {name!r} refers to a cell or node that does not exist")
    return [
        (name, np.concatenate([nodes for nodes, _ in group], dtype=np.int32), np.concatenate([ids for _, ids in group]))
        for (name, _), group in pieces.items()
    ]


def _checked_points(raw: RawMesh, groups: list[tuple[str, Array, Array]], dimension: int) -> Array:
    """Coordinates in double precision. Those that no cell uses are moved onto the mesh, so that they set no scale."""
    if raw.points.dtype.kind not in "fiu" or raw.points.ndim > 2:
        raise InputError("the points are not rows of real numbers")
    points = raw.points.reshape(len(raw.points), -1).astype(float)
    if not dimension <= points.shape[1] <= 3:
        raise InputError(f"cells of dimension {dimension} cannot have points with {points.shape[1]} coordinates")
    used = np.zeros(len(points), bool)
    for _, nodes, _ in groups:
        used[nodes] = True
    if orphans := len(points) - np.count_nonzero(used):
        raw.notices.append(f"{orphans:,} of {len(points):,} points belong to no cell and were dropped")
        points[~used] = points[used.argmax()]
    require_coordinates(points)
    return points


def _without_duplicates(blocks: list[Block], raw: RawMesh) -> list[Block]:
    """Drop copies of cells; the cell that stays takes their names."""
    alias = np.arange(raw.count)
    blocks = [without_duplicates(block, alias) for block in blocks]
    if copies := np.count_nonzero(alias != np.arange(len(alias))):
        raw.notices.append(f"{copies:,} cells were written more than once and count once")
        raw.cell_sets = {name: alias[members] for name, members in raw.cell_sets.items()}
    return blocks


def _without_padding(mesh: Mesh) -> Mesh:
    """Most formats store z = 0 for a plane mesh. Only such last columns go, so that x, y and z keep their meaning."""
    sizes = np.abs(mesh.points).max(axis=0)
    if mesh.midpoints is not None:
        sizes = np.maximum(sizes, np.abs(mesh.midpoints).max(axis=(0, 1)))
    zero = _ZERO * np.ptp(mesh.points, axis=0).max()
    ambient = max(mesh.dimension, 1 + np.flatnonzero(sizes > zero).max(initial=0))
    midpoints = None if mesh.midpoints is None else np.ascontiguousarray(mesh.midpoints[..., :ambient])
    return replace(mesh, points=np.ascontiguousarray(mesh.points[:, :ambient]), midpoints=midpoints)

"""Join the pieces in which a file holds one mesh."""

import numpy as np
from scipy.spatial import KDTree

from femgrass.mesh.raw import RawMesh, merged
from femgrass.mesh.topology import bodies


def joined(pieces: list[RawMesh], distance: float = 0) -> RawMesh:
    """One mesh, in which the points of different pieces are the same if they lie within this distance."""
    pieces = [piece for piece in pieces if piece.count]
    if len(pieces) < 2:
        return pieces[0] if pieces else RawMesh(np.empty((0, 3)), [])
    points = np.concatenate([piece.points for piece in pieces])
    owners = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    pairs = KDTree(points).query_pairs(distance, output_type="ndarray")
    same = bodies(pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]], len(points))
    _, kept, numbers = np.unique(same, return_index=True, return_inverse=True)

    raw = RawMesh(points[kept], [], notices=list(dict.fromkeys(n for piece in pieces for n in piece.notices)))
    for owner, piece in enumerate(pieces):
        raw.cell_sets = merged([*raw.cell_sets.items(), *((n, raw.count + c) for n, c in piece.cell_sets.items())])
        raw.blocks += [(shape, numbers[owners == owner][nodes]) for shape, nodes in piece.blocks]
    for fields, listed, rows in (
        (raw.point_data, [piece.point_data for piece in pieces], kept),
        (raw.cell_data, [piece.cell_data for piece in pieces], slice(None)),
    ):
        for name in [name for name in listed[0] if all(name in data for data in listed)]:
            fields[name] = np.concatenate([data[name] for data in listed])[rows]
    return raw

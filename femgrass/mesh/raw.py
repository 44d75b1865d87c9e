"""A mesh as its source gives it, before any check or repair."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from femgrass.mesh.kinds import Array


@dataclass
class RawMesh:
    """Cells of any shapes and dimensions, numbered through all blocks in order."""

    points: Array
    blocks: list[tuple[str, Array]]
    """The name of a shape, and the nodes of one cell to a row: first the corners, in VTK's order."""
    cell_sets: dict[str, Array] = field(default_factory=dict)
    point_sets: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    has_seams: bool = False
    """True for formats that repeat a vertex where a patch ends, and mean no cut by it."""


def merged(sets: Iterable[tuple[str, Array]]) -> dict[str, Array]:
    """Join the sets that have the same name."""
    pieces: dict[str, list[Array]] = {}
    for name, members in sets:
        pieces.setdefault(name, []).append(np.asarray(members, np.int64).ravel())
    return {name: np.concatenate(arrays) for name, arrays in pieces.items()}


def grouped(labels: Array) -> dict[int, Array]:
    """The positions of each distinct label."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def named_groups(
    groups: Iterable[tuple[int, int, Array]], names: Mapping[tuple[int, int], str], dimension: int
) -> dict[str, Array]:
    """Cell sets from (dimension, number, cells) triples, called by `names[dimension, number]` or else by their number.

    One number may serve a region and a boundary, as no option takes both. Anything smaller than a facet is called
    "curve:7" or "point:7", lest a condition on the boundary 7 pin it too.
    """
    prefixes = dict(enumerate(("point:", "curve:")[: max(dimension - 1, 0)]))
    return merged((names.get((low, n), f"{prefixes.get(low, '')}{n}"), cells) for low, n, cells in groups)

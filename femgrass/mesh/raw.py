"""A mesh as its source gives it, before any check or repair."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femgrass.mesh.kinds import Array
from femgrass.mesh.mesh import CadModel
from femgrass.mesh.shapes import SHAPES

MOST_GROUPS = 10_000  # More distinct tags are labels of single cells.
_TAG_FIELDS = (  # The cell fields in which programs keep the numbers of groups; the surer names first
    r".*:(physical|ref|tag|index|material)|cellentityids|material(ids)?|mat_id|attribute",
    r"name_to_read|physical.*|(cell_?|element_?|model_?)?(mat|material|(sub)?domain|region|block|object|group|face)s?"
    r"_?(ids?|index)?|boundaries|(.*[_ ])?(cell|facet?|mesh)?(tag|marker)s?",
)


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
    cad: CadModel | None = None

    @property
    def count(self) -> int:
        """The number of cells."""
        return sum(len(nodes) for _, nodes in self.blocks)

    def dimensions(self) -> Array:
        """That of each cell."""
        dimensions = np.array([SHAPES[shape].dimension for shape, _ in self.blocks], int)
        return np.repeat(dimensions, [len(nodes) for _, nodes in self.blocks])

    def add_sides(self, corners: Array) -> Array:
        """Add vertices, edges or faces of the cells as cells of their own, and return their numbers."""
        self.blocks.append(({1: "vertex", 2: "line"}.get(corners.shape[1], "polygon"), corners))
        return np.arange(self.count - len(corners), self.count)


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


def add_fields(raw: RawMesh, target: dict[str, Array], fields: Mapping[str, Array], count: int) -> None:
    """Add numeric fields with so many rows to the mesh's point or cell data."""
    for name, values in fields.items():
        if values.dtype.kind not in "biufc" or not values.ndim:
            raw.notices.append(f"the field {name!r} is not numeric or not of one shape, and was left out")
        elif len(values) != count:
            raw.notices.append(f"the field {name!r} has {len(values):,} values in place of {count:,}, and was left out")
        else:
            values = values.astype(values.dtype.newbyteorder("="))
            target[name] = values[:, 0] if values.shape[1:] == (1,) else values


def tag_groups(raw: RawMesh, tags: Array, lowest: int) -> list[tuple[int, int, Array]]:
    """The (dimension, number, cells) triples of a cell field of whole numbers, from the `lowest` on."""
    if tags.ndim > 1 or tags.dtype.kind not in "iuf" or not (tags % 1 == 0).all():
        return []
    groups = grouped(4 * tags.astype(np.int64) + raw.dimensions())
    return [(key % 4, key // 4, cells) for key, cells in groups.items() if key >= 4 * lowest] * (
        len(groups) <= MOST_GROUPS
    )


def add_tags(raw: RawMesh, names: Mapping[tuple[int, int], str] | None = None) -> None:
    """Add the groups of the first cell field that holds tags. Materials count from 0; elsewhere 0 means no group."""
    for name in (name for pattern in _TAG_FIELDS for name in raw.cell_data if re.fullmatch(pattern, name, re.I)):
        if raw.cell_data[name].any() and (groups := tag_groups(raw, raw.cell_data[name], "mat" not in name.lower())):
            sets = named_groups(groups, names or {}, raw.dimensions().max())
            raw.cell_sets = merged([*raw.cell_sets.items(), *sets.items()])
            return


def group_names(field_data: Mapping[str, Any]) -> dict[tuple[int, int], str]:
    """Names by (dimension, number), from meshio's field data: a name with its number and dimension."""
    pairs = {name: np.ravel(value) for name, value in field_data.items()}
    return {(pair[1], pair[0]): name for name, pair in pairs.items() if pair.shape == (2,) and pair.dtype.kind in "iu"}

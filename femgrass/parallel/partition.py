"""Share the cells of a mesh among processes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from femgrass.mesh.kinds import Array
from femgrass.mesh.mesh import Mesh, Part


def share_of(mesh: Mesh, index: int, count: int) -> Array:
    """The cells of share `index` of `count`, by recursive coordinate bisection (Berger and Bokhari 1987).

    Only the branch that leads to this share is followed, so each process finds its own with no communication.
    """
    cells, centres = np.arange(len(mesh.cells)), sum(mesh.points[corner] for corner in mesh.cells.T)
    while count > 1:
        x = np.take(centres, cells, axis=0)
        cells = cells[np.argsort(x[:, np.ptp(x, axis=0).argmax()], kind="stable")]
        half = count // 2
        cut = len(cells) * half // count
        cells, index, count = (cells[:cut], index, half) if index < half else (cells[cut:], index - half, count - half)
    return np.sort(cells)


def submesh(mesh: Mesh, cells: Array, parts: Mapping[str, Part]) -> tuple[Mesh, Array]:
    """The mesh of some cells, and its vertices. The facets and edges of `parts` must belong to these cells."""
    vertices = np.unique(mesh.cells[cells])
    vertex_number, cell_number = np.full(len(mesh.points), -1, np.int32), np.full(len(mesh.cells), -1, np.int32)
    vertex_number[vertices], cell_number[cells] = np.arange(len(vertices)), np.arange(len(cells))

    def renumbered(part: Part) -> Part:
        inside, single = cell_number[part.cells], vertex_number[part.vertices]
        return Part(inside[inside >= 0], vertex_number[part.facets], vertex_number[part.edges], single[single >= 0])

    piece = replace(
        mesh,
        points=mesh.points[vertices],
        cells=vertex_number[mesh.cells[cells]],
        midpoints=None if mesh.midpoints is None else mesh.midpoints[cells],
        parts={name: renumbered(part) for name, part in parts.items()},
        point_data={name: values[vertices] for name, values in mesh.point_data.items()},
        cell_data={name: values[cells] for name, values in mesh.cell_data.items()},
    )
    return piece, vertices

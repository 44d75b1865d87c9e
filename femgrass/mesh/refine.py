"""Uniform refinement: each cell is cut into 2^d children at its quadratic nodes.

Tetrahedra follow J. Bey, Computing 55 (1995) 355, but their inner octahedron is cut along its shortest diagonal, which
gives better shapes on unstructured meshes. In a tie Bey's diagonal wins, so Kuhn's tetrahedra stay Kuhn's.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.mesh.cad.surfaces import snapped
from femgrass.mesh.kinds import KINDS, Array, Kind, positions
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh, Part, cell_nodes
from femgrass.mesh.nodes import number_nodes, place_nodes
from femgrass.mesh.repair.validate import mark_checked
from femgrass.mesh.topology import Facets, find_rows

# A child's vertex "ij" lies halfway between the parent's vertices i and j.
_INNER_CHILDREN = {"triangle": ["12 02 01"], "tetra": ["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"]}
_RELABELLINGS = ([0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2])  # Each makes another diagonal Bey's 02–13.
_SIMPLEX_BYTES, _CUBE_BYTES = 60, 200  # For each fine cell, at the peak
_TIE = 1e-6  # Among diagonals that are equal but for rounding, the first is taken.


class Refinement(NamedTuple):
    """A fine mesh, and how it lies in the coarse one, whose vertices keep their numbers."""

    mesh: Mesh
    prolongation: csr_array
    """Interpolates fields of degree 1: fine vertices × coarse vertices."""
    parents: Array
    """The coarse cell of each fine cell."""


def refine(mesh: Any, times: int = 1) -> Mesh:
    """The mesh with every edge halved so many times. Names, fields and curved geometry are kept."""
    mesh = load_mesh(mesh)
    steps = refinements(mesh, times)
    return steps[-1].mesh if steps else mesh


def refinements(mesh: Mesh, times: int) -> list[Refinement]:
    """Successive uniform refinements, coarsest first."""
    _require_room(mesh, times)
    steps: list[Refinement] = []
    for _ in range(times):
        steps.append(_refined(steps[-1].mesh if steps else mesh))
    return steps


def _require_room(mesh: Mesh, times: int) -> None:
    if isinstance(times, bool) or not isinstance(times, int | np.integer) or times < 0:
        raise InputError(f"the number of refinements must be a whole number, 0 or more, not {times!r}")
    if times == 0:
        return
    cells = len(mesh.cells) * 2.0 ** (mesh.dimension * min(times, 64))
    if cells * mesh.cells.shape[1] >= 2**31:
        count = f"{cells:.3g}" if times <= 64 else "more than 1e19"
        raise InputError(f"refining {times} times would give {count} cells, too many for memory and 32-bit indices")
    fields = [
        *mesh.cell_data.values(),
        *mesh.point_data.values(),
        *([] if mesh.midpoints is None else [mesh.midpoints]),
    ]
    per_cell = 2 * sum(array.nbytes for array in fields) / len(mesh.cells)
    per_cell += _SIMPLEX_BYTES if KINDS[mesh.kind].simplex else _CUBE_BYTES
    require_memory(cells * per_cell, f"refining {times} times, to {cells:.3g} cells,")


def _refined(mesh: Mesh) -> Refinement:
    kind = KINDS[mesh.kind]
    supports, numbers = number_nodes(mesh)
    points = place_nodes(mesh, supports, numbers)
    cut = _shortest_diagonals(points, numbers) if kind.name == "tetra" else np.zeros(len(numbers), np.int8)

    patterns = _children(kind)
    cells = np.empty((len(numbers), *patterns.shape[1:]), np.int32)
    midpoints = None if mesh.midpoints is None else np.empty((*cells.shape[:2], *mesh.midpoints.shape[1:]))
    for index, pattern in enumerate(patterns):
        chosen = np.flatnonzero(cut == index) if len(patterns) > 1 else slice(None)
        cells[chosen] = np.take(numbers[chosen], pattern, axis=1)
        if midpoints is not None:
            weights = _midpoint_weights(kind, pattern)
            midpoints[chosen] = (weights @ cell_nodes(mesh, chosen)).reshape(-1, *midpoints.shape[1:])

    parents = np.repeat(np.arange(len(numbers), dtype=np.int32), patterns.shape[1])
    P = _prolongation(len(mesh.points), supports)
    fine = replace(
        mesh,
        points=points,
        cells=cells.reshape(len(parents), -1),
        midpoints=None if midpoints is None else midpoints.reshape(-1, *midpoints.shape[2:]),
        parts={name: _refined_part(part, mesh, supports) for name, part in mesh.parts.items()},
        **inherited_fields(mesh, P, parents),
    )
    fine = snapped(fine, mesh)
    if "boundary" in vars(mesh):  # Once it is known, it need not be searched for again.
        vars(fine)["boundary"] = _refined_facets(mesh.boundary, cut, fine)
    return Refinement(mark_checked(fine), P, parents)


def inherited_fields(mesh: Mesh, P: csr_array, parents: Array) -> dict[str, Any]:
    """The `point_data` and `cell_data` of a finer mesh with this prolongation and these parents."""
    interpolated = {
        name: (P @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        for name, values in mesh.point_data.items()
    }
    return {"point_data": interpolated, "cell_data": {name: values[parents] for name, values in mesh.cell_data.items()}}


@cache
def _children(kind: Kind) -> Array:
    """The parent's quadratic node at each vertex of each child, for each way to cut: (cut, child, vertex)."""
    vertices = range(len(kind.corners))
    inner = [[(int(ij[0]), int(ij[1])) for ij in child.split()] for child in _INNER_CHILDREN.get(kind.name, [])]
    pairs = np.array([[(i, j) for j in vertices] for i in vertices] + inner)
    labels = np.array(_RELABELLINGS if kind.name == "tetra" else [vertices])
    return positions(kind.corners[labels[:, pairs]].mean(axis=-2), kind.nodes)


def _shortest_diagonals(points: Array, numbers: Array) -> Array:
    ends = _children(KINDS["tetra"])[:, 4, 1::2]  # The first inner child holds the diagonal 02–13.
    diagonals = (np.take(points, numbers[:, a], axis=0) - np.take(points, numbers[:, b], axis=0) for a, b in ends)
    squares = np.array([np.einsum("ij,ij->i", diagonal, diagonal) for diagonal in diagonals])
    squares[0] *= 1 - _TIE
    return squares.argmin(axis=0)


def _midpoint_weights(kind: Kind, pattern: Array) -> Array:
    """The parent's quadratic shape functions at the children's midpoints, so that the geometry stays the same."""
    inside_child = kind.shapes(kind.nodes[len(kind.corners) :], curved=False)[0]
    return kind.shapes((inside_child @ kind.nodes[pattern]).reshape(-1, kind.dimension), curved=True)[0]


def _prolongation(vertices: int, supports: list[Array]) -> csr_array:
    """Old vertices keep their value, and each new one takes the mean of those around it."""
    tables = [np.arange(vertices, dtype=np.int32)[:, None], *supports]
    widths = np.concatenate([np.full(len(rows), rows.shape[1], np.int32) for rows in tables])
    columns = np.concatenate([rows.ravel() for rows in tables])
    starts = np.insert(np.cumsum(widths, dtype=np.int32), 0, 0)
    return csr_array((np.repeat(1 / widths, widths), columns, starts), shape=(len(widths), vertices))


def _refined_facets(facets: Facets, cut: Array, fine: Mesh) -> Facets:
    """The sides of children that lie on these sides of their parents."""
    kind = KINDS[fine.kind]
    on_side = kind.shapes(kind.nodes, curved=False)[0][:, kind.facets].sum(axis=2).T > 1 - 1e-9  # (side, node)
    inside = on_side[:, _children(kind)[:, :, kind.facets]].all(axis=-1)  # (side, cut, child, its side)
    facet, place = np.nonzero(inside[facets.sides, cut[facets.cells]].reshape(-1, inside[0, 0].size))
    cells, sides = np.divmod(np.sort(facets.cells[facet] * inside[0, 0].size + place), len(kind.facets))
    return Facets(fine.cells[cells[:, None], kind.facets[sides]], cells, sides)


def _refined_part(part: Part, mesh: Mesh, supports: list[Array]) -> Part:
    count = 2**mesh.dimension
    return Part(
        cells=(part.cells[:, None] * count + np.arange(count, dtype=np.int32)).ravel(),
        facets=_refined_rows(part.facets, KINDS[mesh.kind].facet, len(mesh.points), supports),
        edges=_refined_rows(part.edges, "line", len(mesh.points), supports),
        vertices=part.vertices,
    )


def _refined_rows(rows: Array, kind: str, vertices: int, supports: list[Array]) -> Array:
    """The children of facets or edges, whose own quadratic nodes are among the mesh's."""
    if kind == "vertex" or not len(rows):
        return rows
    numbers, count = [rows], vertices
    for local, table in zip(KINDS[kind].supports, supports, strict=False):
        numbers.append(count + find_rows(rows[:, local].reshape(-1, local.shape[1]), table).reshape(len(rows), -1))
        count += len(table)
    return np.concatenate(numbers, axis=1, dtype=np.int32)[:, _children(KINDS[kind])[0]].reshape(-1, rows.shape[1])

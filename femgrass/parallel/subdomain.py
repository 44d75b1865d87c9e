"""One rank's cells as a problem of their own, and names for the nodes that it shares with others.

Every rank holds the *base* mesh: the user's, refined just enough to share evenly. It refines only its own cells from
there. A node on a seam between pieces is a weighted mean of at most four vertices of the base mesh. Those vertices and
weights are its key, and every rank that has the node finds the same key. Nothing here communicates.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.fem.boundary import Conditions, fixed_nodes, resolve
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.discretisation import Discretisation, require_room
from femgrass.fem.periodic import leaders
from femgrass.fem.scalar import Physics, ScalarDiscretisation
from femgrass.fem.space import from_vertices, lagrange_space
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part
from femgrass.mesh.topology import Facets, distinct, locate
from femgrass.parallel.partition import share_of, submesh

_CELLS_PER_RANK = 64  # Of the base mesh: shares then differ by under 2%.
_FIXED, _SEAM, _ROBIN = "\0fixed", "\0seam", "\0robin"  # Names that no file has.
_COEFFICIENTS = ("diffusion", "potential", "density")


Submesh = Callable[[Mapping[str, Part]], Mesh]
"""The piece's mesh, with its regions and with these parts of the base mesh."""
Localise = Callable[[Any, Array, Submesh, int], tuple[Any, Array]]
"""(the equation on the base mesh, which cells are the piece's, its mesh, refinements) ↦ the equation on the refined
piece, and which of its nodal values are fixed."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The equation on some cells, with nothing imposed where they meet the others.

    For a vector field, each component of a node counts as a node here.
    """

    discretisation: Any
    fixed: Array
    """For each node, whether u = 0 there."""
    points: Array
    prolongations: list[csr_array]
    """Between all nodes, finest first, down to the vertices of the base mesh."""
    seam: Array
    """The nodes that may have a twin, on another rank or across a periodic boundary. Ascending."""
    keys: Array
    """A row for each of them. Twins have equal rows."""
    vertices: Array
    """The numbers that the piece's first nodes have in the base mesh."""
    orbit: Array
    """For each vertex of the base mesh, the lowest of its periodic images."""
    base_prolongations: tuple[csr_array, ...]
    """Between all vertices, from the base mesh down to the user's."""


def piece_of(
    whole: Discretisation, refine: int, index: int, count: int, on_machine: int = 1, localise: Localise | None = None
) -> Piece:
    """Share `index` of `count` of the problem after so many refinements; `on_machine` shares use the same memory."""
    require_room(whole.mesh, whole.degree, refine, share=on_machine / count, components=whole.components)
    while refine and (len(whole.mesh.cells) < _CELLS_PER_RANK * count or _orbits(whole) is None):
        whole, refine = whole.refined(), refine - 1
    base, orbit = whole.mesh, _orbits(whole)
    if len(base.cells) < count:
        raise InputError(f"{count} ranks cannot share {len(base.cells)} cells; use fewer ranks, or refine")
    if orbit is None:
        raise InputError("a distributed run needs at least three cells across each period; refine the mesh")

    own = np.zeros(len(base.cells), bool)
    own[cells := share_of(base, index, count)] = True
    ours = {name: Part(cells=part.cells) for name, part in base.parts.items()} | {_SEAM: _seam_part(base, own, orbit)}
    local, fixed = (localise or _scalar)(whole, own, lambda parts: submesh(base, cells, ours | dict(parts))[0], refine)

    prolongations = [*([from_vertices(local.space)] if local.degree > 1 else []), *local.prolongations]
    seam, vertices = np.empty(0, int), np.unique(base.cells[cells])
    if not local.mesh.parts[_SEAM].empty:
        seam = np.flatnonzero(fixed_nodes(local.space, resolve(local.mesh, _SEAM, None, None, None)))
    chosen = csr_array((np.ones(len(seam)), seam, np.arange(len(seam) + 1)), shape=(len(seam), local.space.size))
    keys = _keys(reduce(matmul, prolongations, chosen), orbit[vertices])
    return Piece(local, fixed, local.space.points, prolongations, seam, keys, vertices, orbit, whole.prolongations)


def _scalar(whole: Any, own: Array, mesh_with: Submesh, refine: int) -> tuple[Any, Array]:
    robin = {f"{_ROBIN}{i}": Part(facets=_rows(facets, own)) for i, (facets, _) in enumerate(whole.conditions.robin)}
    mesh = mesh_with(robin | {_FIXED: held_part(whole.mesh, whole.conditions, own)})
    local = ScalarDiscretisation(_physics_on(mesh, whole.physics), mesh, whole.degree).refined(refine)
    # The quadrature goes by a coefficient's degree in all regions, not only in those of this piece.
    alike = {name: _of_degree(getattr(local.operator, name), getattr(whole.operator, name)) for name in _COEFFICIENTS}
    local.operator = replace(local.operator, **alike)
    return local, fixed_nodes(local.space, local.conditions)


def _orbits(whole: Discretisation) -> Array | None:
    """For each vertex the lowest of its periodic images; None if that would make different edges look alike."""
    mesh = whole.mesh
    if not (isinstance(whole, ScalarDiscretisation) and whole.conditions.periodic):
        return np.arange(len(mesh.points))
    orbit = leaders(lagrange_space(mesh, 1), whole.conditions.periodic)
    edges = mesh.cells[:, KINDS[mesh.kind].edges].reshape(-1, 2)
    ends, shifts = orbit[edges], mesh.points - mesh.points[orbit]
    period = np.linalg.norm(shifts[shifts.any(axis=1)], axis=1).min(initial=np.inf)
    # Edges between the same two orbits are images of one another only if they cross the same periods.
    crossed = np.sign(ends[:, 1:] - ends[:, :1]) * (shifts[edges[:, 1]] - shifts[edges[:, 0]])
    first, number = distinct(ends)
    alike = np.linalg.norm(crossed - crossed[first[number]], axis=1) < period / 2
    return orbit if (alike & (ends[:, 0] != ends[:, 1])).all() else None


def _rows(facets: Facets, own: Array) -> Array:
    """Each facet goes with one cell, so that one inside the mesh counts once."""
    return facets.vertices[own[facets.cells]]


def held_part(mesh: Mesh, where: Conditions, own: Array) -> Part:
    """The facets, edges and vertices of these cells on which a condition holds, also where they only touch it."""
    kind, facets, pinned = KINDS[mesh.kind], where.dirichlet.vertices, (Part(), *where.pinned)
    rims = [facets[:, KINDS[kind.facet].edges].reshape(-1, 2)] if mesh.dimension == 3 else []
    edges = np.concatenate([*rims, *(part.edges for part in pinned)])
    vertices = np.unique(np.concatenate([facets.ravel(), edges.ravel(), *(part.vertices for part in pinned)]))

    def ours(rows: Array, local: Array) -> Array:
        return rows[locate(rows, mesh.cells[own], local).cells >= 0] if len(rows) else rows

    return Part(facets=ours(facets, kind.facets), edges=ours(edges, kind.edges), vertices=vertices)


def _seam_part(mesh: Mesh, own: Array, orbit: Array) -> Part:
    """Whatever of the piece has only vertices that other pieces have too, or that have periodic images."""
    shared = np.bincount(orbit)[orbit] > 1
    shared[mesh.cells[~own]] = True
    kind, cells = KINDS[mesh.kind], mesh.cells[own]
    facets, edges = (cells[:, local][shared[cells[:, local]].all(axis=2)] for local in (kind.facets, kind.edges))
    return Part(facets=facets, edges=edges if mesh.dimension == 3 else edges[:0], vertices=np.flatnonzero(shared))


def _physics_on(piece: Mesh, physics: Physics) -> Physics:
    """The physics in the piece's names, without those that it has nothing of."""
    betas = {f"{_ROBIN}{i}": present(beta, piece) for i, beta in enumerate((physics.robin or {}).values())}
    return Physics(
        **{name: present(getattr(physics, name), piece) for name in _COEFFICIENTS},
        dirichlet=None if piece.parts[_FIXED].empty else _FIXED,
        neumann="all",
        robin={name: beta for name, beta in betas.items() if not piece.parts[name].empty},
    )


def present(given: Any, piece: Mesh) -> Any:
    """A coefficient without the regions that the piece has nothing of."""
    if not isinstance(given, Mapping):
        return given
    return {name: value for name, value in given.items() if name == "all" or _has_cells(piece, str(name))}


def _has_cells(piece: Mesh, name: str) -> bool:
    try:
        return bool(len(piece.part(name).cells))
    except InputError:
        return False


def _of_degree(local: Coefficient | None, whole: Coefficient | None) -> Any:
    return local and whole and replace(local, field=local.field._replace(degree=whole.field.degree))


def _keys(weights: csr_array, names: Array) -> Array:
    """For each row of weights on vertices with these names: its pairs (name, weight) as integers, in order."""
    keys = np.zeros((weights.shape[0], 4), np.int64)
    row = np.repeat(np.arange(len(keys)), np.diff(weights.indptr))
    pairs = names[weights.indices].astype(np.int64) << 32 | np.rint(weights.data * 2**30).astype(np.int64)
    keys[row, np.arange(weights.nnz) - weights.indptr[row]] = pairs
    return np.sort(keys, axis=1)

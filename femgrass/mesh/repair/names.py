"""Carry a raw mesh's named sets over to the cells, facets, edges and vertices of the repaired mesh."""

import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh, Part
from femgrass.mesh.raw import RawMesh, merged
from femgrass.mesh.repair.simplices import halves, repeats_a_vertex
from femgrass.mesh.shapes import Block
from femgrass.mesh.topology import distinct, entities, locate


def named_parts(mesh: Mesh, raw: RawMesh, origins: Array, lower: list[Block], numbers: Array) -> dict[str, Part]:
    """The parts of `mesh`, whose cells have `origins` in the raw mesh and whose vertices `numbers` gives, or −1.

    `lower` holds the raw mesh's cells of lower dimension.
    """
    kind, total = KINDS[mesh.kind], raw.count
    sets = _composed(raw.cell_sets)
    found = {"cells": _members(sets, origins, total)}
    unmatched: Counter[str] = Counter()
    for field, local in {
        "facets": kind.facets,
        "edges": kind.edges,
        "vertices": np.arange(len(kind.corners))[:, None],
    }.items():
        dimension = {"facets": kind.dimension - 1, "edges": 1, "vertices": 0}[field]
        if field == "facets" or dimension < kind.dimension - 1:
            blocks = [block for block in lower if block.shape.dimension == dimension]
            rows, owners = _on_mesh(mesh, blocks, local, numbers, unmatched)
            found[field] = [_unique(rows[members]) for members in _members(sets, owners, total)]
    if "vertices" in found:
        found["vertices"] = [rows[:, 0] for rows in found["vertices"]]
    parts = {name: Part(**{field: lists[index] for field, lists in found.items()}) for index, name in enumerate(sets)}

    for name, nodes in _composed(raw.point_sets).items():
        vertices = numbers[nodes]
        parts[name] = _with_nodes(mesh, parts.get(name, Part()), vertices[vertices >= 0])
    del unmatched["vertex"]  # Centres of arcs and other construction points.
    raw.notices += [
        f"{count:,} {shape} cells are not sides or edges of the {mesh.kind} cells and were left out"
        for shape, count in unmatched.items()
        if count
    ]
    if empty := [name for name, part in parts.items() if part.empty]:
        raw.notices.append(
            f"nothing in the mesh belongs to {', '.join(map(repr, empty[:8]))}" + ", ..." * (len(empty) > 8)
        )
    return parts


def _composed(sets: dict[str, Array]) -> dict[str, Array]:
    """Accents as a keyboard gives them: macOS stores é as two characters."""
    return merged((unicodedata.normalize("NFC", str(name)), members) for name, members in sets.items())


def _unique(rows: Array) -> Array:
    return rows[np.sort(distinct(rows)[0])]


def _members(sets: dict[str, Array], origins: Array, total: int) -> list[Array]:
    """For each set of the raw mesh's cells, the positions in `origins` of its members."""
    if not sets:
        return []
    descendants = csr_array(
        (np.ones(len(origins), bool), (origins, np.arange(len(origins)))), shape=(total, len(origins))
    )
    lists = (np.sort(descendants[members].indices).astype(np.int32) for members in sets.values())
    return [members[np.diff(members, prepend=-1) > 0] for members in lists]


def _on_mesh(
    mesh: Mesh, blocks: list[Block], local: Array, numbers: Array, unmatched: Counter[str]
) -> tuple[Array, Array]:
    """Those of these cells that are facets, edges or vertices (`local`) of the mesh's cells, and their origins."""
    found, owners = [np.empty((0, local.shape[1]), np.int32)], [np.empty(0, int)]
    for block in blocks:
        rows, origins = numbers[block.corners], block.origins
        if rows.shape[1] == 4 and local.shape[1] == 3:  # The face of a cell that was split
            rows, origins = (
                rows[np.arange(len(rows))[:, None, None], halves(rows)].reshape(-1, 3),
                np.repeat(origins, 2),
            )
        proper = (rows >= 0).all(axis=1)
        unmatched[block.shape.name] += len(np.unique(origins[~proper]))
        proper &= ~repeats_a_vertex(rows)
        rows, origins = rows[proper], origins[proper]
        if rows.shape[1] != local.shape[1]:
            unmatched[block.shape.name] += len(rows)
            continue
        located = locate(rows, mesh.cells, local)
        unmatched[block.shape.name] += len(np.unique(origins[located.cells < 0]))
        found.append(located.vertices[located.cells >= 0])
        owners.append(origins[located.cells >= 0])
    return np.concatenate(found), np.concatenate(owners)


def _with_nodes(mesh: Mesh, part: Part, vertices: Array) -> Part:
    """Add what a set of nodes spans, so that a condition on it also holds between the nodes, and after refinement.

    Boundary facets come first. Inner facets, then edges, then single vertices count only if they reach a node that is
    not yet covered: otherwise two sides of a corner would also name the edge that cuts across it.
    """
    kind, chosen = KINDS[mesh.kind], np.zeros(len(mesh.points), bool)
    chosen[vertices] = True
    spanned = {"facets": mesh.boundary.vertices[chosen[mesh.boundary.vertices].all(axis=1)], "edges": part.edges[:0]}
    left = chosen.copy()
    left[spanned["facets"]] = False
    near = mesh.cells[left[mesh.cells].any(axis=1)] if left.any() else mesh.cells[:0]
    if len(near) and not (len(part.cells) and chosen[mesh.cells[part.cells]].all()):  # Not just the nodes of a region
        for field, local in [("facets", kind.facets), ("edges", kind.edges)][: 1 + (kind.dimension == 3)]:
            rows = entities(near, local)[0]
            rows = rows[chosen[rows].all(axis=1) & left[rows].any(axis=1)]
            spanned[field] = np.concatenate([spanned[field], rows])
            left[rows] = False
    return replace(
        part,
        facets=_unique(np.concatenate([part.facets.reshape(-1, kind.facets.shape[1]), spanned["facets"]])),
        edges=_unique(np.concatenate([part.edges, spanned["edges"]])),
        vertices=np.union1d(part.vertices, np.flatnonzero(left)).astype(np.int32),
    )

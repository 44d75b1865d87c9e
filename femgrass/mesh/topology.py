"""Edges, facets and their numbering, by sorting one integer key per set of vertices.

scikit-fem finds the same by sorting rows, which takes minutes at millions of cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from femgrass.mesh.kinds import Array

_FEW_KEYS = 4096  # Below this, building a sparse matrix costs more than it saves.


class Facets(NamedTuple):
    """Facets, each with a cell that it bounds: `vertices[i] == mesh.cells[cells[i], kind.facets[sides[i]]]`."""

    vertices: Array
    cells: Array
    sides: Array


def keys(rows: Array) -> Array:
    """One integer for each row, equal where rows hold the same vertices in any order. Valid within one call."""
    if rows.shape[1] == 2:
        columns = [np.minimum(rows[:, 0], rows[:, 1]), np.maximum(rows[:, 0], rows[:, 1])]
    else:
        columns = list(np.sort(rows, axis=1).T)
    base = int(rows.max(initial=0)) + 1
    key = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = _ranks(key)[1].astype(np.int64)
        key *= base
        key += column
    return key


def _ranks(key: Array) -> tuple[Array, Array]:
    """np.unique's index and inverse, with a faster (unstable) sort and half the memory."""
    order, key = _sorted(key)
    fresh = np.ones(len(key), bool)
    np.not_equal(key[1:], key[:-1], out=fresh[1:])
    rank = np.empty(len(key), np.int32)
    rank[order] = np.cumsum(fresh, dtype=np.int32) - 1
    return np.minimum.reduceat(order, np.flatnonzero(fresh)), rank


def _sorted(key: Array) -> tuple[Array, Array]:
    """The order that sorts keys that are not negative, and the keys in that order.

    Transposing a sparse matrix is a counting sort, here by the leading bits. That leaves only short rows to compare.
    """
    if len(key) < _FEW_KEYS:
        return (order := np.argsort(key)), key[order]
    top = int(key.max())
    shift = (8 * top // len(key)).bit_length()
    places = np.arange(len(key) + 1, dtype=np.int32 if len(key) < 2**31 - 1 else np.int64)
    rows = csc_array((np.ones(len(key), bool), (key >> shift).astype(places.dtype), places)).tocsr()
    table = csr_array((rows.indices, key.take(rows.indices), rows.indptr), shape=(rows.shape[0], top + 1))
    table.sort_indices()
    return table.data, table.indices


def distinct(rows: Array) -> tuple[Array, Array]:
    """The first row that holds each distinct set of vertices, and for every row the number of its set."""
    return _ranks(keys(rows))


def entities(cells: Array, local: Array) -> tuple[Array, Array]:
    """The distinct edges or facets (`local` is `kind.edges` or `kind.facets`), and their numbers in each cell."""
    rows = np.take(cells, local, axis=1).reshape(-1, local.shape[1])
    first, number = distinct(rows)
    return rows.take(first, axis=0), number.reshape(len(cells), len(local))


def find_rows(rows: Array, table: Array) -> Array:
    """For each row, the row of `table` with the same vertices in any order, or −1."""
    if not len(rows) or not len(table):
        return np.full(len(rows), -1)
    wanted = np.zeros(max(rows.max(), table.max()) + 1, bool)
    wanted[rows] = True
    near = np.flatnonzero(wanted[table[:, 0]] & wanted[table[:, -1]])
    first, number = distinct(np.concatenate([table[near], rows]))
    return np.concatenate([near, np.full(len(rows), -1)])[first[number[len(near) :]]]


def locate(rows: Array, cells: Array, local: Array) -> Facets:
    """A cell and a side (row of `local`) for each given facet or edge; both are −1 where no cell has it."""
    wanted = np.zeros(max(cells.max(), rows.max(initial=0)) + 1, np.uint8)
    wanted[rows] = 1
    near = np.flatnonzero(sum(wanted[column] for column in cells.T) >= local.shape[1])
    table = cells[near][:, local].reshape(-1, local.shape[1])
    found = find_rows(rows, table)
    hit = found >= 0
    located = Facets(rows.copy(), np.full(len(rows), -1), np.full(len(rows), -1))
    located.vertices[hit] = table[found[hit]]
    located.cells[hit], located.sides[hit] = near[found[hit] // len(local)], found[hit] % len(local)
    return located


def vertex_hashes(cells: Array) -> Array:
    """A random odd 64-bit number for each vertex. Sums and products of them tell sets of vertices apart."""
    return np.random.default_rng(0).integers(2**64, size=cells.max() + 1, dtype=np.uint64) | np.uint64(1)


def boundary_facets(cells: Array, local: Array) -> Facets:
    """The facets that belong to one cell only.

    A sieve spares the sort nearly all interior facets: each facet XORs a 64-bit hash into a slot of its lowest vertex.
    Interior facets come twice and cancel, so only those whose slot is not zero need to be compared.
    """
    weights = vertex_hashes(cells)
    slots = np.zeros_like(weights)
    starts = range(0, len(cells), 1 << 15)
    for start in starts:
        facets = cells[start : start + starts.step].T[local.T]
        np.bitwise_xor.at(slots, facets.min(axis=0).ravel(), weights[facets].prod(axis=0).ravel())
    odd = slots != 0
    suspect = [odd[cells[start : start + starts.step].T[local.T].min(axis=0)].T for start in starts]
    cell, side = np.nonzero(np.concatenate(suspect))
    rows = cells[cell[:, None], local[side]]
    number = distinct(rows)[1]
    alone = np.bincount(number)[number] == 1
    return Facets(rows[alone], cell[alone], side[alone])


def incidence(rows: Array, count: int) -> csr_array:
    """The matrix with so many columns, and with ones in these of each row."""
    starts = np.arange(0, rows.size + 1, rows.shape[1])
    return csr_array((np.ones(rows.size), rows.flatten(), starts), shape=(len(rows), count))


def bodies(cells: Array, vertices: int) -> Array:
    """For each vertex, the number of the connected body that it lies in."""
    pairs = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    graph = csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(vertices, vertices))
    return connected_components(graph, directed=False)[1]

"""The matrices of forms in vector fields, whose components are interleaved node by node.

Block (a, b) of ∫ ∇v_a · C_ab ∇u_b is a scalar form. The symmetric part of C_ab gives a symmetric matrix and the rest a
skew one, which is symmetric once its lower triangle has changed sign. So the scalar pattern sums them all.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
import scipy.sparse as sp

from femgrass.fem.assembly import terms
from femgrass.fem.assembly.pattern import Pattern
from femgrass.fem.sample import Sample, samples
from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.sparse import csr
from femgrass.linalg.threads import concurrently, over_rows, serial_blas, tiles
from femgrass.linalg.types import Array

Tensor = Callable[[int, int], Array]
"""(a, b) ↦ C_ab (coordinate, coordinate, point, cell), with C_ba = C_abᵀ."""


@serial_blas()
def assemble_vector(
    space: Space, nodes: Unknowns, order: int, tensor: Callable[[Sample], Tensor], density: Callable[[Sample], Array]
) -> tuple[sp.csr_array, sp.csr_array]:
    """Σ ∫ ∇v_a · C_ab ∇u_b and ∫ ρ u·v on all components of these nodes, by rules of this order."""
    element, d, pattern = space.element, space.mesh.dimension, Pattern(space, nodes)
    symmetric = {ab: pattern.zeros() for ab in combinations_with_replacement(range(d), 2)}
    skew = {ab: pattern.zeros() for ab in combinations(range(d), 2)}
    masses, (i, j) = pattern.zeros(), element.pairs

    for sample in samples(space.mesh, order, cells=np.concatenate([*pattern.strips, pattern.between])):
        C, index = tensor(sample), nodes.index[space.cell_nodes[sample.cells]]
        upper = np.sign(index[:, j] - index[:, i])
        entries = [(masses, terms.mass(element, sample, density(sample)))]
        for ab, slots in symmetric.items():
            block = C(*ab)
            entries.append((slots, terms.stiffness(element, sample, (block + block.swapaxes(0, 1)) / 2)))
            if ab in skew:
                entries.append((skew[ab], upper * terms.skew(element, sample, (block - block.swapaxes(0, 1)) / 2)))
        pattern.add(sample.cells, *entries)

    mass = pattern.matrix(masses)
    upper = np.sign(mass.indices - np.repeat(np.arange(nodes.size, dtype=np.int32), np.diff(mass.indptr)))
    blocks = np.empty((mass.nnz, d, d))

    def fill(entries: slice) -> None:
        for tile in tiles(entries, d * d):
            for (a, b), slots in symmetric.items():
                odd = upper[tile] * skew[a, b][1:][tile] if a != b else 0
                blocks[tile, a, b], blocks[tile, b, a] = slots[1:][tile] + odd, slots[1:][tile] - odd

    over_rows(fill, mass.nnz, 4 * blocks.size)
    symmetric.clear()
    skew.clear()
    A = sp.bsr_array((blocks, mass.indices, mass.indptr), shape=(d * nodes.size,) * 2)
    A, M = concurrently([partial(csr, A), partial(per_component, mass, d)], 4 * blocks.size)
    return A, M


def per_component(S: sp.csr_array, components: int) -> sp.csr_array:
    """S ⊗ I: the same scalar matrix for each component."""
    rows, component = np.divmod(np.arange(components * S.shape[0]), components)
    T = S[rows]
    T.indices = components * T.indices + np.repeat(component.astype(T.indices.dtype), np.diff(T.indptr))
    return csr(sp.csr_array((T.data, T.indices, T.indptr), shape=(len(rows), components * S.shape[1])))


def assemble_scalar(space: Space, nodes: Unknowns, order: int, entries: Callable[[Sample], Array]) -> sp.csr_array:
    """The symmetric matrix with these entries (cell, pair i ≤ j) on each batch of cells."""
    pattern = Pattern(space, nodes)
    slots = pattern.zeros()
    for sample in samples(space.mesh, order):
        pattern.add(sample.cells, (slots, entries(sample)))
    return pattern.matrix(slots)


def integrals(space: Space, batches: Iterable[Sample], f: Callable[[Sample], Array], components: int) -> Array:
    """∫ f φ_i (node, component) over the cells or facets of these batches, for f (component, point, cell)."""
    sums = np.zeros((components, space.size))
    for sample in batches:
        weighted = np.broadcast_to(f(sample) * sample.dx, (components, len(sample.rule.weights), len(sample.cells)))
        local = space.element.tabulate(sample.rule.X)[0][..., 0] @ weighted
        nodes = space.cell_nodes[sample.cells].T.ravel()
        sums += [np.bincount(nodes, part.ravel(), space.size) for part in local]
    return sums.T

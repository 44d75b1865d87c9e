"""The matrices ∫ ν curl u · curl v and ∫ ε u · v of a Nédélec space.

The Piola map moves the geometry into the material, so both are integrals of reference functions in a metric.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.assembly.pattern import Pattern
from femgrass.fem.assembly.scalar import EXACT_DEGREE
from femgrass.fem.coefficient import Field
from femgrass.fem.sample import Sample, samples
from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array

_ENTRIES_PER_BATCH = 1 << 20


@serial_blas()
def assemble(space: Space, unknowns: Unknowns, nu: Field, epsilon: Field) -> tuple[csr_array, csr_array]:
    """Both, on one pattern. The materials are scalars, or matrices of the size of curl u and of u."""
    element, pattern = space.element, Pattern(space, unknowns)
    A, M = pattern.zeros(), pattern.zeros()
    degree = max(nu.degree, epsilon.degree)
    order = 2 * element.degree + (int(degree) if degree <= EXACT_DEGREE else 2)
    size = _ENTRIES_PER_BATCH // len(element.pairs[0]) + 1

    def add(cells: Array) -> None:
        for start in range(0, len(cells), size):
            for sample in samples(space.mesh, order, 2 * element.degree + 2, cells[start : start + size]):
                values, curls = element.tabulate(sample.rule.X)
                J = sample.jacobian if len(sample.jacobian) == 3 else np.ones((1, 1, 1, 1))
                stiffness = _integrals(sample, curls, _metric(J, nu.at(sample)) / sample.measure)
                mass = _integrals(
                    sample, values, _metric(sample.inverse.swapaxes(0, 1), epsilon.at(sample)) * sample.measure
                )
                pattern.add(sample.cells, (A, stiffness), (M, mass))

    # A user's function need not be safe to call from threads.
    tasks: list[Callable[[], None]] = [partial(add, cells) for cells in pattern.strips]
    concurrently(tasks, pattern.work if degree < np.inf else 0)
    add(pattern.between)
    return pattern.matrix(A), pattern.matrix(M)


def _metric(F: Array, material: Array) -> Array:
    """FᵀaF for a map F (coordinate, direction, point, cell) and a scalar or a matrix a."""
    image = material * F if material.ndim == 2 else np.einsum("ij...,jb...->ib...", material, F)
    return np.einsum("ia...,ib...->ab...", F, image)


def _integrals(sample: Sample, table: Array, metric: Array) -> Array:
    """∫ φ_i · metric φ_j (cell, pair i ≤ j) on the reference cell, for φ (function, direction, point, 1)."""
    phi, weights, (i, j) = table[..., 0], sample.rule.weights[:, 0], np.triu_indices(len(table))
    if metric.shape[2] == 1:  # The same at all points, so the products are integrated once for all cells.
        products = np.tensordot(phi * weights, phi, (2, 2))[i, :, j]
        return metric.reshape(-1, metric.shape[-1]).T @ products.reshape(len(i), -1).T
    images = np.einsum("abqc,jbq->cjaq", metric * weights[:, None], phi, optimize=True)
    whole = images.reshape(-1, phi[0].size) @ phi.reshape(len(phi), -1).T
    return whole.reshape(-1, len(phi), len(phi))[:, i, j]

"""The terms of the weak form on a batch of cells, as entries (cell, pair i ≤ j).

Each is one matrix product: factors that hold the geometry and the coefficient, times products of shape functions on
the reference cell. Factors that are constant on a cell meet products that are already integrated.
"""

import numpy as np

from femgrass.fem.element import Element
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array


def mass(element: Element, sample: Sample, c: Array) -> Array:
    """∫ c φ_i φ_j"""
    i, j = element.pairs
    phi = element.tabulate(sample.rule.X)[0]
    if phi.shape[-1] > 1:  # Each cell has points of its own.
        return ((phi * (c * sample.dx)).transpose(2, 0, 1) @ phi.T)[:, i, j]
    return _integrate(sample, c * sample.measure, phi[i] * phi[j])


def stiffness(element: Element, sample: Sample, a: Array) -> Array:
    """∫ a ∇φ_j · ∇φ_i"""
    i, j = element.pairs
    first, second = np.tri(element.kind.dimension).nonzero()
    gradient = element.tabulate(sample.rule.X)[1]
    products = gradient[i][:, first] * gradient[j][:, second]
    products += (first != second)[:, None, None] * gradient[i][:, second] * gradient[j][:, first]
    return _integrate(sample, (_metric(sample, a) * sample.measure)[first, second], products)


def skew(element: Element, sample: Sample, a: Array) -> Array:
    """∫ ∇φ_i · a ∇φ_j for a skew matrix a. Exchanging i and j changes its sign."""
    i, j = element.pairs
    first, second = np.triu_indices(element.kind.dimension, 1)
    gradient = element.tabulate(sample.rule.X)[1]
    products = gradient[i][:, first] * gradient[j][:, second] - gradient[i][:, second] * gradient[j][:, first]
    return _integrate(sample, (_metric(sample, a) * sample.measure)[first, second], products)


def magnetic(element: Element, sample: Sample, a: Array, potential: Array) -> Array:
    """What a vector potential A adds to `stiffness`, to make it ∫ a (∇ − iA)φ_j · (∇ + iA)φ_i.

    That is ∫ i aA · (φ_i ∇φ_j − φ_j ∇φ_i) + aA · A φ_i φ_j, where only the part of A along the cell counts.
    """
    i, j = element.pairs
    phi, gradient = element.tabulate(sample.rule.X)
    A = np.einsum("ia...,i...->a...", sample.jacobian, potential)
    aA = np.einsum("ab...,b...->a...", _metric(sample, a), A)
    current = _integrate(sample, aA * sample.measure, phi[i, None] * gradient[j] - phi[j, None] * gradient[i])
    return 1j * current + mass(element, sample, (aA * A).sum(axis=0))


def _metric(sample: Sample, a: Array) -> Array:
    """J⁻¹ a J⁻ᵀ: the diffusion, a scalar or a matrix, in reference coordinates."""
    inverse = sample.inverse
    if a.ndim == 2:
        return a * np.einsum("ai...,bi...->ab...", inverse, inverse)
    return np.einsum("aj...,bj...->ab...", np.einsum("ai...,ij...->aj...", inverse, a), inverse)


def _integrate(sample: Sample, factors: Array, products: Array) -> Array:
    """Σ weight · factors (..., point, cell) · products (pair, ..., point, 1), over all but cells and pairs."""
    reference = products * sample.rule.weights
    if factors.shape[-2] == 1:
        reference = reference.sum(axis=-2)
    return factors.reshape(-1, factors.shape[-1]).T @ reference.reshape(len(reference), -1).T

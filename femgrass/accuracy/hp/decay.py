"""How fast the energy of the modes falls with the polynomial degree, in each cell (after Mavriplis, 1994).

The fields whose squared norm is the energy, such as √a ∇u, are expanded in orthogonal polynomials. What their highest
degree holds is about what the last degree of the elements gained. The expansion commutes with affine maps, so stretched
cells need no care, and it needs nothing of the equation but those fields.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from femgrass.accuracy.polynomials import orthonormal
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.regularity import Regularity
from femgrass.fem.sample import Sample, samples
from femgrass.linalg.types import Array

_RATES = (1e-3, 0.75)  # Ratios beyond these are chance.
_MODES_AT_ONCE = 8  # Bounds the memory for the fields at all points of a batch.


class Decay(NamedTuple):
    """Energies (mode, cell)."""

    last: Array
    """In the highest degree."""
    rate: Array
    """The factor from one degree to the next. It spans two where it can, as symmetry may empty every other degree."""
    beyond: Array
    """In all higher degrees. Should the last be one of the empty ones, the one before starts a series of its own."""
    whole: Array


def decay(discretisation: Discretisation, regularity: Regularity, eigenvalues: Array, vectors: Array) -> Decay:
    """For normalised modes on the unknowns, of degree 2 or more."""
    mesh, degree = discretisation.mesh, discretisation.degree
    fields = regularity.energy_fields or partial(_scaled_gradients, discretisation, regularity)
    coefficients = discretisation.unknowns.extension @ vectors
    order, span = 2 * degree - 2, min(degree - 1, 2)
    basis, degrees = orthonormal(mesh.kind, degree - 1, order)
    bands = np.array([*(degrees == degree - back for back in (1, 2, 1 + span)), degrees >= 0], float)
    energies = np.empty((len(eigenvalues), len(bands), len(mesh.cells)))
    for sample in samples(mesh, order):
        for start in range(0, len(eigenvalues), _MODES_AT_ONCE):
            modes = slice(start, start + _MODES_AT_ONCE)
            expansion = (basis * sample.rule.weights).T @ fields(eigenvalues[modes], coefficients[:, modes], sample)
            energies[modes, :, sample.cells] = bands @ (abs(expansion) ** 2).sum(axis=1) * sample.measure.mean(axis=0)
    last, previous, earlier, whole = energies.swapaxes(0, 1)
    rate = ((last / np.maximum(earlier, last + np.finfo(float).tiny)) ** (1 / span)).clip(*_RATES)
    beyond = last * rate / (1 - rate)
    if degree > 3:  # Before that the rate rests on the mean, which follows no law.
        beyond = np.maximum(beyond, (last + previous) / (rate**-2 - 1))
    return Decay(last, rate, beyond, whole)


def _scaled_gradients(
    discretisation: Discretisation, regularity: Regularity, _: Array, coefficients: Array, sample: Sample
) -> Array:
    """√a ∇u for each component of u. The a is the cell's mean, as its own variation is no error."""
    space, count = discretisation.space, coefficients.shape[1]
    nodal = coefficients.reshape(space.size, -1, count).T[..., space.cell_nodes[sample.cells].T]
    gradients, a = sample.gradient(space.element, nodal), regularity.stiffness(sample).mean(axis=-2)
    if a.ndim == 1:
        gradients *= np.sqrt(a)
    else:
        gradients = np.einsum("cij,...iqc->...jqc", np.linalg.cholesky(a.T), gradients)
    return gradients.reshape(count, -1, *gradients.shape[-2:])

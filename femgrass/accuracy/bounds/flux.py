"""Equilibrated fluxes: for each mode the σ in H(div), with σ·n = 0 on Neumann facets, that makes least

    G = ∫ a⁻¹ |σ − a∇u|² + |div σ + (λρ − V)u|² / c.

G is then about the error of λ. On each cell σ is a polynomial of the degree of u (Brezzi, Douglas and Marini), and
multipliers on the facets join the cells (hybridisation). That system is as well scaled as a Laplacian, however small
the cells. Any σ gives valid bounds, so what rounding leaves of the jumps is taken off at the end. All is on the
reference cell, by Piola's map.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from femgrass.accuracy.facets import outer_normals, skeleton
from femgrass.accuracy.polynomials import orthonormal
from femgrass.fem.element import lagrange
from femgrass.fem.quadrature import rule
from femgrass.fem.sample import Sample, samples
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.linalg.ldl.factor import Analysis, SingularError
from femgrass.linalg.types import Array

_MOST_ENTRIES = 3e7  # In the cells' matrices: some GB, with the factors.
_MOST_OPERATIONS = 1e12  # Of the factorisation: about half a minute.


class _Reference(NamedTuple):
    """Matrices that act on a flux (direction and node)."""

    gradient: Array
    """(direction, node, node), from the values of u."""
    mass: Array
    """(node, node), for one direction."""
    divergence: Array
    """Its coefficients in orthonormal polynomials."""
    outflow: Array
    """σ·n at the nodes of each side."""


def flux_defects(discretisation: ScalarDiscretisation, eigenvalues: Array, vectors: Array, c: Array) -> Array | None:
    """G as a Hermitian form in the modes, for a c > 0 on each cell; None if that would cost too much."""
    mesh, space = discretisation.mesh, discretisation.space
    potential = discretisation.operator.potential
    order = 2 * (space.element.degree + int(potential.field.degree if potential else 0))
    reference, count = _reference(mesh.kind, space.element.degree, order), len(mesh.cells)
    if count * (len(reference.divergence) + len(reference.outflow)) ** 2 > _MOST_ENTRIES:
        return None
    u = (discretisation.unknowns.extension @ vectors)[space.cell_nodes]  # (cell, node, mode)
    metric, volume = _geometry(discretisation)
    flux = np.einsum("cab,bcnm->canm", metric, reference.gradient[:, None] @ u).reshape(count, -1, u.shape[-1])
    source, unresolved = _source(discretisation, eigenvalues, u, c * volume, order)
    residual = reference.divergence @ flux + source

    spread = skeleton(discretisation).spread
    spread = spread[np.arange(spread.shape[0]).reshape(-1, count).T.ravel()]  # By cell.
    change = _least_change(reference, metric, c * volume, spread, residual, reference.outflow @ flux)
    if change is None:
        return None
    jumps = spread.T.conj() @ (reference.outflow @ (flux + change)).reshape(-1, u.shape[-1])
    shares = spread @ (jumps / (abs(spread) ** 2).sum(axis=0)[:, None])
    change -= np.linalg.pinv(reference.outflow) @ shares.reshape(count, -1, u.shape[-1])

    residual = (residual + reference.divergence @ change) / np.sqrt(c * volume)[:, None, None]
    change = np.linalg.cholesky(reference.mass).T @ change.reshape(count, mesh.dimension, *u.shape[1:])
    change = np.linalg.solve(np.linalg.cholesky(metric), change.reshape(count, mesh.dimension, -1))
    return unresolved + _gram(residual) + _gram(change.reshape(-1, u.shape[-1]))


def _least_change(
    reference: _Reference, metric: Array, weight: Array, spread: csr_array, residual: Array, outflow: Array
) -> Array | None:
    """The τ of least ‖τ‖² + ‖residual + div τ‖² / weight whose jumps cancel those of `outflow`."""
    (count, dimension, _), inner, modes = metric.shape, residual.shape[1], residual.shape[-1]
    B = np.vstack([reference.divergence, reference.outflow]).reshape(-1, dimension, len(reference.mass)).swapaxes(0, 1)
    lift = np.linalg.solve(reference.mass, B.swapaxes(1, 2))
    S = np.tensordot(metric, B[:, None] @ lift, 2)
    S[:, range(inner), range(inner)] += weight[:, None]
    coupling, start = np.split(
        np.linalg.solve(S[:, :inner, :inner], np.dstack([S[:, :inner, inner:], residual])), [-modes], 2
    )
    condensed = S[:, inner:, inner:] - S[:, inner:, :inner] @ coupling.real
    blocks = bsr_array(((condensed + condensed.swapaxes(1, 2)) / 2, np.arange(count), np.arange(count + 1)))
    multipliers = spread.T.conj() @ (outflow - S[:, inner:, :inner] @ start).reshape(-1, modes)
    if len(multipliers):
        analysis = Analysis(csr_array(spread.T.conj() @ blocks.tocsr() @ spread))
        if not analysis.fits() or analysis.cost.operations > _MOST_OPERATIONS:
            return None
        try:
            multipliers = analysis.factorise()(multipliers)
        except SingularError:
            return None
    on_facets = (spread @ multipliers).reshape(outflow.shape)
    lifted = lift[:, None] @ np.hstack([start - coupling @ on_facets, on_facets])
    return -np.einsum("cab,bcnm->canm", metric, lifted).reshape(count, -1, modes)


def _geometry(discretisation: ScalarDiscretisation) -> tuple[Array, Array]:
    """|J| J⁻¹aJ⁻ᵀ, which takes ∇u to the flux on the reference cell, and |J|."""
    mesh = discretisation.mesh
    sample = Sample(mesh, np.arange(len(mesh.cells)), rule(mesh.kind, 0), affine=True)
    a, inverse, volume = (
        discretisation.operator.diffusion(sample)[..., 0, :].T,
        sample.inverse[:, :, 0].T,
        sample.measure[0],
    )
    scaled = a[:, None, None] * inverse if a.ndim == 1 else a @ inverse
    return volume[:, None, None] * inverse.swapaxes(1, 2) @ scaled, volume


def _source(
    discretisation: ScalarDiscretisation, eigenvalues: Array, u: Array, weight: Array, order: int
) -> tuple[Array, Array]:
    """|J| (λρ − V)u in the polynomials that a divergence can be, and what the rest of it adds to G."""
    mesh, element, operator = discretisation.mesh, discretisation.space.element, discretisation.operator
    basis, (X, weights) = orthonormal(mesh.kind, element.degree - 1, order)[0], rule(mesh.kind, order)
    source, rest = np.empty((len(u), basis.shape[1], u.shape[-1]), u.dtype), 0 * np.eye(u.shape[-1])
    for sample in samples(mesh, order):
        cells, V = sample.cells, operator.potential(sample).T[..., None] if operator.potential else 0
        reaction = (eigenvalues * operator.density(sample).T[..., None] - V) * sample.measure.T[..., None]
        values = reaction * (element.tabulate(X[..., 0])[0].T @ u[cells])
        source[cells] = (basis * weights).T @ values
        rest = rest + _gram((values - basis @ source[cells]) * np.sqrt(weights / weight[cells, None, None]))
    return source, rest


def _gram(fields: Array) -> Array:
    rows = fields.reshape(-1, fields.shape[-1])
    return rows.T.conj() @ rows


@cache
def _reference(kind: str, degree: int, order: int) -> _Reference:
    """The `order` must be that of the source, since each rule has other orthonormal polynomials."""
    element, (X, weights) = lagrange(kind, degree), rule(kind, order)
    phi, gradients = element.tabulate(X[..., 0])
    tests = (orthonormal(kind, degree - 1, order)[0] * weights).T
    at_sides = np.eye(len(phi))[element.nodes_on(element.kind.facets)]
    return _Reference(
        element.tabulate(element.nodes.T)[1].transpose(1, 2, 0),
        phi * weights[:, 0] @ phi.T,
        np.einsum("mq,naq->man", tests, gradients).reshape(len(tests), -1),
        np.einsum("sa,sin->sian", outer_normals(element.kind), at_sides).reshape(-1, gradients[..., 0].size),
    )

"""The residual estimator. With the flux σ = a(∇ − iA)u, the error of an eigenvalue is a moderate multiple of Σ η²(K),

    η²(K) = h²/a ‖(λρ − V)u + (∇ − iA)·σ‖²_K + h/a ‖[σ·n] + βu‖²_∂K + ‖a^(−1/2)(σ − σ_h)‖²_K.

The jump [σ·n] is σ·n itself on Neumann and Robin facets, spans the period on periodic ones, and is left out where
u = 0. Divergence and jump are those of σ_h, the projection of σ on the cell's polynomials. So no coefficient is
differentiated, nor evaluated on a facet, where it may jump. Fluxes are taken to the reference cell by Piola's map,
which keeps divergence and normal component, so curved cells and surfaces need nothing more.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from femgrass.accuracy.cells import squared_diameters
from femgrass.accuracy.facets import outer_normals, skeleton
from femgrass.fem.element import Element, lagrange
from femgrass.fem.quadrature import rule
from femgrass.fem.sample import Sample, facet_samples, samples
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.linalg.types import Array
from femgrass.mesh.topology import Facets

_MODES_AT_ONCE = 4  # Bounds the memory for the fluxes through all facets.


def indicators(discretisation: ScalarDiscretisation, eigenvalues: Array, modes: Array) -> Array:
    """η² (mode, cell) for normalised modes (node, mode)."""
    estimator = _Estimator(discretisation)
    blocks = [slice(start, start + _MODES_AT_ONCE) for start in range(0, len(eigenvalues), _MODES_AT_ONCE)]
    return np.concatenate([estimator(eigenvalues[block], np.ascontiguousarray(modes[:, block].T)) for block in blocks])


class _Estimator:
    """η² on one mesh. Modes are (mode, node) here, and fluxes through facets (mode, side, node of the side, cell)."""

    def __init__(self, discretisation: ScalarDiscretisation) -> None:
        self.mesh, self.space, self.element = discretisation.mesh, discretisation.space, discretisation.space.element
        self.operator, self.conditions = discretisation.operator, discretisation.conditions
        self._skeleton = skeleton(discretisation)
        self.on_side = self.element.nodes_on(self.element.kind.facets)
        p, operator = self.element.degree, self.operator
        varying = (operator.diffusion, operator.density, operator.potential)
        constant = not operator.vector_potential and not any(c.field.degree for c in varying if c)
        self.order = 2 * p if constant and self.mesh.midpoints is None else 2 * p + 2
        # On an interval the error is the Legendre polynomial P_p in u′, and ‖P_p‖² / ‖h P_p′‖² is this number.
        self.constant = 1 / (2 * p * (p + 1) * (2 * p + 1))
        if self.mesh.dimension > 1:  # Fitted on squares and cubes; it only matters until a run has measured its own.
            self.constant *= p / (2 * self.mesh.dimension)

    def __call__(self, eigenvalues: Array, modes: Array) -> Array:
        count = len(self.mesh.cells)
        squares, weights = np.empty((2, len(modes), count))
        outflow = np.empty((len(modes), *self.on_side.shape, count), modes.dtype)
        for sample in samples(self.mesh, self.order):
            cells = sample.cells
            nodal = modes[:, self.space.cell_nodes[cells].T]
            squares[:, cells], weights[:, cells], outflow[..., cells] = self._in_cells(sample, eigenvalues, nodal)
        if self.mesh.dimension > 1:  # On a line the error is nil at the vertices, and jumps say nothing of it.
            self._add_robin(outflow, modes)
            for mode in range(len(modes)):
                squares[mode] += self._on_facets(outflow[mode], weights[mode])
        return squares

    def _in_cells(self, sample: Sample, eigenvalues: Array, nodal: Array) -> tuple[Array, Array, Array]:
        """The two terms of η² inside the cells, each cell's weight for the jumps, and σ_h·n."""
        operator, element, measure = self.operator, self.element, sample.measure
        tables, w = _tables(self.mesh.kind, element.degree, self.order), sample.rule.weights[:, 0]
        a, u, gradient = operator.diffusion(sample), sample.interpolate(element, nodal), sample.gradient(element, nodal)
        reaction = -eigenvalues[:, None, None] * operator.density(sample)
        if operator.potential:  # A point may hit a singularity, which assembly steps around.
            reaction = reaction + np.nan_to_num(operator.potential.field.at(sample), posinf=0, neginf=0)
        if operator.vector_potential:
            A = np.einsum("ia...,aj...,j...->i...", sample.jacobian, sample.inverse, operator.vector_potential(sample))
            gradient = gradient - 1j * A * u[:, None]
        flux = a * gradient if a.ndim == 2 else np.einsum("ij...,mj...->mi...", a, gradient)
        source = reaction * u + (1j * (A * flux).sum(axis=1) if operator.vector_potential else 0)

        piola = np.einsum("ai...,mi...->ma...", sample.inverse * measure, flux)
        stacked = piola.reshape(len(u), -1, len(sample.cells))
        residual = tables.divergence @ stacked - measure * source
        h2, volume = squared_diameters(sample, a), measure.mean(axis=0)
        # Where V − λρ is large it confines the error to less than a cell (Verfürth, 1998).
        confined = 1 / (1 + self.constant * h2 * np.maximum(reaction.mean(axis=1), 0))
        missed = w @ (abs(piola - tables.projection @ piola) ** 2).sum(axis=1)
        squares = h2 / volume * (self.constant * confined * (w @ abs(residual) ** 2) + missed / 4)
        outflow = (tables.outflow @ stacked).reshape(len(u), *self.on_side.shape, -1)
        return squares, self.constant * h2 / volume * np.sqrt(confined), outflow

    def _add_robin(self, outflow: Array, modes: Array) -> None:
        """Add the projection of βu."""
        for facets, beta in self.conditions.robin:
            for side, nodes in enumerate(self.on_side):
                chosen = Facets(*(column[facets.sides == side] for column in facets))
                for sample in facet_samples(self.mesh, chosen, 2 * self.element.degree + 2):
                    u = sample.interpolate(self.element, modes[:, self.space.cell_nodes[sample.cells].T])
                    fit = _fit(self.element.tabulate(sample.rule.X)[0][nodes, :, 0], sample.rule.weights[:, 0])
                    outflow[:, side][..., sample.cells] += fit @ (beta(sample) * sample.measure * u)

    def _on_facets(self, outflow: Array, weights: Array) -> Array:
        """Each cell's share of the jump terms of one mode."""
        facet, spread = self._skeleton
        jumps = (spread @ (spread.T.conj() @ outflow.ravel())).reshape(outflow.shape)
        mass = _tables(self.mesh.kind, self.element.degree, self.order).facet_mass
        squares = (jumps.conj() * (mass @ jumps)).real.sum(axis=1)
        least = np.full(facet.max() + 1, np.inf)  # The side with the larger a sets the weight.
        np.minimum.at(least, facet.ravel(), np.tile(weights, len(facet)))
        return ((least / np.maximum(np.bincount(facet.ravel()), 1))[facet] * squares).sum(axis=0)


class _Tables(NamedTuple):
    """Matrices that act on a flux (direction and point, cell) at the points of a rule on the reference cell."""

    projection: Array
    """σ_h at the same points, one direction at a time."""
    divergence: Array
    outflow: Array
    """σ_h·n at the nodes of each side, for each unit of the reference facet."""
    facet_mass: Array
    """∫ φ_i φ_j on each side."""


@cache
def _tables(kind: str, degree: int, order: int) -> _Tables:
    element, (X, weights) = lagrange(kind, degree), rule(kind, order)
    phi, gradients = element.tabulate(X[..., 0])
    fit = _fit(phi, weights[:, 0])
    facets, on_side = element.kind.facets, element.nodes_on(element.kind.facets)
    return _Tables(
        phi.T @ fit,
        np.einsum("nap,nq->paq", gradients, fit).reshape(len(weights), -1),
        np.einsum("sa,snq->snaq", outer_normals(element.kind), fit[on_side]).reshape(on_side.size, -1),
        np.array([_facet_mass(element, *side) for side in zip(facets, on_side, strict=True)]),
    )


def _facet_mass(element: Element, vertices: Array, nodes: Array) -> Array:
    Y, weights = rule(element.kind.facet, 2 * element.degree)
    corners = element.kind.corners[vertices]
    phi = element.tabulate(corners[0][:, None] + (corners[1:] - corners[0]).T @ Y[..., 0])[0][nodes]
    return phi * weights[:, 0] @ phi.T


def _fit(phi: Array, weights: Array) -> Array:
    """The L² projection from values at the points of a rule to coefficients of the functions φ (function, point)."""
    return np.linalg.solve(phi * weights @ phi.T, phi * weights)

"""Coefficients that jump inside cells, and the error that this hides from the residual.

A quadrature rule moves a jump to somewhere between two of its points, and does not see one next to the cell's boundary
at all. The residual, which uses a rule too, then belongs to another equation. So jumps are looked for directly.
"""

import numpy as np

from femgrass.fem.coefficient import Coefficient
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.quadrature import points_only, rule
from femgrass.fem.sample import Sample, samples
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh

_MISPLACED = 0.1  # The share of a cell that a rule may put on the wrong side of a jump.
_SMEARED = 0.4  # The share in which a polynomial cannot follow the kink that a jump of a gives u.
_HALVINGS = 40  # They leave 1e-12 of a cell, over which no continuous coefficient changes.
_LEAST_JUMP = 0.01  # Of the coefficient's range in the cell.
_ROUNDING = 1e-14  # Relative, in coordinates. A formula's value may have a hundred times as much.
_INWARD = 1e-9  # The share of a cell by which probes keep off its facets.
_OBLIQUE = np.sqrt([0.5, 0.3, 0.2])  # A direction that no coefficient prefers.
_SLACK = 1e-4  # Of the mesh's width. Tests such as isclose(x, 1) reach a little way round a corner.


def find_jumps(discretisation: Discretisation) -> dict[str, Array]:
    """For each coefficient that jumps inside cells, the values (side, cell) on either side; 1 in the other cells."""
    regularity = discretisation.regularity()
    coefficients = (regularity.stiffness, *regularity.coefficients)
    found = {c.name: _sides(c, discretisation.mesh) for c in coefficients if c and np.isinf(c.field.degree)}
    return {name: sides for name, sides in found.items() if (sides[0] != sides[1]).any()}


def condition_jumps(discretisation: Discretisation) -> bool:
    """Whether a function that marks a boundary changes inside a facet, so that each mesh has another boundary."""
    mesh = discretisation.mesh
    if not (tests := discretisation.regularity().markers):
        return False
    corners, slack = mesh.points[mesh.boundary.vertices], _SLACK * np.ptp(mesh.points, axis=0).max()
    centres = corners.mean(axis=1)
    rays = corners.swapaxes(0, 1) - centres
    probes = centres + rays * (1 - slack / np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), slack))
    return any(not np.array_equal(test(x.T), test(centres.T)) for test in tests for x in probes)


def misplaced_energy(
    discretisation: ScalarDiscretisation, jumps: dict[str, Array], eigenvalues: Array, modes: Array
) -> Array:
    """A cautious estimate (mode, cell) of what jumps of a and ρ do to each eigenvalue. Assembly tracks those of V."""
    mesh, space, operator = discretisation.mesh, discretisation.space, discretisation.operator
    errors = np.zeros((len(eigenvalues), len(mesh.cells)))
    a, rho = (jumps.get(c.name, np.ones((2, len(mesh.cells)))) for c in (operator.diffusion, operator.density))
    cut = np.flatnonzero((a[0] != a[1]) | (rho[0] != rho[1]))
    for sample in samples(mesh, 2 * discretisation.degree, cells=cut):
        cells, nodal = sample.cells, modes[space.cell_nodes[sample.cells]].T
        # Along the jump ∇u is continuous, and the error goes with [a] |∇u|²; across it a∇u is, with [1/a] |a∇u|².
        across = _values(operator.diffusion, mesh, cells, sample.rule.X) ** 2 / abs(a[:, cells].prod(axis=0))
        slope = (abs(sample.gradient(space.element, nodal)) ** 2).sum(axis=1)
        kinetic = np.ptp(a[:, cells], axis=0) * (_MISPLACED + _SMEARED * across) * slope
        mass = np.ptp(rho[:, cells], axis=0) * _MISPLACED * abs(sample.interpolate(space.element, nodal)) ** 2
        errors[:, cells] = ((kinetic + abs(eigenvalues)[:, None, None] * mass) * sample.dx).sum(axis=1)
    return errors


def _sides(coefficient: Coefficient, mesh: Mesh) -> Array:
    """The values on either side of a jump inside each cell.

    The segment between a cell's lowest and highest value is halved again and again, keeping the half with more of the
    difference. For a continuous coefficient, however steep, the difference soon vanishes.
    """
    sides = np.ones((2, len(mesh.cells)))
    kind = KINDS[mesh.kind]
    rim = kind.nodes + _INWARD * (kind.corners.mean(axis=0) - kind.nodes)
    probes = np.hstack([rim.T, rule(mesh.kind, 2).X[..., 0]])
    for batch in samples(mesh, 4):
        values = _values(coefficient, mesh, batch.cells, probes[..., None])
        extremes = np.array([values.argmin(axis=0), values.argmax(axis=0)])
        cells, X, ends = batch.cells, probes[:, extremes], np.take_along_axis(values, extremes, 0)
        least = np.maximum(_LEAST_JUMP * (ends[1] - ends[0]), 100 * _ROUNDING * abs(ends).max(axis=0))
        for _ in range(_HALVINGS):
            if not (open_ := abs(ends[1] - ends[0]) > least).any():
                break
            cells, X, ends, least = (part[..., open_] for part in (cells, X, ends, least))
            middle = X.mean(axis=1)
            value = _values(coefficient, mesh, cells, middle[:, None])[0]
            nearer, each = abs(ends - value).argmin(axis=0), np.arange(len(cells))
            X[:, nearer, each], ends[nearer, each] = middle, value
        else:
            inside = _clear_of_facets(mesh, cells, X[:, 0])
            sides[:, cells[inside]] = ends[:, inside]
    return sides


def _clear_of_facets(mesh: Mesh, cells: Array, X: Array) -> Array:
    """Whether each cell's point is further from its facets than rounding, which may carry a probe across one."""
    corners = mesh.points[mesh.cells[cells]]
    depth = np.minimum(X.min(axis=0), 1 - X.sum(axis=0)) * np.ptp(corners, axis=1).max(axis=1)
    return depth > _ROUNDING * abs(corners).max(axis=(1, 2))


def _values(coefficient: Coefficient, mesh: Mesh, cells: Array, X: Array) -> Array:
    """Values (point, cell) at reference points. A vector or a matrix gives its value in one oblique direction."""
    values = coefficient.field.at(Sample(mesh, cells, points_only(X)))
    if values.ndim == 3:
        values = np.tensordot(_OBLIQUE[: len(values)], values, 1)
    if values.ndim == 4:
        direction = _OBLIQUE[: len(values)]
        values = np.einsum("i,ij...,j->...", direction, values, direction) / (direction @ direction)
    return np.broadcast_to(np.nan_to_num(values, posinf=0, neginf=0), (X.shape[1], len(cells)))

"""Adaptive quadrature for potentials that a fixed rule cannot integrate: Coulomb's 1/r, narrow wells, jumps in a cell.

Two rules are compared on every cell. Where they disagree the cell is split, for the integral only, and so on with its
pieces. So a singularity need not be declared, nor lie on a vertex. The pieces with the largest errors go first, and
their number is limited, so that a jump along a whole surface costs little.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femgrass.fem.assembly.terms import mass
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.quadrature import Rule, points_only, product_rule, rule
from femgrass.fem.sample import Sample, samples
from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refinements

_TOLERANCE = 1e-6  # Of ∫|V| over the cell, for the lower of the two rules.
_DEPTH = 24  # Splittings. A piece is then 6e-8 of its cell, and a Coulomb centre's share in it below the tolerance.
_POINTS_PER_LEVEL = 1 << 17  # Each splitting costs one batch of the assembly,
_CELLS_PER_PIECE = 500  # or on a large mesh about as much as a few per cent of its cells.
_INSET = 1e-3  # How far from a corner, towards the centre, V is looked at.
_OUTLIER = 5  # A value there that lies so many times the rule's range of values away is a jump, not a slope.
_TIE = 1.001  # Errors within this factor are equal but for rounding, as on a symmetric mesh.
_INTEGRABLE = 0.01  # The share of the integral that the last pieces may add.


class AdaptiveQuadrature:
    """The cells that need more than the rule of the given (even) order, and their integrals ∫ V φ_i φ_j."""

    def __init__(self, V: Coefficient, mesh: Mesh, order: int) -> None:
        self.V, self.mesh = V, mesh
        self.rule, self.check = rule(mesh.kind, order), product_rule(mesh.kind, order - 1)
        self.budget = max(
            _POINTS_PER_LEVEL // (len(self.rule.weights) << mesh.dimension), len(mesh.cells) // _CELLS_PER_PIECE, 64
        )
        corners = KINDS[mesh.kind].corners
        self.near_corners = points_only((corners + _INSET * (corners.mean(axis=0) - corners)).T)
        errors, self.scale = np.zeros((2, len(mesh.cells)))
        for sample in samples(mesh, order):
            others = (replace(sample, rule=each) for each in (self.check, self.near_corners))
            _, errors[sample.cells], self.scale[sample.cells] = self._compare(sample, *others)
        self.rough = self._worst(errors, self.scale)

    def integrals(self, space: Space, free: Array) -> Iterator[tuple[Array, Array]]:
        """Cells, which may come more than once, and entries (cell, pair i ≤ j) to add for them.

        V must be integrable against the functions of the `free` nodes: the last pieces must add next to nothing.
        """
        cells, total = np.flatnonzero(self.rough), np.zeros(len(self.rough))
        corners = np.tile(space.element.kind.corners, (len(cells), 1, 1))
        for levels_left in reversed(range(_DEPTH)):
            if not len(cells):
                return
            pieces, parents = _split(self.mesh.kind, corners)
            cells = cells[parents]
            sample, *others = (
                self._on_pieces(pieces, cells, each) for each in (self.rule, self.check, self.near_corners)
            )
            values, errors, _ = self._compare(sample, *others)
            again = self._worst(errors, self.scale[cells]) & (levels_left > 0)
            values = np.where(again, 0.0, values)
            self.V.require(np.isfinite(values), "finite", sample)
            u = sample.interpolate(space.element, 1.0 * free[space.cell_nodes[cells].T])
            shares = (np.abs(values) * u**2 * sample.dx).sum(axis=0)
            np.add.at(total, cells, shares)
            if not levels_left:
                self.V.require(
                    shares[None] <= _INTEGRABLE * total[cells] + self.scale[cells] * _TOLERANCE,
                    "integrable (cap it with min or max)",
                    sample,
                )
            if not again.all():
                yield cells[~again], mass(space.element, sample, values)[~again]
            cells, corners = cells[again], pieces.points[pieces.cells[again]]

    def _on_pieces(self, pieces: Mesh, cells: Array, reference: Rule) -> Sample:
        """A rule on each piece, where the pieces are a mesh in the reference coordinates of their cells."""
        inner = Sample(pieces, np.arange(len(cells)), reference, affine=True)
        straight = self.mesh.midpoints is None and self.mesh.cells.shape[1] == self.mesh.dimension + 1
        return Sample(self.mesh, cells, Rule(inner.x, inner.dx), affine=straight)

    def _compare(self, sample: Sample, check: Sample, corners: Sample) -> tuple[Array, Array, Array]:
        """V at the sample, the error of its integral, and about ∫|V|. One point may hit a singularity."""
        dx, check_dx = sample.dx, check.dx
        values, others, at_corners = (self.V.field.at(each) for each in (sample, check, corners))
        finite = np.isfinite(values)
        self.V.require(finite | ((~finite).sum(axis=0) <= 1), "finite", sample)
        with np.errstate(invalid="ignore"):
            errors = np.abs((values * dx).sum(axis=0) - (others * check_dx).sum(axis=0))
            # Both rules miss a jump that cuts off a corner, but V there is far outside the range that they saw.
            low, high = values.min(axis=0), values.max(axis=0)
            excess = np.abs(at_corners - (low + high) / 2).max(axis=0) - _OUTLIER * (high - low)
            errors += np.fmax(excess, 0) * dx.min(axis=0) / 4
        # The smaller of two estimates, since a point next to a singularity inflates one of them.
        scale = np.fmin((np.abs(values) * dx).sum(axis=0), (np.abs(others) * check_dx).sum(axis=0))
        return values, np.where(np.isnan(errors), np.inf, errors), scale

    def _worst(self, errors: Array, scale: Array) -> Array:
        """Where the error is too large. The budget sets a threshold, so that equal errors are treated alike."""
        large = (errors > _TOLERANCE * scale) | np.isinf(errors)
        if np.count_nonzero(large) <= self.budget:
            return large
        return large & (errors > _TIE * np.partition(errors[large], -self.budget)[-self.budget])


def _split(kind: str, corners: Array) -> tuple[Mesh, Array]:
    """The children of the pieces with these corners (piece, vertex, direction), and the parent of each."""
    count, vertices, dimension = corners.shape
    cells = np.arange(count * vertices, dtype=np.int32).reshape(count, vertices)
    (step,) = refinements(Mesh(kind, corners.reshape(-1, dimension), cells), 1)
    return step.mesh, step.parents

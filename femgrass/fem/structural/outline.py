"""The curves and corners of a plate's outline.

A supported edge lowers the energy by D(1 − ν) ∮ κ (∂ₙw)², and no polygon has any curvature κ along its sides. So
plates on polygons that approach a circle do not approach the circular plate: their lowest eigenvalue stays 37% too
high at ν = 0.3. That is Babuška's paradox. So a polygon that stands for a curve is bent into quadratic arcs,
with which the error falls as the fourth power of their length.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from femgrass.base.errors import warn
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample, facet_samples
from femgrass.linalg.types import Array
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.mesh.topology import Facets

STRAIGHT = 1e-4  # Radians. A smaller turn comes from rounded coordinates.
_SLIGHT = 1e-2  # A polygon's corner that turns less has no effect to speak of.
CORNER = np.radians(31)  # A sharper turn is meant: a circle has at least twelve chords.
_PLAIN_CORNER = np.radians(55)  # A hexagon is no coarse circle, but a heptagon may be.
_OBTUSE = np.radians(80)  # The turn at an inner angle of 100°; right angles are smooth enough.
_UNEVEN = 3  # A side so many times as long as the next is a straight line that ends in a fillet.


class Outline:
    """Some boundary facets of a flat mesh, and how they meet. Arrays begin with the axes (facet, end)."""

    def __init__(self, mesh: Mesh, facets: Facets) -> None:
        outer = _among(facets, mesh.boundary)
        order = np.flatnonzero(outer)[np.argsort(facets.sides[outer], kind="stable")]  # That of the samples.
        self.mesh, self.facets = mesh, Facets(*(x[order] for x in facets))
        self.normals = self.at_ends(lambda sample: sample.normal, 2)
        self.curved = abs(_cross(self.normals[:, 0], self.normals[:, 1])) > STRAIGHT

        vertices = self.facets.vertices.ravel()
        ends = np.arange(len(vertices))
        self.joined = (np.bincount(vertices)[vertices] == 2).reshape(-1, 2)
        self._next = np.where(self.joined.ravel(), np.bincount(vertices, ends)[vertices].astype(int) - ends, ends)
        inward = self.at_ends(lambda sample: sample.spanning[:, 0] / sample.measure, 2) * [[1], [-1]]
        sine, cosine = ((self.normals * self.beyond(x)).sum(axis=2) for x in (-inward, self.normals))
        self.turns = np.arctan2(sine, cosine)
        """The angle by which the outline turns, positive if convex; 0 where it ends."""

    def at_ends(self, f: Callable[[Sample], Array], width: int) -> Array:
        """The values f(sample) (width, point, cell) at the ends."""
        found = [np.empty((0, 2, width))]
        for middle in facet_samples(self.mesh, self.facets, 1):
            assert middle.tangents is not None
            ends = replace(middle, rule=points_only(middle.rule.X[..., 0] + middle.tangents * [-0.5, 0.5]))
            found.append(np.broadcast_to(f(ends), (width, 2, len(ends.cells))).T)
        return np.concatenate(found)

    def beyond(self, values: Array) -> Array:
        """For each end, the value at the end that it meets."""
        return values.reshape(-1, *values.shape[2:])[self._next].reshape(values.shape)

    def neighbours(self, values: Array) -> Array:
        """For each end, the value of the facet that it meets."""
        return values[self._next // 2].reshape(-1, 2)


def arcs(outline: Outline) -> tuple[int, Array]:
    """How many facets look like chords of a curve, and the midpoints of the mesh with arcs in their place."""
    mesh, facets, turns = outline.mesh, outline.facets, outline.turns
    chords = np.diff(mesh.points[facets.vertices], axis=1)[:, 0]
    lengths = np.linalg.norm(chords, axis=1)
    own, other = lengths[:, None], outline.neighbours(lengths)
    flat = outline.joined & ((abs(turns) < STRAIGHT) | outline.neighbours(outline.curved))
    smooth = outline.joined & ~flat & (abs(turns) < CORNER) & (own < _UNEVEN * other) & ~outline.curved[:, None]
    inner = smooth.all(axis=1)
    last = (smooth & outline.neighbours(inner)).any(axis=1) & ~flat.any(axis=1)  # Before a corner.
    bent = inner | last

    # The mean curvature of the circles through each smooth end and its two neighbours.
    turns = np.where(smooth, turns, 0)  # No circle passes round the tip of a slit.
    curvatures = 2 * np.sin(turns) / np.sqrt(own**2 + other**2 + 2 * own * other * np.cos(turns))
    curvature = curvatures[bent].sum(axis=1) / smooth[bent].sum(axis=1)
    rise = lengths[bent] / 2 * np.tan(np.arcsin(curvature * lengths[bent] / 2) / 2)
    shifts, cells = rise[:, None] * outline.normals[bent, 0], facets.cells[bent]
    points, nodes = quadratic_nodes(mesh)
    midpoints = points[nodes[:, mesh.cells.shape[1] :]]
    midpoints[cells, facets.sides[bent]] += shifts
    if mesh.kind == "quad":
        np.add.at(midpoints[:, -1], cells, shifts / 2)
    return int(bent.sum()), midpoints


def rounded(mesh: Mesh, supported: Facets) -> Mesh:
    """The mesh with arcs in place of the supported facets that are chords of a curve."""
    outline = Outline(mesh, supported)
    turns = abs(outline.turns)
    if doubtful := np.count_nonzero(((turns > CORNER) & (turns < _PLAIN_CORNER)).all(axis=1)):
        warn(
            f"{doubtful:,} supported edges are taken as the sides of a true polygon; if they stand for a curve, the "
            "results are far too high (Babuška's paradox): give a circle at least twelve edges, or curved cells"
        )
    count, midpoints = arcs(outline)
    if not count:
        return mesh
    notice = (
        f"{count:,} supported edges look like chords of a curve, and were bent into arcs, since a supported "
        "polygon is far stiffer than the curve (Babuška's paradox); for a true polygon, give each side two cells"
    )
    warn(notice)
    return load_mesh(replace(mesh, midpoints=midpoints, notices=(*mesh.notices, notice)))


def shallow_corners(mesh: Mesh, supported: Facets) -> list[str]:
    """A warning if straight supported edges meet so flatly that no mesh resolves the singularity there."""
    outline = Outline(mesh, supported)
    shallow = (abs(outline.turns) > _SLIGHT) & (abs(outline.turns) < CORNER)
    if not (count := np.count_nonzero(shallow & ~outline.curved[:, None] & ~outline.neighbours(outline.curved)) // 2):
        return []
    return [
        f"the supported edge is a polygon with {count:,} shallow corners, so the results converge very slowly; if it "
        "stands for a curve they are far too high (Babuška's paradox): put all its vertices on the curve"
    ]


def singular_corners(mesh: Mesh, clamped: Facets, supported: Facets) -> Array:
    """For each vertex, whether it is held and the moments are unbounded there.

    They are in an obtuse corner where the condition changes, between supported edges, or re-entrant between clamped.
    """
    outline = Outline(mesh, mesh.boundary)
    conditions = _among(outline.facets, supported) + 2 * _among(outline.facets, clamped)
    own, other, turns = conditions[:, None], outline.neighbours(conditions), outline.turns
    sharp = np.where(own == 1, abs(turns) > CORNER, (own == 2) & (turns < -CORNER))
    singular = np.zeros(len(mesh.points), bool)
    singular[outline.facets.vertices[(turns < _OBTUSE) & (sharp | (own != other))]] = True
    return singular


def _among(facets: Facets, others: Facets) -> Array:
    return np.isin(4 * facets.cells + facets.sides, 4 * others.cells + others.sides)  # A flat cell has at most 4 sides.


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

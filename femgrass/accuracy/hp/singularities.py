"""Where modes may be singular, and how strongly, from the geometry, the conditions and the materials.

A ridge is where facets meet: a vertex in the plane, an edge in a solid. Near one a mode behaves as r^α φ(θ), where α²
is the lowest positive eigenvalue of −(a φ′)′ = α² a φ on the fan of cells round it. A wall is a facet on the boundary,
with a condition, or between materials. A ridge inside one flat wall is regular, and so is one between mirrors.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from femgrass.accuracy.facets import outer_normals
from femgrass.base.errors import InputError
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.periodic import leaders
from femgrass.fem.quadrature import points_only
from femgrass.fem.regularity import Regularity
from femgrass.fem.sample import Sample
from femgrass.fem.space import lagrange_space
from femgrass.linalg.types import Array
from femgrass.mesh.geometry import place
from femgrass.mesh.kinds import KINDS, positions
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import distinct, entities, find_rows

_NEGLIGIBLE = 1e-6  # A kink, or a relative jump. Its square scales the error, and files often hold single precision.
_INWARD = 1e-9  # Coefficients are read this share of a cell away from the facets, on which they may jump.
_SMOOTHEST = 2.0  # The exponent of r² log r, which any corner may have from terms of lower order.
_CORNER_GAIN = 0.25  # Over the exponent of its edges. It is 0.29 at Fichera's corner and 0.30 at a crack's.
_FIXED, _NATURAL, _INTERFACE = 1, 2, 3  # Labels of walls; the other conditions follow.


class Singularities(NamedTuple):
    """Vertices or edges. Periodic images are listed each, with the same `orbit`."""

    vertices: Array
    """(singularity, 1 or 2)"""
    orbit: Array
    exponent: Array
    """α, such that the energy within a distance r goes as r^(2α)."""
    strength: Array
    """From 0 to 1: how far α is from a whole number, where that makes the mode smooth."""


class PinchError(InputError):
    """Bodies touch at one free point, or along one edge, so that no grading converges."""


def singularities(mesh: Mesh, regularity: Regularity) -> tuple[Singularities, Singularities]:
    """The singular vertices and the singular edges of a mesh."""
    none = Singularities(np.empty((0, 2), int), np.empty(0, int), np.empty(0), np.empty(0))
    fans = _Fans(mesh, regularity)
    strength, known = fans.strengths()
    cell, local = np.nonzero(strength[fans.ridge] > _NEGLIGIBLE)
    rows, ridge = mesh.cells[cell[:, None], fans.local[local]], fans.ridge[cell, local]
    if len(rows):
        first = distinct(rows)[0]
        rows, ridge = rows[first], ridge[first]
    exponent = known[ridge]
    exponent[exponent == 0] = fans.exponents(ridge[exponent == 0])
    ridges = Singularities(rows, ridge, regularity.exponent_share * exponent, strength[ridge])
    if not ridges.exponent.all():
        raise PinchError(
            f"accuracy: parts of the mesh touch only at {place(mesh.points[rows[ridges.exponent.argmin()]])}, which "
            "joins them less on each finer mesh; separate them there, or give the joint a width"
        )
    return (ridges, none) if mesh.dimension == 2 else (_corners(mesh, ridges, fans.leader, regularity.reflects), ridges)


class _Fans:
    """The cells round each ridge. Arrays are (cell, its ridge), and perhaps (its two facets there)."""

    def __init__(self, mesh: Mesh, regularity: Regularity) -> None:
        kind, self.reflects = KINDS[mesh.kind], regularity.reflects
        sides = np.array(list(combinations(range(len(kind.facets)), 2)))
        self.local = np.array([np.intersect1d(*kind.facets[pair]) for pair in sides])
        centres, space = kind.corners[self.local].mean(axis=1), lagrange_space(mesh, 2)
        self.leader = leaders(space, regularity.periodic) if regularity.periodic else np.arange(space.size)
        self.ridge = self.leader[space.cell_nodes[:, positions(centres, kind.nodes)]]
        facet = entities(mesh.cells, kind.facets)[1]
        for pair in regularity.periodic:
            leader, (_, one, other) = leaders(space, [pair]), pair
            twin = find_rows(leader[other.vertices], leader[one.vertices])
            facet[other.cells, other.sides] = facet[one.cells[twin], one.sides[twin]]
        self.facet, self.inside = facet[:, sides], np.bincount(facet.ravel()) > 1

        centres += _INWARD * (kind.corners.mean(axis=0) - centres)
        sample = Sample(mesh, np.arange(len(mesh.cells)), points_only(centres.T))
        self.normals, self.angle, self.weight = _wedges(sample, sides, regularity.stiffness)
        self.contrast = self._varies(regularity.stiffness, sample, self.ridge[..., None])
        self.label = np.where(self.inside, 0, _NATURAL)
        spoke = np.unique(self.ridge[..., None] * np.int64(facet.size) + self.facet, return_inverse=True)[1]
        self.spoke = spoke.reshape(self.facet.shape)  # A facet as seen from one of its ridges.
        for coefficient in regularity.every_coefficient:
            self.label[self.facet[self._varies(coefficient, sample, self.spoke)[self.spoke]]] = _INTERFACE
        for label, facets in [(_FIXED, regularity.fixed), *enumerate(regularity.conditions, _INTERFACE + 1)]:
            self.label[facet[facets.cells, facets.sides]] = label
        self.fixed = np.isin(np.arange(len(self.label)), facet[regularity.fixed.cells, regularity.fixed.sides])

    def strengths(self) -> tuple[Array, Array]:
        """For each ridge; and α where one material lies between two sides of the boundary, else 0."""
        size = len(self.leader)
        turn = np.bincount(self.ridge.ravel(), self.angle.ravel(), size) / np.pi
        first = np.unique(self.spoke, return_index=True)[1]
        first = first[self.label[self.facet.ravel()[first]] > 0]
        walls = first[np.argsort(self.ridge.ravel()[first // 2], kind="stable")]
        ridge = self.ridge.ravel()[walls // 2]
        count = np.bincount(ridge, minlength=size)
        strength = np.where(count == 0, np.minimum(abs(2 - turn), 1) * (turn > 0), 1.0)  # A surface may have cones.

        pairs = walls[count[ridge] == 2].reshape(-1, 2).T
        ridge, facets = self.ridge.ravel()[pairs[0] // 2], self.facet.ravel()[pairs]
        (one, other), (n, m) = self.label[facets], self.normals.reshape(self.facet.size, -1)[pairs]
        inside, outside = self.inside[facets].all(axis=0), ~self.inside[facets].any(axis=0)
        bend = np.minimum(*(np.linalg.norm(n + sign * m, axis=1) for sign in (1, -1)))
        alpha = np.where(one == other, 1, 0.5) / turn[ridge]
        kink = np.where(outside, abs(alpha - 1), np.where(inside & (one == _INTERFACE), bend, 1))
        mirrors = outside & (np.maximum(one, other) <= _NATURAL) & self.reflects
        whole = abs(alpha - np.maximum(alpha.round(), 1))
        strength[ridge] = np.where(mirrors, whole, np.where(one == other, np.minimum(kink, 1), 1))
        known, fixed = np.zeros(size), self.fixed[facets]
        known[ridge] = np.where(fixed[0] == fixed[1], 1, 0.5) / turn[ridge] * (outside & ~self.contrast[ridge])
        return strength, known.clip(max=_SMOOTHEST)

    def exponents(self, ridges: Array) -> Array:
        """α at these ridges, by linear elements in the angle."""
        order = np.argsort(self.ridge, axis=None, kind="stable")
        bounds = np.searchsorted(self.ridge.ravel()[order], [ridges, ridges + 1])
        return np.array([self._exponent(ridge, order[i:j]) for ridge, i, j in zip(ridges, *bounds, strict=True)])

    def _exponent(self, ridge: int, wedges: Array) -> float:
        facets, angle, a = self.facet.reshape(-1, 2)[wedges], self.angle.ravel()[wedges], self.weight.ravel()[wedges]
        if not self.contrast[ridge] and np.isin(self.label[facets], [0, _INTERFACE]).all() and self.label[facets].any():
            return _SMOOTHEST
        # Each wedge is halved, so that one between two fixed facets has an unknown.
        nodes, ends = np.unique(facets, return_inverse=True)
        ends, middles = ends.reshape(-1, 2).T.ravel(), np.tile(len(nodes) + np.arange(len(a)), 2)
        free = np.append(~self.fixed[nodes], np.ones(len(a), bool))
        first, second = np.eye(len(free))[[ends, middles]][..., free]
        length, a = np.tile(angle / 2, 2), np.tile(a / a.max(), 2)
        K = (first - second).T * (a / length) @ (first - second)
        M = sum(row.T * (a * length / 6) @ row for row in (first, second, first + second))
        fans, fan = connected_components(csr_array((length, (ends, middles)), (len(free),) * 2), directed=False)
        if fans > 1 and len(np.unique(fan[~free])) < fans:  # Bodies that touch here alone, one of them free to move.
            return 0.0
        squares = eigh(K, M, eigvals_only=True)
        return min(max(float(squares[int(free.all())]), _NEGLIGIBLE) ** 0.5, _SMOOTHEST)

    def _varies(self, coefficient: Coefficient, sample: Sample, groups: Array) -> Array:
        """For each group of (cell, ridge, ...), whether the coefficient has more than one value in it."""
        values, varies = np.nan_to_num(coefficient.field.at(sample)), np.zeros(groups.max() + 1, bool)
        if values.shape[-1] > 1:
            for component in values.reshape(-1, *values.shape[-2:]):
                each, one = np.broadcast_to(component.T[..., None], groups.shape), np.zeros(len(varies))
                one[groups] = each
                sizes = abs(each) + abs(component).max(axis=0)[:, None, None]
                varies[groups[abs(each - one[groups]) > _NEGLIGIBLE * sizes]] = True
        return np.pad(varies, (0, max(len(self.leader) - len(varies), 0)))


def _wedges(sample: Sample, sides: Array, stiffness: Coefficient) -> tuple[Array, Array, Array]:
    """The unit normals of the two facets, the angle between them in the metric of a, and the size of a."""
    normals = np.einsum("rsa,airc->crsi", outer_normals(KINDS[sample.mesh.kind])[sides], sample.inverse)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    a = stiffness(sample).T
    if a.ndim == 2:
        products, weight = normals @ normals.swapaxes(-1, -2), a
    else:
        products, weight = normals @ a @ normals.swapaxes(-1, -2), np.linalg.det(a) ** (1 / a.shape[-1])
    angle = np.arccos(np.clip(-products[..., 0, 1] / np.sqrt(products[..., 0, 0] * products[..., 1, 1]), -1, 1))
    return normals, angle, np.broadcast_to(weight, angle.shape)


def _corners(mesh: Mesh, edges: Singularities, leader: Array, reflects: bool) -> Singularities:
    """The vertices of a solid where singular edges meet, bend or end; but one that ends in a mirror goes on."""
    size, once = len(mesh.points), np.unique(edges.orbit, return_index=True)[1]
    rows = edges.vertices[once]
    ends, away = leader[rows], mesh.points[rows[:, ::-1]] - mesh.points[rows]
    count, bend = np.bincount(ends.ravel(), minlength=size), np.zeros((size, 3))
    np.add.at(bend, ends, away / np.linalg.norm(away, axis=-1, keepdims=True))
    exponent, strength = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(exponent, ends, edges.exponent[once, None])
    np.maximum.at(strength, ends, edges.strength[once, None])
    strength *= np.where(count == 2, np.minimum(np.linalg.norm(bend, axis=1), 1), count > reflects)
    vertices = np.flatnonzero(strength[leader[:size]] > _NEGLIGIBLE)
    orbit = leader[vertices]
    return Singularities(vertices[:, None], orbit, exponent[orbit] + _CORNER_GAIN, strength[orbit])

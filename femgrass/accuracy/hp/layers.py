"""The singularities on a mesh that is being refined: which cells touch each, and how to give it more layers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from femgrass.accuracy.cells import least_sizes
from femgrass.accuracy.hp.singularities import Singularities
from femgrass.linalg.types import Array
from femgrass.mesh.grade import grade
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.subdivision import Subdivision
from femgrass.mesh.topology import incidence

RATIOS = {2: 0.5, 3: 0.25}
"""Of the thinnest layers, by dimension. Thick layers need a high degree, which every cell pays for; thin ones are many,
and in a solid each runs along whole edges."""


@dataclass(frozen=True, eq=False)
class Layers:
    """Arrays over the singularities list the vertices and then the edges of the first mesh."""

    vertices: Singularities
    edges: Singularities
    mesh: Mesh
    prolongation: csr_array
    """From the vertices of the first mesh."""
    counts: Array
    """The layers so far."""

    @classmethod
    def of(cls, mesh: Mesh, vertices: Singularities, edges: Singularities) -> Self:
        counts = np.zeros(len(vertices.orbit) + len(edges.orbit), int)
        return cls(vertices, edges, mesh, eye_array(len(mesh.points), format="csr"), counts)

    def on(self, step: Subdivision, added: Array | int = 0) -> Self:
        """The same on a subdivision, which has added these layers."""
        P = step.prolongation @ self.prolongation
        return replace(self, mesh=step.mesh, prolongation=P, counts=self.counts + added)

    @property
    def ratio(self) -> float:
        return RATIOS[self.mesh.dimension]

    @property
    def exponent(self) -> Array:
        return np.append(self.vertices.exponent, self.edges.exponent)

    @property
    def strength(self) -> Array:
        return np.append(self.vertices.strength, self.edges.strength)

    @cached_property
    def innermost(self) -> csr_array:
        """The share (singularity, cell) that each has in the cells that touch it. Corners and edges count apart."""
        cells = incidence(self.mesh.cells, len(self.mesh.points))
        touching = [cells[:, self.vertices.vertices[:, 0]]]
        if len(self.edges.orbit):
            touching.append(cells @ self._on_edges)
        return csr_array(vstack([each.T @ diags_array(1 / np.maximum(each.sum(axis=1), 1)) for each in touching]))

    def alike(self, values: Array) -> Array:
        """For each singularity, the greatest of the values at its periodic images."""
        orbit = np.unique(np.append(self.vertices.orbit, self.edges.orbit), return_inverse=True)[1]
        greatest = np.full(len(values), values.min(initial=0))
        np.maximum.at(greatest, orbit, values)
        return greatest[orbit]

    def possible(self, wanted: Array, finest: float) -> Array:
        """So many more layers, but alike at periodic images, and no thinner than their coordinates can tell."""
        mesh, (singularity, cell) = self.mesh, self.innermost.nonzero()
        ends = mesh.points[mesh.cells[cell][:, KINDS[mesh.kind].edges]]
        shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1).min(axis=1)
        room = np.log(least_sizes(mesh, finest)[mesh.cells[cell]].min(axis=1) / shortest) // np.log(self.ratio)
        layers = self.alike(wanted).clip(0)
        np.minimum.at(layers, singularity, room.clip(0).astype(int))
        return -self.alike(-layers)

    def added(self, layers: Array, ratios: Array | None) -> Subdivision:
        """The mesh with so many more: first round the vertices, then along the edges.

        In the plane, fewer layers of the `ratios` (singularity, layer) below 1 go as deep.
        """
        count, corners = len(self.vertices.orbit), self.vertices.vertices[:, 0]
        at_vertices = np.zeros(len(self.mesh.points), int)
        if ratios is not None:
            at_vertices[corners], each = (ratios < 1).sum(axis=1), np.ones((len(at_vertices), ratios.shape[1]))
            each[corners] = ratios
            return grade(self.mesh, at_vertices, each)
        at_vertices[corners] = layers[:count]
        first = grade(self.mesh, at_vertices, self.ratio)
        if not layers[count:].any():
            return first
        later = self.on(first, layers)
        on, P = later._on_edges, later.prolongation
        more, total = ((on * each[count:]).max(axis=1).toarray().ravel() for each in (layers, later.counts))
        # In a corner's l-th layer the cells are as thin as l − 1 layers along an edge would make them.
        level = (np.log(np.maximum(1 - P.max(axis=1).toarray().ravel(), 1e-16)) / np.log(self.ratio)).round()
        level[: P.shape[1]] = 0
        level[corners] = later.counts[:count] + 1
        more = np.clip(total - np.maximum(level - 1, 0), 0, more).astype(int)
        cells = first.mesh.cells[(more[first.mesh.cells] > 0).any(axis=1)]
        edges = cells[:, KINDS[self.mesh.kind].edges].reshape(-1, 2)
        along = edges[(on[edges[:, 0]] * on[edges[:, 1]]).sum(axis=1) > 0]
        return first.then(grade(first.mesh, more, self.ratio, along))

    @cached_property
    def _on_edges(self) -> csr_array:
        """Whether each vertex lies on each singular edge: then it is interpolated from the two ends alone."""
        P = self.prolongation
        support = csr_array((np.ones(P.nnz), P.indices, P.indptr), shape=P.shape)
        found = (support @ incidence(self.edges.vertices, P.shape[1]).T).tocoo()
        found.data = 1.0 * (found.data == np.diff(P.indptr)[found.row])
        found.eliminate_zeros()
        return csr_array(found)

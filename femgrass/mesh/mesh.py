"""The mesh record that every other layer works on."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.notebook import Displayed
from femgrass.mesh.geometry import stretches
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.topology import Facets, bodies, boundary_facets


@dataclass(frozen=True, eq=False)
class Part:
    """What one name covers. Files give names to things of several dimensions at once, so any field may be filled."""

    cells: Array = field(default_factory=lambda: np.empty(0, np.int32))
    """Numbers of the cells of a region."""
    facets: Array = field(default_factory=lambda: np.empty((0, 1), np.int32))
    """Vertices of facets on the boundary or inside, one facet to a row."""
    edges: Array = field(default_factory=lambda: np.empty((0, 2), np.int32))
    """Vertices of edges of a three-dimensional mesh."""
    vertices: Array = field(default_factory=lambda: np.empty(0, np.int32))
    """Numbers of single vertices."""

    @property
    def empty(self) -> bool:
        """Whether the file declares the name but gives it nothing on the mesh."""
        return not any(len(members) for members in (self.cells, self.facets, self.edges, self.vertices))


@dataclass(frozen=True, eq=False, repr=False)
class CadModel:
    """The model that a mesh was made from."""

    source: bytes
    suffix: str
    unit: str | None
    """Of the mesh's coordinates."""
    entities: Mapping[tuple[int, int], str]
    """The name of the part on each face or edge, by its dimension and number."""
    curved: frozenset[tuple[int, int]]
    vertices: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Those of the first mesh, which all its refinements begin with."""

    def describes(self, mesh: "Mesh") -> bool:
        """Not once the mesh has been moved, scaled, cut down or renamed."""
        same = np.array_equal(mesh.points[: len(self.vertices)], self.vertices)
        return same and set(self.entities.values()) <= set(mesh.parts) and not (self.curved and mesh.midpoints is None)


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(Displayed):
    """A conforming mesh of one kind of cell. One that you make or change is checked where it is used."""

    kind: str
    """One of line, triangle, quad, tetra and hexahedron."""
    points: Array
    """Coordinates, one vertex to a row. There are more columns than `dimension` for curves and surfaces in space."""
    cells: Array
    """Vertices, one cell to a row, in scikit-fem's order and of either orientation."""
    midpoints: Array | None = None
    """If cells are curved, their quadratic nodes after the vertices: (cell, node, coordinate)."""
    parts: Mapping[str, Part] = field(default_factory=dict)
    point_data: Mapping[str, Array] = field(default_factory=dict)
    cell_data: Mapping[str, Array] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    """What was changed or found doubtful in reading."""
    cad: CadModel | None = None

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return KINDS[self.kind].dimension

    @property
    def names(self) -> list[str]:
        """The names of all parts."""
        return sorted(self.parts)

    @cached_property
    def measure(self) -> float:
        """Total length, area or volume."""
        return float(cell_measures(self).sum())

    @cached_property
    def components(self) -> int:
        """The number of bodies that share no vertex."""
        return int(bodies(self.cells, len(self.points)).max()) + 1

    @cached_property
    def boundary(self) -> Facets:
        """The facets that belong to one cell only."""
        return boundary_facets(self.cells, KINDS[self.kind].facets)

    def part(self, name: str) -> Part:
        """The part of this name."""
        name = unicodedata.normalize("NFC", str(name))
        if name not in self.parts:
            known = f"its names are {listed(self.names)}" if self.parts else "it has no named parts"
            raise InputError(f"the mesh has no part named {name!r}; {known}")
        if self.parts[name].empty:
            raise InputError(f"nothing in the mesh belongs to {name!r}")
        return self.parts[name]

    def __repr__(self) -> str:
        kind = self.kind if self.midpoints is None else f"curved {self.kind}"
        return f"<Mesh of {len(self.cells):,} {kind} cells and {len(self.points):,} vertices, names {self.names}>"


def listed(names: Iterable[str]) -> str:
    """Names, for a message."""
    return ", ".join(map(repr, names)) or "none"


def cell_nodes(mesh: Mesh, cells: Array | slice = slice(None)) -> Array:
    """The nodes (cell, node, coordinate) that `Kind.shapes` weights to map the reference cell onto these cells."""
    vertices = mesh.cells[cells] if isinstance(cells, slice) else mesh.cells.take(cells, axis=0)
    corners = mesh.points.take(vertices, axis=0)
    return corners if mesh.midpoints is None else np.concatenate([corners, mesh.midpoints[cells]], axis=1)


def chunks(mesh: Mesh) -> Iterator[slice]:
    """Runs of cells short enough that work on one stays in the cache."""
    size = 1 << (14 if KINDS[mesh.kind].simplex and mesh.midpoints is None else 11)
    return (slice(start, start + size) for start in range(0, len(mesh.cells), size))


def cell_measures(mesh: Mesh) -> Array:
    """Length, area or volume of each cell."""
    rules = (stretches(KINDS[mesh.kind], cell_nodes(mesh, chunk)) for chunk in chunks(mesh))
    return np.concatenate([np.abs(values @ weights) for values, weights in rules])


def aspect_ratio(mesh: Mesh) -> float:
    """The ratio of a cell's longest principal axis to its shortest, which nine cells in ten stay below."""
    corners = mesh.points[mesh.cells[:: 1 + len(mesh.cells) // 2000]]  # A sample.
    axes = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    return float(np.quantile(axes[:, 0] / axes[:, mesh.dimension - 1], 0.9))

"""Make the meshes of this folder: python meshes/make.py [FOLDER]. Gmsh is not needed."""

import sys
from collections.abc import Callable
from itertools import combinations, product
from pathlib import Path

import meshio
import numpy as np
from matplotlib.path import Path as Polygon
from scipy.spatial import Delaunay

Naming = Callable[[np.ndarray], np.ndarray]  # The name of each boundary facet or cell, from its centre.

LSHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
# The isospectral pair of Gordon, Webb and Wolpert, each made of seven half squares with legs 2.
DRUM1 = [(1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1), (-1, -1), (1, -1)]
DRUM2 = [(1, -3), (1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1)]


def polygon(corners: list[tuple[int, int]], h: float) -> tuple[np.ndarray, np.ndarray]:
    """The triangles inside a polygon, from a grid of squares that are cut along both diagonals."""
    axis = np.arange(np.min(corners) + h / 2, np.max(corners), h)
    offsets = h / 2 * np.array([[(0, 0), SQUARE[side - 1], SQUARE[side]] for side in range(4)])
    triangles = (np.array(list(product(axis, axis)))[:, None, None] + offsets).reshape(-1, 3, 2)
    return joined(triangles[Polygon(corners).contains_points(triangles.mean(axis=1))])


def joined(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells from the coordinates of every cell's corners."""
    points, numbers = np.unique(corners.reshape(-1, corners.shape[-1]) + 0.0, axis=0, return_inverse=True)
    return points, numbers.reshape(corners.shape[:2])


def slit() -> tuple[np.ndarray, np.ndarray]:
    """(−1, 1)² cut along [0, 1] × {0}: the cells below the cut get their own copies of its nodes."""
    points, cells = polygon(SQUARE, 1 / 8)
    on_cut = (points[:, 0] > 0) & (points[:, 1] == 0)
    copies = len(points) + np.cumsum(on_cut) - 1
    below = points[cells, 1].mean(axis=1, keepdims=True) < 0
    return np.concatenate([points, points[on_cut]]), np.where(below & on_cut[cells], copies[cells], cells)


def disk(rings: int = 10) -> tuple[np.ndarray, np.ndarray]:
    """Six-node triangles between rings of 6, 12, 18, ... points. The nodes of the rim lie on the unit circle."""
    z = np.concatenate(
        [[0], *(n / rings * np.exp(2j * np.pi * np.arange(6 * n) / (6 * n)) for n in range(1, rings + 1))]
    )
    cells = Delaunay(np.column_stack([z.real, z.imag])).simplices
    ends = z[cells], z[np.roll(cells, -1, axis=1)]
    middles = (ends[0] + ends[1]) / 2
    rim = np.isclose(abs(ends[0]), 1) & np.isclose(abs(ends[1]), 1)
    middles[rim] /= abs(middles[rim])
    nodes = np.concatenate([z[cells], middles], axis=1)
    return joined(np.stack([nodes.real, nodes.imag], axis=-1))


def quality(corners: np.ndarray) -> np.ndarray:
    """The mean ratio of tetrahedra: 1 if regular, 0 if flat."""
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    squares = sum(((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) for i, j in combinations(range(4), 2))
    return 12 * (3 * volumes) ** (2 / 3) / squares


def fichera(n: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """(−1, 1)³ without [0, 1]³: seven mirror images of an unstructured Delaunay mesh of the unit cube.

    Points start at random inside, and on a shaken grid on the faces. Moves that lower Σ quality⁻⁴ remove the slivers.
    """
    random = np.random.default_rng(0)
    grid = [point for point in product(np.linspace(0, 1, n + 1), repeat=3) if {0, 1} & set(point)]
    start = np.concatenate([grid, random.uniform(0.2, 0.8, (n**3, 3))])
    free = (start > 0) & (start < 1)  # Points slide within their face or edge.
    points, best = start + free * random.uniform(-0.2, 0.2, start.shape) / n, np.inf
    for index in random.integers(len(points), size=6000):
        trial = points.copy()
        trial[index] += free[index] * random.uniform(-0.2, 0.2, 3) / n
        trial = trial.clip(0, 1).round(4)
        cost = (np.maximum(quality(trial[Delaunay(trial).simplices]), 1e-3) ** -4).sum()
        if cost < best:
            points, best = trial, cost
    corners = points[Delaunay(points).simplices]
    return joined(np.concatenate([corners * signs for signs in product((-1, 1), repeat=3) if min(signs) < 0]))


def bracket() -> tuple[np.ndarray, np.ndarray]:
    """An angle bracket in metres, 6 mm thick: a foot of 54 × 48 mm, and a lug with a round top and an eye.

    Its front view is triangulated and drawn out along x. A prism is cut by the order of its vertices, as its neighbour.
    """
    eye, turn = 48j, np.exp(2j * np.pi * np.arange(24) / 24)
    grid = (np.arange(-24, 25, 6)[:, None] + 1j * np.arange(0, 48, 6)).ravel()
    rings = [10 * np.exp(2j * np.pi * np.arange(16) / 16), 17 * turn[::2], 24 * turn[:13]]
    z = np.concatenate([grid[abs(grid - eye) > 21], *(eye + ring for ring in rings)])
    front = np.sort(Delaunay(np.column_stack([z.real, z.imag])).simplices)
    front = front[abs(z[front].mean(axis=1) - eye) > 10]
    cells = []
    for x in range(0, 54, 6):
        for triangle in z[front if x == 0 else front[z[front].imag.max(axis=1) <= 6]]:
            prism = [(x + depth, corner.real, corner.imag) for depth in (0, 6) for corner in triangle]
            cells += [prism[first : first + 4] for first in range(3)]
    return joined(np.round(cells, 3) / 1000)


def bracket_faces(centres: np.ndarray) -> np.ndarray:
    """The base is the underside of the foot's far part, where it is bolted down."""
    x, y, z = 1000 * centres.T
    return np.select([(z == 0) & (x > 24), np.hypot(y, z - 48) < 10], ["base", "eye"], "free")


def strip() -> tuple[np.ndarray, np.ndarray]:
    """(−2, 2)² around a core of 0.5 × 0.22, on a grid whose lines crowd towards the core's sides."""
    halves = [[0, *(side - side * np.array([0.5, 0.16, 0.04])), side] for side in (0.25, 0.11)]
    halves = [[*half, *(half[-1] + np.geomspace(0.01, 2 - half[-1], 8))] for half in halves]
    x, y = (np.column_stack([half[:-1], half[1:]]).round(5) for half in halves)
    pair = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    quarter = np.concatenate([np.stack([a[pair[..., 0]], b[pair[..., 1]]], axis=-1) for a, b in product(x, y)])
    return joined(np.concatenate([quarter * signs for signs in SQUARE]))


def write(path: Path, points: np.ndarray, cells: np.ndarray, naming: Naming, regions: Naming | None = None) -> None:
    """Save in Gmsh's format 2.2, with named boundary facets and named regions, or else the one region "domain"."""
    dimension = points.shape[1]
    kind, facet_kind, sides = {
        3: ("triangle", "line", [(0, 1), (1, 2), (2, 0)]),
        6: ("triangle6", "line3", [(0, 1, 3), (1, 2, 4), (2, 0, 5)]),
        4: ("tetra", "triangle", list(combinations(range(4), 3))),
    }[cells.shape[1]]
    if kind == "tetra":  # Other programs want positive volumes.
        mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells = np.where(mirrored[:, None], cells[:, [1, 0, 2, 3]], cells)
    facets = cells[:, sides].reshape(-1, len(sides[0]))
    _, first, count = np.unique(np.sort(facets, axis=1), axis=0, return_index=True, return_counts=True)
    facets = facets[first[count == 1]]
    names, numbers = np.unique(naming(points[facets].mean(axis=1)), return_inverse=True)
    inside = regions(points[cells].mean(axis=1)) if regions else np.full(len(cells), "domain")
    parts, part = np.unique(inside, return_inverse=True)
    groups = {str(name): (1 + n, dimension - (n >= len(parts))) for n, name in enumerate([*parts, *names])}
    tags = [numbers + 1 + len(parts), part + 1]
    mesh = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - dimension))),
        [(facet_kind, facets), (kind, cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=groups,
    )
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False, float_fmt=".16g")


def outer_or(name: str) -> Naming:
    return lambda centres: np.where(np.isclose(abs(centres).max(axis=1), 1), "outer", name)


def rim(centres: np.ndarray) -> np.ndarray:
    return np.full(len(centres), "rim")


def core(centres: np.ndarray) -> np.ndarray:
    return np.where((abs(centres) < (0.25, 0.11)).all(axis=1), "core", "cladding")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    write(folder / "lshape.msh", *polygon(LSHAPE, 1 / 8), outer_or("notch"))
    write(folder / "bracket.msh", *bracket(), bracket_faces)
    write(folder / "slit.msh", *slit(), outer_or("slit"))
    write(folder / "drum1.msh", *polygon(DRUM1, 1 / 4), rim)
    write(folder / "drum2.msh", *polygon(DRUM2, 1 / 4), rim)
    write(folder / "disk.msh", *disk(), rim)
    write(folder / "fichera.msh", *fichera(), outer_or("notch"))
    write(folder / "strip.msh", *strip(), rim, core)

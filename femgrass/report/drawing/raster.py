"""A parallel projection with a depth buffer.

matplotlib's own 3D axes sort whole polygons, so they cannot draw planes that cross, and colour each polygon flatly.
Here each pixel learns which point of which cell it shows. A mode of any degree is then evaluated there exactly, at a
cost that hardly depends on the mesh.
"""

from typing import NamedTuple

import numpy as np

from femgrass.linalg.types import Array
from femgrass.report.drawing.geometry import Pieces, unit

_PIXELS = 250_000
_MOST_SLENDER = 8  # The frame's length over its width
_FLAT = 1e-10  # The least variance over the largest, of points that lie in a plane but for single precision
_MARGIN, _LEAST_MARGIN = 0.06, 8  # Round the body: a share of its width, and pixels
_HIDDEN = 4  # Pixels of depth. A line on a sloping face lies a little behind the nearest pixel's centre.
STEP = 20  # Pixels of depth between neighbours, beyond which they show different faces
_OBLIQUE = unit(np.array([0.75, 0.48, 0.5]))
_LIGHT = unit(np.array([0.15, 0.45, 1.0]))  # To the right, up, towards the eye.


class Camera:
    """Frames some points: head-on if they lie in a plane, and else obliquely, with z up."""

    def __init__(self, points: Array, *, behind: bool = False) -> None:
        points = _in_space(points)
        spread, directions = np.linalg.svd(np.cov(points.T))[1:]
        self.flat = bool(spread[2] <= _FLAT * spread[0])
        eye = _OBLIQUE if not self.flat else directions[2] if np.ptp(points[:, 2]) else np.eye(3)[2]
        eye = eye * np.copysign(1, eye @ _OBLIQUE) * (-1 if behind else 1)
        right = unit(np.cross(np.eye(3)[2 if abs(eye[2]) < 0.99 else 1], eye))
        self.axes = np.array([right, np.cross(eye, right), eye])
        """To the right, up and towards the eye."""

        seen = points @ self.axes.T
        sizes = np.ptp(seen, axis=0)[:2]
        frame = np.maximum(sizes, sizes.max() / _MOST_SLENDER)
        pixel = np.sqrt(frame.prod() / _PIXELS)
        self.stretched = bool(1e-9 * sizes.max() < sizes.min() < sizes.max() / _MOST_SLENDER**2)
        """Whether a body too thin to see is widened."""
        self._scale = np.append(frame / sizes if self.stretched else [1, 1], 1) / pixel
        self._centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
        self.width, self.height = (int(count) for count in (frame + _MARGIN * frame.min()) / pixel + _LEAST_MARGIN)

    def __call__(self, x: Array) -> Array:
        """Column, row and nearness, in pixels, for positions (..., coordinate)."""
        return (_in_space(x) @ self.axes.T - self._centre) * self._scale + [self.width / 2, self.height / 2, 0]


class Raster(NamedTuple):
    """What the covered pixels show."""

    pixels: Array
    """row · width + column"""
    cells: Array
    X: Array
    light: Array
    """From 0 to 1."""
    nearness: Array
    """An image of all pixels, −∞ where they show nothing."""


def rasterise(triangles: Pieces, camera: Camera) -> Raster:
    """The nearest point of the triangles in each pixel."""
    corners = camera(triangles.x)
    triangle, column, row, weights = _fragments(corners[..., :2], camera)
    pixel, nearness = row * camera.width + column, np.einsum("fv,fv->f", weights, corners[triangle, :, 2])
    buffer, winner = np.full(camera.height * camera.width, -np.inf), np.full(camera.height * camera.width, -1)
    np.maximum.at(buffer, pixel, nearness)
    front = np.flatnonzero(nearness == buffer[pixel])
    winner[pixel[front]] = front
    shown = winner[winner >= 0]

    triangle, normals = triangle[shown], unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    light = np.ones(len(shown)) if camera.flat else np.abs(normals @ _LIGHT)[triangle]
    X = np.einsum("fv,fvd->fd", weights[shown], triangles.X[triangle])
    return Raster(pixel[shown], triangles.cells[triangle], X, light, buffer.reshape(camera.height, camera.width))


def _fragments(corners: Array, camera: Camera) -> tuple[Array, Array, Array, Array]:
    """The triangle, column, row and barycentric coordinates of every pixel in every triangle, row by row."""
    following, last = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    # Twice the area, times a barycentric coordinate, is slope · (pixel − following).
    slopes = np.stack([following[..., 1] - last[..., 1], last[..., 0] - following[..., 0]], axis=-1)
    area = (slopes[:, 0] * (corners - following)[:, 0]).sum(axis=1)
    visible = np.flatnonzero(np.abs(area) > 1e-9)

    rows = corners[visible, :, 1]
    number, row = _integers_between(rows.min(axis=1), rows.max(axis=1), camera.height)
    triangle = visible[number]
    across, up = np.moveaxis(slopes[triangle] / area[triangle, None, None], -1, 0)
    at_zero = up * (row[:, None] - following[triangle, :, 1]) - across * following[triangle, :, 0]
    crossing = -at_zero / np.where(across == 0, 1, across)
    low, high = np.where(across > 0, crossing, -np.inf), np.where(across < 0, crossing, np.inf)
    span, column = _integers_between(low.max(axis=1), high.min(axis=1), camera.width)
    return triangle[span], column, row[span], at_zero[span] + across[span] * column[:, None]


def _integers_between(low: Array, high: Array, size: int) -> tuple[Array, Array]:
    """Each interval's number, once for every integer from 0 to size − 1 in it; and these integers."""
    first = np.ceil(np.clip(low - 1e-6, 0, size)).astype(int)
    counts = np.maximum(np.floor(np.clip(high + 1e-6, -1, size - 1)).astype(int) + 1 - first, 0)
    number = np.repeat(np.arange(len(low)), counts)
    return number, np.arange(len(number)) + (first + counts - np.cumsum(counts))[number]


def visible_lines(lines: Array, camera: Camera, raster: Raster) -> Array:
    """Lines (line, point, coordinate) as one path in pixels, broken by NaN between them and where they are hidden."""
    seen = camera(lines)
    column, row = (
        np.rint(seen[..., i]).astype(int).clip(0, n - 1) for i, n in enumerate((camera.width, camera.height))
    )
    seen[seen[..., 2] < raster.nearness[row, column] - _HIDDEN] = np.nan
    return np.pad(seen[..., :2], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _in_space(x: Array) -> Array:
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, 3 - x.shape[-1])])

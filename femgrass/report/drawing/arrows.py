"""Arrows for a vector field, on what a picture shows."""

from typing import Any

import numpy as np

from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.report.drawing.geometry import values_at
from femgrass.report.drawing.raster import Camera, Raster

_SPACING = 27  # Pixels.
_FAINT = 0.08  # Of the peak. A weaker field gets no arrow.


def draw_arrows(axes: Any, space: Space, vectors: Array, raster: Raster, camera: Camera) -> None:
    """The part of the vectors (node, component) across the line of sight; if complex, at the phase where it peaks."""
    row, column = np.divmod(raster.pixels, camera.width)
    chosen = (row % _SPACING == camera.height // 2 % _SPACING) & (column % _SPACING == camera.width // 2 % _SPACING)
    across = camera.axes[:2, : vectors.shape[1]].T
    seen = values_at(space, vectors, raster.cells[chosen], raster.X[chosen]) @ across
    seen = (seen * np.exp(-0.5j * np.angle((seen**2).sum()))).real / np.linalg.norm(vectors, axis=1).max()
    lengths = np.linalg.norm(seen, axis=1)
    if (strong := lengths > _FAINT).any():
        arrows = 0.9 * _SPACING * seen[strong].T / np.sqrt(lengths[strong] * lengths.max())
        style = {"units": "xy", "scale": 1, "pivot": "middle", "width": 1.7, "color": "0.1"}
        axes.quiver(column[chosen][strong], row[chosen][strong], *arrows, **style)

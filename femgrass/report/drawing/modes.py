"""A panel for each mode: a graph on a line, colours on curves and surfaces, and three slices through a solid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from femgrass.equations.maxwell.fields import MaxwellModes
from femgrass.equations.maxwell.guided import GuidedModes
from femgrass.fem.modes import Modes, space_of
from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.report.drawing.arrows import draw_arrows
from femgrass.report.drawing.figure import Picture
from femgrass.report.drawing.geometry import (
    INVISIBLE,
    SEGMENTS,
    Pieces,
    border,
    fine_enough,
    pieces,
    section,
    values_at,
    wireframe,
)
from femgrass.report.drawing.raster import STEP, Camera, Raster, rasterise, visible_lines
from femgrass.report.electromagnetic import field_titles
from femgrass.report.mesh import extent
from femgrass.report.solution import ROUNDING

MOST_MODES = 24

_SIGNED = colormaps["RdBu_r"].resampled(1025)
_WHEEL = np.array([[0.55, 0.48, 0.52], [0.42, 0.32, 0.42], [0, 2.3, 4.2]])  # Cosines, so that no hue stands out.
_REACH = 0.2  # Of a mode's peak.
_INK, _PANEL_AREA = "0.2", 7.5  # Square inches.

_Painter = Callable[[Any, Array], Raster | None]
"""Draws the function with these values at the nodes on these axes, and returns what the pixels show."""


def draw_fields(result: MaxwellModes) -> Figure:
    """E or H. The picture of a waveguide leaves out the cladding that its modes do not reach."""
    cut = result.field(result.symbol)
    reached = abs(_scaled_fields(cut.modes[..., :MOST_MODES])).max(axis=0)[cut.cells].max(axis=1) > _REACH
    framed = cut.points[cut.cells[reached].ravel()] if isinstance(result, GuidedModes) else None
    shown = replace(cut, modes=cut.modes[:, 0]) if cut.modes.shape[1] == 1 else cut
    return draw_modes(shown, field_titles(result), result.symbol, framed)


def draw_modes(result: Modes, titles: Sequence[str] = (), symbol: str = "u", framed: Array | None = None) -> Figure:
    """The first `MOST_MODES` modes, each scaled to be 1 where it is largest. The picture holds the points `framed`."""
    space, fields = space_of(result), _scaled_fields(result.modes[..., :MOST_MODES])
    frame = replace(space.mesh, points=result.points if framed is None else framed)
    camera = None if space.mesh.points.shape[1] == 1 else Camera(frame.points)
    paint = _graphs(space) if camera is None else (_curves, _surfaces, _slices)[space.mesh.dimension - 1](space, camera)
    figure, panels = panel_grid(len(fields), 0.55 if camera is None else camera.height / camera.width)
    scale = np.abs(result.eigenvalues).max()
    for number, (axes, field, value) in enumerate(zip(panels, fields, result.eigenvalues, strict=False), 1):
        raster, mode = paint(axes, field), result.modes[..., number - 1]
        if raster and camera and mode.ndim == 2 and space.mesh.points.shape[1] <= mode.shape[1] <= 3:
            draw_arrows(axes, space, mode, raster, camera)
        title = f"$\\lambda_{{{number}}}$ = {value if abs(value) > ROUNDING * scale else 0:.7g}".replace("-", "−")
        axes.set_title(titles[number - 1] if titles else title)

    notes = (
        []
        if camera is None
        else [extent(space.mesh if framed is None else frame).replace("-", "−") + ", not to scale" * camera.stretched]
    )
    if camera is not None:
        _key(figure, panels, np.iscomplexobj(fields), f"|{symbol}|" if result.modes.ndim == 3 else symbol)
        for axes in panels:
            axes.set(xlim=(0, camera.width), ylim=(0, camera.height), aspect="equal")
            axes.set_axis_off()
        if not camera.flat:
            compass(panels[0], camera)
    elif np.iscomplexobj(fields):
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    notes += ["slices through each mode's peak"] * (space.mesh.dimension == 3)
    notes += [f"the first {MOST_MODES} of {len(result.eigenvalues)} modes"] * (len(result.eigenvalues) > MOST_MODES)
    notes += ["NOT CONVERGED"] * (not result.converged)
    if notes:
        figure.supxlabel("; ".join(notes), fontsize=9, color="0.35", wrap=True)
    return figure


def _scaled_fields(modes: Array) -> Array:
    """Values (mode, node) whose peak is 1. Vectors give their length, and a constant phase is dropped."""
    fields = (np.linalg.norm(modes, axis=1) if modes.ndim == 3 else modes).T
    peaks = np.take_along_axis(fields, np.abs(fields).argmax(axis=1)[:, None], axis=1)
    fields = fields / np.where(peaks == 0, 1, peaks)
    return fields.real if np.abs(fields.imag).max() < INVISIBLE else fields


def panel_grid(count: int, aspect: float) -> tuple[Figure, list[Any]]:
    """Panels of this height over width, in rows that fill a figure somewhat wider than high."""

    def cost(columns: int) -> float:
        rows = -(-count // columns)
        return abs(np.log(1.6 * aspect * rows / columns)) + 2 * (rows * columns - count) / count

    columns = min(range(1, count + 1), key=cost)
    rows, width = -(-count // columns), np.sqrt(_PANEL_AREA / aspect) * (1.5 if count < 3 else 1)
    figure = Picture((columns * max(width, 1.5) + 1.0, rows * (aspect * width + 0.3) + 0.4))
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def colours(values: Array) -> Array:
    """RGB: blue through white to red for real values; for complex ones the hue is the phase and white is 0."""
    if not np.iscomplexobj(values):
        return _SIGNED(0.5 + 0.47 * values)[..., :3]
    mean, swing, offset = _WHEEL
    full = mean + swing * np.cos(np.angle(values)[..., None] - offset)
    return 0.97 + np.minimum(np.abs(values), 1)[..., None] * (full - 0.97)


def _key(figure: Figure, panels: list[Any], is_complex: bool, symbol: str) -> None:
    if is_complex:
        values, ticks = np.exp(1j * np.linspace(-np.pi, np.pi, 256)), {-1: "−π", 0: "0", 1: "π"}
        label = f"phase; white where |{symbol}| = 0"
    else:
        low = -int("|" not in symbol)
        values, ticks, label = (
            np.linspace(low, 1, 256),
            {low: "−1", 0: "0", 1: "1"},
            f"{symbol} / max |{symbol.strip('|')}|",
        )
    scale = ScalarMappable(Normalize(min(ticks), 1), ListedColormap(colours(values)))
    bar = figure.colorbar(scale, ax=panels, shrink=min(0.9, 2.6 / figure.get_figheight()), pad=0.02, label=label)
    bar.set_ticks(list(ticks), labels=list(ticks.values()))


def compass(axes: Any, camera: Camera) -> None:
    """The directions of x, y and z, in a corner."""
    for name, direction in zip("xyz", camera.axes.T[:, :2], strict=True):
        if np.linalg.norm(direction) > 0.1:
            line = {"arrowstyle": "-", "color": "0.45", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
            text = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 8, "color": "0.35"}
            axes.annotate(name, (22, 16), 22 * direction, arrowprops=line, **text)


def _along(space: Space) -> tuple[Array, Callable[[Array], Array]]:
    """The ends (segment, end, coordinate) of short segments that cover a one-dimensional mesh, and values there."""
    cells, X, x = pieces(space.mesh, max(1, SEGMENTS // len(space.mesh.cells)))
    return x, lambda field: values_at(space, field, np.repeat(cells, 2), X.reshape(-1, 1)).reshape(-1, 2)


def _graphs(space: Space) -> _Painter:
    ends, at_ends = _along(space)
    order = np.argsort(ends[..., 0].ravel(), kind="stable")
    x = ends.ravel()[order]
    gaps = 2 * np.flatnonzero(x[2::2] > x[1:-1:2] + 1e-9 * np.ptp(x)) + 2  # Between separate intervals.
    x = np.insert(x, gaps, np.nan)

    def paint(axes: Any, field: Array) -> None:
        u = np.insert(at_ends(field).ravel()[order], gaps, np.nan)
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.plot(x, u.real, color="#2166ac", label="real part")
        if np.iscomplexobj(u):
            axes.plot(x, u.imag, color="#d6604d", label="imaginary part")
            axes.plot(x, np.abs(u), color=_INK, linewidth=1, linestyle="--", label="modulus")
        axes.set(xlim=(x[0], x[-1]), ylim=(-1.1, 1.1), yticks=(-1, 0, 1), xlabel="x")

    return paint


def _curves(space: Space, camera: Camera) -> _Painter:
    ends, at_ends = _along(space)
    seen = camera(ends)
    order = seen[..., 2].sum(axis=1).argsort()
    lines = seen[order, :, :2]

    def paint(axes: Any, field: Array) -> None:
        shades = colours(at_ends(field).mean(axis=1)[order])
        axes.add_collection(LineCollection(list(lines), colors=_INK, linewidths=4.4, capstyle="round"))
        axes.add_collection(LineCollection(list(lines), colors=shades, linewidths=3.4, capstyle="round"))

    return paint


def _surfaces(space: Space, camera: Camera) -> _Painter:
    mesh = space.mesh
    raster = rasterise(pieces(mesh, fine_enough(mesh, len(mesh.cells))), camera)
    outline = visible_lines(border(mesh), camera, raster)

    def paint(axes: Any, field: Array) -> Raster:
        _image(axes, space, field, raster, edged=not camera.flat)
        axes.plot(*outline.T, color=_INK, linewidth=0.9, solid_capstyle="round")
        return raster

    return paint


def _slices(space: Space, camera: Camera) -> _Painter:
    """Slices through the middle would often be nodal planes, so each mode is cut through its own peak."""
    mesh = space.mesh
    frame, centres = wireframe(mesh, camera.axes[2]), mesh.points[mesh.cells].mean(axis=1)
    nearness = camera(centres)[:, 2]
    preference = 1 - 0.2 * (nearness - nearness.min()) / (np.ptp(nearness) or 1)  # Far slices hide less of each other.

    def paint(axes: Any, field: Array) -> Raster:
        peak = centres[(np.abs(field[space.cell_nodes].mean(axis=1)) * preference).argmax()]
        sections = zip(*(section(mesh, axis, peak[axis]) for axis in range(3)), strict=True)
        raster = rasterise(Pieces(*map(np.concatenate, sections)), camera)
        _image(axes, space, field, raster, edged=True)
        axes.plot(*visible_lines(frame, camera, raster).T, color="0.5", linewidth=0.6)
        return raster

    return paint


def _image(axes: Any, space: Space, field: Array, raster: Raster, *, edged: bool) -> None:
    """The lit colours of the covered pixels. `edged` darkens those in front of a jump in depth."""
    image = np.tile(np.array([1, 1, 1, 0], np.float32), (*raster.nearness.shape, 1))
    lit = colours(values_at(space, field, raster.cells, raster.X)) * (0.75 + 0.25 * raster.light[:, None])
    image.reshape(-1, 4)[raster.pixels] = np.column_stack([lit, np.ones(len(lit))])
    if edged:
        farthest = np.min([np.roll(raster.nearness, shift, axis) for shift in (-1, 1) for axis in (0, 1)], axis=0)
        image[raster.nearness > farthest + STEP, :3] = 0.3
    axes.imshow(image, origin="lower", interpolation="hanning")

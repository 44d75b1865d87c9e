"""A panel for each mode of a structure: the deformed body, coloured by how far it moves, and its outline at rest."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from femgrass.fem.modes import space_of
from femgrass.fem.structural.results import StructuralModes, Vibrations
from femgrass.linalg.types import Array
from femgrass.report.drawing.geometry import Pieces, border, divisions_for, pieces, skin, values_at, wireframe
from femgrass.report.drawing.modes import MOST_MODES, compass, panel_grid
from femgrass.report.drawing.raster import STEP, Camera, Raster, rasterise, visible_lines
from femgrass.report.mesh import extent

_SWING = 0.1  # The largest displacement that is drawn, in diameters of the body.
_COLOURS = colormaps["viridis"]


def draw_deformed(result: StructuralModes) -> Figure:
    """The first `MOST_MODES` modes, all to one scale and seen from one side."""
    space, u = space_of(result), result.displacements()[..., :MOST_MODES].real
    mesh, swing = space.mesh, _SWING * np.linalg.norm(np.ptp(result.points, axis=0))
    u = np.moveaxis(u / np.linalg.norm(u, axis=1).max(axis=0), -1, 0)
    cells, X, x = skin(mesh) if mesh.dimension == 3 else pieces(mesh, divisions_for(len(mesh.cells)))
    corners = np.repeat(cells, 3), X.reshape(-1, mesh.dimension)
    rest, nodes = (np.pad(y, [(0, 0)] * (y.ndim - 1) + [(0, 3 - y.shape[-1])]) for y in (x, result.points))
    outer = np.unique(space.cell_nodes[mesh.boundary.cells]) if mesh.dimension == 3 else slice(None)
    camera = Camera(np.concatenate([nodes[outer], *(nodes[outer] + swing * u[:, outer])]))
    outline = wireframe(mesh, camera.axes[2]) if mesh.dimension == 3 else border(mesh)

    figure, panels = panel_grid(len(u), camera.height / camera.width)
    for axes, field, title in zip(panels, u, _titles(result), strict=False):
        moved = rest + swing * values_at(space, field, *corners).reshape(rest.shape)
        raster = rasterise(Pieces(cells, X, moved), camera)
        sizes = np.linalg.norm(values_at(space, field, raster.cells, raster.X), axis=1)
        axes.imshow(_image(raster, sizes), origin="lower", interpolation="hanning")
        axes.plot(*visible_lines(outline, camera, raster).T, color="0.55", linewidth=0.6)
        axes.set(xlim=(0, camera.width), ylim=(0, camera.height), aspect="equal", title=title)
        axes.set_axis_off()
    if not camera.flat:
        compass(panels[0], camera)
    shrink = min(0.9, 2.6 / figure.get_figheight())
    figure.colorbar(
        ScalarMappable(cmap=_COLOURS), ax=panels, shrink=shrink, pad=0.02, label="|u| / max |u|", ticks=[0, 1]
    )
    notes = [extent(mesh).replace("-", "−") + ", not to scale" * camera.stretched, "grey: at rest"]
    notes += [f"the first {MOST_MODES} of {len(result.eigenvalues)} modes"] * (len(result.eigenvalues) > MOST_MODES)
    notes += ["NOT CONVERGED"] * (not result.converged)
    figure.supxlabel("; ".join(notes), fontsize=9, color="0.35", wrap=True)
    return figure


def _titles(result: StructuralModes) -> list[str]:
    if isinstance(result, Vibrations):
        return [f"mode {n}: {f:.5g} Hz" + " (rigid)" * bool(f == 0) for n, f in enumerate(result.frequencies, 1)]
    return [f"mode {n}: load × {factor:.5g}" for n, factor in enumerate(result.eigenvalues, 1)]


def _image(raster: Raster, sizes: Array) -> Array:
    """RGBA. Pixels are darkened at creases, where the light jumps, and in front of a jump in depth."""
    image, light = np.zeros((*raster.nearness.shape, 4), np.float32), np.zeros(raster.nearness.shape)
    image[..., :3], light.flat[raster.pixels] = 1, raster.light
    shades = (0.15 + 0.85 * _COLOURS(sizes)[:, :3]) * (0.6 + 0.4 * raster.light[:, None])
    image.reshape(-1, 4)[raster.pixels] = np.column_stack([shades, np.ones(len(shades))])
    around = [(shift, axis) for shift in (-1, 1) for axis in (0, 1)]
    steps = np.any([raster.nearness > np.roll(raster.nearness, *each) + STEP for each in around], axis=0)
    creases = np.any([light > np.roll(light, *each) + 0.2 for each in around], axis=0)
    image[steps | creases, :3] *= 0.5
    return image

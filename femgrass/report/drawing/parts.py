"""A mesh with each named face, edge and region in its own colour, and the names written on them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import find_rows
from femgrass.report.drawing.figure import Picture
from femgrass.report.drawing.geometry import Pieces, divisions_for, pieces, skin
from femgrass.report.drawing.modes import compass
from femgrass.report.drawing.raster import Camera, rasterise
from femgrass.report.mesh import extent

_PANEL = 6.5  # Inches
_MOST_LISTED = 24
_TEXT = {"ha": "center", "va": "center", "fontsize": 7, "parse_math": False}


def draw_parts(mesh: Mesh) -> Figure:
    """From two opposite sides, unless it is flat. A solid with several regions has a second row for those."""
    if mesh.dimension == 1:
        raise InputError("the names of a mesh of segments cannot be drawn")
    regions = {name: part.cells for name, part in mesh.parts.items() if len(part.cells)}
    sides = {name: part.facets for name, part in mesh.parts.items() if len(part.facets)}
    drawn = skin(mesh) if mesh.dimension == 3 else pieces(mesh, divisions_for(len(mesh.cells)))
    rows = [(drawn, regions)] * (mesh.dimension == 2 or len({cells.tobytes() for cells in regions.values()}) > 1)
    if mesh.dimension == 3:
        order = np.argsort(mesh.boundary.sides, kind="stable")  # That of the skin.
        faces = {name: find_rows(facets, mesh.boundary.vertices) for name, facets in sides.items()}
        rows.insert(0, (drawn._replace(cells=np.repeat(order, len(drawn.cells) // len(order))), faces))

    cameras = [Camera(drawn.x.reshape(-1, drawn.x.shape[-1]), behind=behind) for behind in (False, True)]
    cameras = cameras[: 1 if cameras[0].flat else 2]
    aspect = np.clip(cameras[0].height / cameras[0].width, 0.3, 1.3)
    figure, shown = Picture((_PANEL * len(cameras), _PANEL * aspect * len(rows) + 0.6)), set()
    for panels, (triangles, members) in zip(figure.subplots(len(rows), len(cameras), squeeze=False), rows, strict=True):
        for axes, camera in zip(panels, cameras, strict=True):
            shown |= _paint(axes, camera, triangles, members)
            if mesh.dimension == 2:
                shown |= _trace(axes, {name: camera(mesh.points[facets])[..., :2] for name, facets in sides.items()})
    note = extent(mesh).replace("-", "−")
    if hidden := [name for name in sides if name not in shown]:
        note += f"; hidden or inside: {', '.join(hidden[:_MOST_LISTED])}" + ", ..." * (len(hidden) > _MOST_LISTED)
    figure.supxlabel(note.replace("$", r"\$"), fontsize=9, color="0.35", wrap=True)
    return figure


def _paint(axes: Any, camera: Camera, triangles: Pieces, members: dict[str, Array]) -> set[str]:
    """One colour and one label for each set of names that things have together. Returns the names that show."""
    raster, names = rasterise(triangles, camera), np.array(list(members), object)
    things = np.arange(triangles.cells.max() + 1)
    sets, number = np.unique(
        np.column_stack([things < 0, *(np.isin(things, own) for own in members.values())]), axis=0, return_inverse=True
    )
    picture, image = np.full(raster.nearness.shape, -1), np.ones((*raster.nearness.shape, 3))
    picture.flat[raster.pixels] = seen = number.ravel()[raster.cells]
    colours = 0.35 + 0.65 * colormaps["tab20"](np.arange(len(sets)) % 20)[:, :3]
    image.reshape(-1, 3)[raster.pixels] = colours[seen] * (0.7 + 0.3 * raster.light[:, None])
    border = (picture != np.roll(picture, 1, axis=0)) | (picture != np.roll(picture, 1, axis=1))
    image[border] = 0.25
    depth = distance_transform_edt(~border)
    for each in np.unique(seen):
        row, column = np.unravel_index(np.where(picture == each, depth, -1).argmax(), picture.shape)
        axes.text(column, row, "\n".join(names[sets[each, 1:]]), **_TEXT)
    axes.imshow(image, origin="lower", interpolation="hanning")
    axes.set_axis_off()
    if not camera.flat:
        compass(axes, camera)
    return set(names[sets[np.unique(seen), 1:].any(axis=0)])


def _trace(axes: Any, lines: dict[str, Array]) -> set[str]:
    """Named segments (segment, end, pixel coordinate)."""
    for name, ends in lines.items():
        (line,) = axes.plot(*np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T, lw=2)
        box = {"facecolor": "white", "edgecolor": line.get_color(), "pad": 2}
        axes.text(*ends[len(ends) // 2].mean(axis=0), name, bbox=box, **_TEXT)
    return set(lines)

"""Pictures of results. matplotlib is imported only when one is drawn."""

from pathlib import Path
from typing import Any

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, as_path, replacing, require_writable
from femgrass.equations.maxwell.fields import MaxwellModes
from femgrass.fem.modes import Modes
from femgrass.fem.structural.results import StructuralModes
from femgrass.mesh.mesh import Mesh
from femgrass.study.refinement import Study

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html")
_STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "path.snap": False,
    "figure.dpi": 130,
    "figure.constrained_layout.use": True,
}


def plot(result: Modes | Study, path: PathLike | None = None) -> Any:
    """Draw the modes from `Problem.solve`, or a refinement study, and return the matplotlib figure.

    It is written to `path` (.png, .pdf, .svg or .jpg) if that is given. No window opens. A path that ends in .html
    gets a page instead, on which modes can be turned and seen to swing; then nothing is returned.
    """
    if not isinstance(result, Modes | Study):
        raise InputError(f"only modes on a mesh and studies can be drawn, not a {type(result).__name__}")
    if path is not None:
        check_picture(path)
        if Path(path).suffix.lower() == ".html":
            return _write_page(result, Path(path))
    import matplotlib.style

    from femgrass.report.drawing.deformed import draw_deformed
    from femgrass.report.drawing.figure import Picture
    from femgrass.report.drawing.modes import draw_fields, draw_modes
    from femgrass.report.drawing.study import draw_study

    with matplotlib.style.context(["default", _STYLE]):
        if isinstance(result, Modes) and not len(result.eigenvalues):
            figure: Any = Picture((4, 1))
            figure.text(0.5, 0.5, "no modes", ha="center", va="center")
        elif isinstance(result, StructuralModes):
            figure = draw_deformed(result)
        elif isinstance(result, MaxwellModes):
            figure = draw_fields(result)
        else:
            figure = draw_modes(result) if isinstance(result, Modes) else draw_study(result)
        if path is not None:
            with replacing(path) as scratch:
                figure.savefig(scratch, format=Path(path).suffix[1:].lower())
    return figure


def plot_parts(mesh: Mesh, path: PathLike) -> None:
    """Draw which part of a mesh has which name."""
    if (suffix := as_path(path).suffix.lower()) not in _FORMATS[:-1]:
        raise InputError(f"cannot write {path}: the name must end in .png, .pdf, .svg or .jpg")
    import matplotlib.style

    from femgrass.report.drawing.parts import draw_parts

    with matplotlib.style.context(["default", _STYLE]), replacing(path) as scratch:
        draw_parts(mesh).savefig(scratch, format=suffix[1:])


def _write_page(result: Modes | Study, path: Path) -> None:
    from femgrass.report.page import modes_page, study_page

    page = modes_page(result, path.stem) if isinstance(result, Modes) else study_page(result, plot(result), path.stem)
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8")


def check_picture(path: PathLike) -> None:
    """Raise now what `plot` would raise after a long computation."""
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in .png, .pdf, .svg, .jpg or .html")
    require_writable(path)

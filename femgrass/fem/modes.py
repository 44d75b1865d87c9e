"""The result of a problem on a mesh: eigenvectors that are also functions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.fem.element import lagrange
from femgrass.fem.probe import probe
from femgrass.fem.space import Space, resampling
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.write import write_fields


class Level(NamedTuple):
    """One mesh of an adaptive run."""

    dofs: int
    iterations: int
    eigenvalues: Array
    error_estimates: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Modes(Result):
    """A `Result` with its mesh. `vectors` holds the unknowns, as in `Problem.matrices`; `modes` holds every node."""

    modes: Array
    """Values (node, mode), or (node, component, mode) for vector-valued problems. The boundary is included."""
    points: Array
    """The position of each node. The mesh's vertices come first."""
    cells: Array
    """The nodes of each cell, vertices first."""
    kind: str
    degree: int
    midpoints: Array | None = None
    """The mesh's, if its cells are curved."""
    coefficients: Array | None = None
    """For a `FormProblem`, the modes in the whole of the user's basis."""
    levels: tuple[Level, ...] = ()
    """With `accuracy`, every mesh and degree that was solved on, in order."""
    _steps: tuple = ()
    """What such a run needs to go on from this result."""

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> dict[str, Any]:
        return super()._from_plain(plain) | {"levels": tuple(Level(*row) for row in plain.get("levels", ()))}

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh that was solved on, without its names and fields."""
        cells = self.cells[:, : len(KINDS[self.kind].corners)]
        return Mesh(self.kind, self.points[: cells.max() + 1], cells, self.midpoints)

    def evaluate(self, points: Any) -> Array:
        """The modes (..., [component,] mode) at points (..., coordinate). They are NaN outside the mesh."""
        x = checked_points(points, self.points.shape[1])
        matrix, found = probe(space_of(self), x.reshape(-1, x.shape[-1]))
        values = matrix @ self.modes.reshape(len(self.modes), -1)
        values[~found] = np.nan
        return values.reshape(*x.shape[:-1], *self.modes.shape[1:])

    def write(self, path: PathLike) -> None:
        """Write the modes as fields mode_1, mode_2, ... for ParaView (.vtu or .xdmf), on cells of degree 2 at most.

        Cells of a higher degree are divided until their pieces have as many nodes, so that the detail is kept.
        """
        mesh, named = self.mesh, self._fields()
        if self.degree > 2:
            mesh, matrix = resampling(space_of(self), int(np.ceil(np.log2(self.degree / 2))), degree=2)
            named = {
                name: (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
                for name, values in named.items()
            }
        write_fields(path, mesh, point_data=named, degree=min(self.degree, 2))

    def _fields(self) -> dict[str, Array]:
        """What `write` writes, at the nodes."""
        return {f"mode_{number + 1}": self.modes[..., number] for number in range(self.modes.shape[-1])}


class AdaptedModes(Modes):
    """The name under which version 0.1 stored the results of adaptive runs."""


def on_space(result: Result, space: Space, modes: Array) -> Modes:
    """The result, with these values at the nodes of a Lagrange space and with what reading its mesh gave notice of."""
    result = replace(result, warnings=(*space.mesh.notices, *result.warnings))
    return Modes(
        **fields_of(result),
        modes=modes,
        points=space.points,
        cells=space.cell_nodes,
        kind=space.mesh.kind,
        degree=space.element.degree,
        midpoints=space.mesh.midpoints,
    )


def space_of(result: Modes) -> Space:
    """The space that `result.modes` lies in."""
    return Space(result.mesh, lagrange(result.kind, result.degree), result.cells, len(result.points))


def checked_points(points: Any, ambient: int) -> Array:
    """Rows of `ambient` coordinates. On a line plain numbers will do, and a flat mesh takes z = 0 as well."""
    try:
        x = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("points must be an array of real coordinates, one point to a row") from None
    if ambient == 1 and x.ndim < 2:
        x = x[..., None]
    if x.shape[-1:] == (3,) and not x[..., ambient:].any():
        x = x[..., :ambient]
    if x.shape[-1:] != (ambient,):
        raise InputError(f"points must have {ambient} coordinates, one point to a row; the shape given is {x.shape}")
    if not np.isfinite(x).all():
        raise InputError("points must be finite")
    return x

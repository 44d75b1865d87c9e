"""Check a `Mesh` that the user made from arrays or changed with `dataclasses.replace`.

Nothing is repaired here, so the user's numbers of vertices and cells stay valid.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np

from femgrass.base.errors import InputError, warn
from femgrass.mesh.geometry import place
from femgrass.mesh.kinds import KINDS, Array, Kind
from femgrass.mesh.mesh import Mesh, Part
from femgrass.mesh.repair.cells import flat_cells
from femgrass.mesh.repair.faults import diagnose, require_coordinates, require_midpoints_near
from femgrass.mesh.topology import locate

_CHECKED: WeakSet[Mesh] = WeakSet()
_DETACHED = "the mesh was changed, so it no longer follows its CAD model or has its unit of length"
_TO_REPAIR = "load_mesh(meshio.Mesh(points, {kind: cells})) drops them"


def mark_checked(mesh: Mesh) -> Mesh:
    """Note that this mesh needs no further check."""
    _CHECKED.add(mesh)
    return mesh


def checked(mesh: Mesh) -> Mesh:
    """The mesh with arrays of the right types, and with notices on what is doubtful."""
    if mesh in _CHECKED and (mesh.cad is None or mesh.cad.describes(mesh)):
        require_midpoints_near(mesh)  # Its points may have been scaled in place.
        return mesh
    if not (isinstance(mesh.kind, str) and mesh.kind in KINDS):
        raise InputError(f"a mesh's kind is one of {', '.join(KINDS)}, not {mesh.kind!r}")
    kind = KINDS[mesh.kind]
    points = _points(mesh.points, kind)
    cells = _cells(mesh.cells, kind, len(points))
    mesh = replace(
        mesh,
        points=points,
        cells=cells,
        midpoints=_midpoints(mesh.midpoints, (len(cells), len(kind.nodes) - len(kind.corners), points.shape[1])),
        point_data=_fields(mesh.point_data, len(points), "vertices"),
        cell_data=_fields(mesh.cell_data, len(cells), "cells"),
    )
    require_midpoints_near(mesh)
    if mesh.cad is not None and not mesh.cad.describes(mesh):
        warn(_DETACHED)
        mesh = replace(mesh, cad=None, notices=(*mesh.notices, _DETACHED))
    if len(flat := flat_cells(mesh)):
        raise InputError(f"{len(flat):,} cells have zero size, one at {place(points[cells[flat[0]]])}")
    for name, part in mesh.parts.items():
        if not (isinstance(part, Part) and _lies_on(part, mesh)):
            raise InputError(f"the part {name!r} is not on these cells; names come from a file or from a meshio mesh")
    new = [notice for notice in diagnose(mesh) if notice not in mesh.notices]
    for notice in new:
        warn(notice)
    return mark_checked(replace(mesh, notices=(*mesh.notices, *new)) if new else mesh)


def _array(given: Any, kinds: str, complaint: str) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:  # Rows of unequal lengths
        raise InputError(complaint) from None
    if array.dtype.kind not in kinds or not array.ndim or not array.size:
        raise InputError(complaint)
    return array


def _points(given: Any, kind: Kind) -> Array:
    complaint = f"the points of {kind.name} cells must be rows of {kind.dimension} to 3 real coordinates"
    points = _array(given, "fiu", complaint)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim > 2 or not kind.dimension <= points.shape[1] <= 3:
        raise InputError(f"{complaint}; their shape is {points.shape}")
    require_coordinates(points := np.ascontiguousarray(points, float))
    return points


def _cells(given: Any, kind: Kind, vertices: int) -> Array:
    complaint = f"{kind.name} cells must be rows of {len(kind.corners)} whole numbers"
    cells = _array(given, "iu", complaint)
    if cells.shape[1:] != (len(kind.corners),):
        raise InputError(f"{complaint}; their shape is {cells.shape}")
    if cells.min() < 0 or cells.max() >= vertices:
        raise InputError(f"vertices count from 0 to {vertices - 1}, but the cells hold {cells.min()} to {cells.max()}")
    used = np.zeros(vertices, bool)
    used[cells] = True
    if not used.all():
        raise InputError(f"{vertices - used.sum():,} points belong to no cell; {_TO_REPAIR}")
    return np.ascontiguousarray(cells, np.int32)


def _midpoints(given: Any, shape: tuple[int, ...]) -> Array | None:
    if given is None:
        return None
    complaint = f"the midpoints must be finite coordinates of the shape {shape}"
    midpoints = _array(given, "fiu", complaint)
    if midpoints.shape != shape or not np.isfinite(midpoints).all():
        raise InputError(complaint)
    return midpoints.astype(float, copy=False)


def _fields(given: Any, count: int, items: str) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise InputError(f"the fields on the {items} must be a dict from names to arrays")
    fields = {}
    for name, values in given.items():
        complaint = f"the field {name!r} must have numbers for each of the {count:,} {items}"
        fields[str(name)] = field = _array(values, "biufc", complaint)
        if len(field) != count:
            raise InputError(f"{complaint}; its shape is {field.shape}")
    return fields


def _lies_on(part: Part, mesh: Mesh) -> bool:
    kind = KINDS[mesh.kind]
    sides = (part.facets, kind.facets), (part.edges, kind.edges)
    return (
        part.cells.max(initial=0) < len(mesh.cells)
        and part.vertices.max(initial=0) < len(mesh.points)
        and all(locate(rows, mesh.cells, local).cells.min() >= 0 for rows, local in sides if len(rows))
    )

"""The mesh of a basis as ours, and the same basis on a refinement of it."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import skfem

from femgrass.base.errors import InputError
from femgrass.mesh.convert import to_skfem
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part


def mesh_of(source: Any) -> Mesh:
    """The basis's mesh with nothing repaired, so that cells and their numbers stay the basis's own."""
    kind = next((kind for kind in KINDS.values() if kind.linear.refdom is source.refdom), None)
    if kind is None:
        raise InputError(f"the basis's cells must be one of {', '.join(KINDS)}")
    numbers = source.dofs.element_dofs.T  # Not `t`: in a periodic mesh that joins vertices which lie apart.
    cells, nodes = np.ascontiguousarray(numbers[:, : len(kind.corners)], np.int32), source.doflocs.T[numbers]
    points = np.zeros((cells.max() + 1, nodes.shape[2]))
    points[cells] = nodes[:, : cells.shape[1]]
    parts = {name: Part(cells=np.asarray(found, np.int32)) for name, found in (source.subdomains or {}).items()}
    for name, found in (source.boundaries or {}).items() if source.elem.nodal_dofs else ():
        parts[name] = replace(parts.get(name, Part()), facets=source.facets.T[np.asarray(found)].astype(np.int32))
    midpoints = nodes[:, cells.shape[1] :] if nodes.shape[1] == len(kind.nodes) else None
    return Mesh(kind.name, points, cells, midpoints, parts)


def on_mesh(basis: Any, mesh: Mesh) -> Any:
    """The same element and quadrature on another mesh."""
    if mesh.kind == "triangle" and mesh.midpoints is not None:
        mesh = _with_ascending_vertices(mesh)
    element = deepcopy(basis.elem)
    for part in scalar_elements(element):
        vars(part).pop("V", None)  # An ElementGlobal keeps a matrix for each cell of the first mesh that it meets.
    return skfem.Basis(to_skfem(mesh), element, quadrature=(basis.X, basis.W))


def scalar_elements(element: Any) -> list[Any]:
    """The elements that a vector or composite element is made of, one for each copy."""
    if isinstance(element, skfem.ElementVector):
        return scalar_elements(element.elem) * element.dim
    return (
        [each for part in element.elems for each in scalar_elements(part)] if hasattr(element, "elems") else [element]
    )


def _with_ascending_vertices(mesh: Mesh) -> Mesh:
    """scikit-fem's triangles of degree 3 and more conform only then, and it sorts only straight ones itself."""
    assert mesh.midpoints is not None
    order = np.argsort(mesh.cells)
    edges = (order[:, [2, 0, 1], None] + 1) % 3  # Edge v + 1 lies opposite vertex v.
    cells, midpoints = np.take_along_axis(mesh.cells, order, 1), np.take_along_axis(mesh.midpoints, edges, 1)
    return replace(mesh, cells=cells, midpoints=midpoints)

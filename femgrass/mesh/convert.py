"""Meshes of meshio and scikit-fem as raw meshes, and our meshes for scikit-fem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import skfem

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.raw import RawMesh, add_fields, add_tags, group_names, grouped, merged
from femgrass.mesh.repair.validate import checked
from femgrass.mesh.shapes import HEXAHEDRON_FROM_VTK, SHAPES
from femgrass.mesh.topology import find_rows

_OTHER_SPELLINGS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}
_SKFEM_MESHES = {"line": "Line", "triangle": "Tri", "quad": "Quad", "tetra": "Tet", "hexahedron": "Hex"}


def meshio_blocks(cells: Any) -> list[tuple[str, Array]]:
    """The blocks of a raw mesh from meshio's pairs of type and nodes."""
    blocks = []
    for cell_type, nodes in cells:
        name = cell_type.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789")
        if (shape := _OTHER_SPELLINGS.get(name, name)) not in SHAPES:
            raise InputError(f"{cell_type} cells are not supported; tetrahedralize the mesh, in ParaView for example")
        blocks.append((shape, np.asarray(nodes)[:, [0, 1, 3, 2]] if name == "pixel" else np.asarray(nodes)))
    return blocks


def from_meshio(mesh: Any, names: Mapping[tuple[int, int], str] | None = None) -> RawMesh:
    """`names` labels the groups by (dimension, number); by default it comes from meshio's field data."""
    blocks = meshio_blocks((block.type, block.data) for block in mesh.cells)
    raw = RawMesh(np.asarray(mesh.points), blocks)
    nodal = {name: np.asarray(values) for name, values in mesh.point_data.items() if name != "gmsh:dim_tags"}
    cellwise = {name: _joined(arrays) for name, arrays in mesh.cell_data.items() if name != "facet_normals" and arrays}
    add_fields(raw, raw.point_data, nodal, len(raw.points))
    add_fields(raw, raw.cell_data, cellwise, raw.count)

    starts = np.cumsum([0, *(len(nodes) for _, nodes in blocks)])
    cell_sets = [
        (name, start + np.asarray(members, np.int64))
        for name, lists in mesh.cell_sets.items()
        for start, members in zip(starts, lists, strict=False)
        if name != "gmsh:bounding_entities" and members is not None
    ]
    raw.cell_sets = merged([*cell_sets, *_families(mesh, "cell_tags", raw.cell_data)])
    raw.point_sets = merged([*mesh.point_sets.items(), *_families(mesh, "point_tags", raw.point_data)])
    add_tags(raw, group_names(mesh.field_data) if names is None else names)
    return raw


def _joined(blocks: Any) -> Array:
    """A field over all blocks, or no numbers if some block lacks it."""
    try:
        return np.concatenate(blocks)
    except ValueError:
        return np.array(None)


def _families(mesh: Any, key: str, data: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """MED gives each cell or node a family, and each family the names of its groups."""
    if isinstance(families := getattr(mesh, key, None), dict) and key in data:
        for family, members in grouped(data.pop(key)).items():
            yield from ((name, members) for name in families.get(family, ()))


def from_skfem(mesh: skfem.Mesh) -> RawMesh:
    """With its subdomains and named boundaries."""
    names = {kind.linear.refdom: name for name, kind in KINDS.items()} | {skfem.refdom.RefWedge: "wedge"}
    if mesh.refdom not in names or not mesh.elem.nodal_dofs:
        raise InputError(
            f"a scikit-fem {type(mesh).__name__} is not supported; pass the plain mesh that it was made from"
        )
    shape, nodes = (
        names[mesh.refdom],
        (mesh.t if mesh.elem.doflocs.shape[0] == len(mesh.t) else mesh.dofs.element_dofs).T.copy(),
    )
    if shape == "hexahedron":
        nodes[:, HEXAHEDRON_FROM_VTK] = nodes[:, :8].copy()
    blocks, sets = [(shape, nodes)], list((mesh.subdomains or {}).items())
    for name, facets in (mesh.boundaries or {}).items():
        start = sum(len(rows) for _, rows in blocks)
        blocks.append((KINDS[shape].facet if shape in KINDS else "quad", mesh.facets.T[np.asarray(facets)]))
        sets.append((name, start + np.arange(len(blocks[-1][1]))))
    return RawMesh(mesh.doflocs.T, blocks, merged(sets))


def to_skfem(mesh: Mesh) -> skfem.Mesh:
    """The same vertices and cells in the same order, with regions as subdomains and named facets as boundaries."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"to_skfem takes a Mesh, as load_mesh returns it, not a {type(mesh).__name__}")
    mesh = checked(mesh)
    curved = mesh.midpoints is not None
    if mesh.dimension < mesh.points.shape[1] or (curved and mesh.dimension == 1):
        raise InputError("scikit-fem has no meshes of curves or surfaces in space")
    points, cells = np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T)
    result = getattr(skfem, f"Mesh{_SKFEM_MESHES[mesh.kind]}1")(points, cells, **({"sort_t": False} if curved else {}))
    if mesh.midpoints is not None:
        result = getattr(skfem, f"Mesh{_SKFEM_MESHES[mesh.kind]}2").from_mesh(result)
        result.doflocs.T[result.dofs.element_dofs.T[:, len(cells) :]] = mesh.midpoints
    facets = {name: find_rows(part.facets, result.facets.T) for name, part in mesh.parts.items() if len(part.facets)}
    return result.with_boundaries(facets).with_subdomains(
        {name: part.cells for name, part in mesh.parts.items() if len(part.cells)}
    )

"""Meshes of meshio and scikit-fem as raw meshes, and our meshes for scikit-fem."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import skfem

from femgrass.base.errors import InputError
from femgrass.mesh.kinds import KINDS, Array
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.raw import RawMesh, grouped, merged, named_groups
from femgrass.mesh.repair.validate import checked
from femgrass.mesh.shapes import HEXAHEDRON_FROM_VTK, SHAPES
from femgrass.mesh.topology import find_rows

_OTHER_SPELLINGS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}
# The integer cell fields in which meshio, Gmsh, MFEM, OpenGeoSys, SfePy and others keep the numbers of groups.
_GROUP_FIELD = re.compile(r".*:(physical|ref|tag|index|material)|cellentityids|material(ids)?|mat_id|attribute", re.I)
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
    sizes = [len(nodes) for _, nodes in blocks]
    dimensions = np.repeat([SHAPES[shape].dimension for shape, _ in blocks], sizes)
    raw = RawMesh(np.asarray(mesh.points), blocks)
    raw.point_data = _fields({name: [values] for name, values in mesh.point_data.items()}, len(mesh.points), raw)
    raw.cell_data = _fields(mesh.cell_data, sum(sizes), raw)

    starts = np.cumsum([0, *sizes])
    cell_sets = [
        (name, start + np.asarray(members, np.int64))
        for name, lists in mesh.cell_sets.items()
        for start, members in zip(starts, lists, strict=False)
        if name != "gmsh:bounding_entities" and members is not None
    ]
    if names is None:
        pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
        names = {
            (pair[1], pair[0]): name for name, pair in pairs.items() if pair.shape == (2,) and pair.dtype.kind in "iu"
        }
    numbered = named_groups(_numbered_groups(raw.cell_data, dimensions), names, dimensions.max(initial=0))
    raw.cell_sets = merged([*cell_sets, *numbered.items(), *_families(mesh, "cell_tags", raw.cell_data)])
    raw.point_sets = merged([*mesh.point_sets.items(), *_families(mesh, "point_tags", raw.point_data)])
    return raw


def _fields(data: Mapping[str, Any], count: int, raw: RawMesh) -> dict[str, Array]:
    """The numeric fields that have a value everywhere, joined over their blocks."""
    fields = {}
    for name, blocks in data.items():
        arrays = [np.asarray(block) for block in blocks]
        if name in ("gmsh:dim_tags", "facet_normals") or not arrays:
            continue
        if any(
            array.dtype.kind not in "biufc" or not array.ndim or array.shape[1:] != arrays[0].shape[1:]
            for array in arrays
        ):
            raw.notices.append(f"the field {name!r} is not numeric or not of one shape, and was left out")
        elif len(values := np.concatenate(arrays)) != count:
            raise InputError(f"the field {name!r} has {len(values):,} values in place of {count:,}")
        else:
            values = values.astype(values.dtype.newbyteorder("="))
            fields[name] = values[:, 0] if values.shape[1:] == (1,) else values
    return fields


def _numbered_groups(cell_data: dict[str, Array], dimensions: Array) -> Iterator[tuple[int, int, Array]]:
    for name, numbers in cell_data.items():
        if _GROUP_FIELD.fullmatch(name) and numbers.ndim == 1 and numbers.dtype.kind in "iu" and numbers.any():
            groups = grouped(4 * numbers.astype(np.int64) + dimensions)
            if len(groups) <= 10_000:  # More are labels of single cells, not groups.
                lowest = 0 if "mat" in name.lower() else 4  # Materials count from 0; elsewhere 0 means no group.
                yield from ((key % 4, key // 4, cells) for key, cells in groups.items() if key >= lowest)
                return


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

"""Write fields on a mesh for ParaView."""

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, as_path, replacing, require_writable
from femgrass.mesh.geometry import stretch
from femgrass.mesh.kinds import KINDS, Array, positions
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.nodes import quadratic_nodes

_MOST_COMPRESSED = 10**5  # Cells. For more, the time of zlib matters more than the size.

# VTK's quadratic cells: twice the reference coordinates of each node. Linear cells have the first few.
_VTK_NODES = {
    "line": "0 2 1",
    "triangle": "00 20 02 10 11 01",
    "quad": "00 20 22 02 10 21 12 01 11",
    "tetra": "000 200 020 002 100 110 010 001 101 011",
    "hexahedron": "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111",
}


def check_output(path: PathLike) -> None:
    """Raise now what `write_fields` would raise after a long computation."""
    target = as_path(path)
    if target.suffix.lower() not in (".vtu", ".xdmf", ".xmf"):
        raise InputError(f"cannot write {path}: the name must end in .vtu or .xdmf")
    require_writable(target)
    if target.suffix.lower() != ".vtu":
        if ":" in target.name:
            raise InputError(f"cannot write {path}: XDMF cannot refer to a data file with a colon in its name")
        require_writable(target.with_suffix(".h5"))


def write_fields(
    path: PathLike,
    mesh: Mesh,
    point_data: Mapping[str, Array],
    *,
    cell_data: Mapping[str, Array] | None = None,
    degree: int = 1,
) -> None:
    """Write a VTU file, or an XDMF file with its .h5 beside it. A complex field becomes NAME_real and NAME_imag.

    Point fields have a row for each vertex (degree 1) or for each of `quadratic_nodes` (degree 2).
    """
    import meshio

    check_output(path)
    points, cells = quadratic_nodes(mesh) if degree == 2 else (mesh.points, mesh.cells)
    nodal, cellwise = dict(_real_fields(point_data, len(points))), dict(_real_fields(cell_data or {}, len(cells)))
    if degree == 1 and mesh.midpoints is not None:  # Show the curved cells, with the fields interpolated.
        points, cells = quadratic_nodes(mesh)
        nodal = {name: _at_quadratic_nodes(values, mesh, cells) for name, values in nodal.items()}
    cell_type = mesh.kind + (str(cells.shape[1]) if cells.shape[1] > mesh.cells.shape[1] else "")
    vtu = Path(path).suffix.lower() == ".vtu"
    label = _escaped if vtu else str  # meshio escapes names in XDMF but not in VTU.
    content = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        [(cell_type, _in_vtk_order(mesh, cells))],
        point_data={label(name): values for name, values in nodal.items()},
        cell_data={label(name): [values] for name, values in cellwise.items()},
    )
    with replacing(path) as scratch, redirect_stderr(io.StringIO()):
        if vtu:
            meshio.vtu.write(
                scratch, content, compression="zlib" if len(cells) < _MOST_COMPRESSED else None, header_type="UInt64"
            )
        else:
            meshio.xdmf.write(scratch, content, compression=None)


def write_index(path: PathLike, pieces: Iterable[str], fields: Mapping[str, Array]) -> None:
    """Write a PVTU file that joins the VTU files of these names beside it, which hold real point fields like these."""
    lines = [
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="0">',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints><PPointData>',
        *(
            f'<PDataArray type="Float64" Name="{_escaped(name)}" NumberOfComponents="{values[0].size}"/>'
            for name, values in fields.items()
        ),
        "</PPointData>",
        *(f'<Piece Source="{_escaped(name)}"/>' for name in pieces),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines), "ascii")


def _real_fields(fields: Mapping[str, Any], count: int) -> Iterator[tuple[str, Array]]:
    for name, field in fields.items():
        values, label = np.asarray(field), "".join(c if c.isprintable() else "_" for c in name)
        if values.shape[:1] != (count,):
            raise InputError(f"the field {name!r} has the shape {values.shape}, but {count:,} rows are needed")
        if values.ndim > 1:
            values = values.reshape(count, -1)
            values = np.pad(
                values, ((0, 0), (0, int(values.shape[1] == 2)))
            )  # ParaView's vectors have three components.
        if np.iscomplexobj(values):
            yield from ((f"{label}_real", values.real.copy()), (f"{label}_imag", values.imag.copy()))
        else:
            yield label, np.ascontiguousarray(values, np.uint8 if values.dtype == bool else None)


def _escaped(name: str) -> str:
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _at_quadratic_nodes(values: Array, mesh: Mesh, cells: Array) -> Array:
    kind = KINDS[mesh.kind]
    result = np.empty((cells.max() + 1, *values.shape[1:]))
    result[cells] = np.einsum("nv,cv...->cn...", kind.shapes(kind.nodes, curved=False)[0], values[mesh.cells])
    return result


def _in_vtk_order(mesh: Mesh, cells: Array) -> Array:
    """With positive orientation, without which ParaView's volumes and integrals change sign from cell to cell."""
    kind = KINDS[mesh.kind]
    nodes = np.array([list(map(int, word)) for word in _VTK_NODES[mesh.kind].split()[: cells.shape[1]]]) / 2
    ordered = cells[:, positions(nodes, kind.nodes)]
    if mesh.dimension == mesh.points.shape[1] > 1:
        gradients = kind.shapes(kind.corners.mean(axis=0, keepdims=True), curved=False)[1][0]
        mirrored = stretch(gradients @ mesh.points[mesh.cells]) < 0
        ordered[mirrored] = cells[mirrored][:, positions(nodes[:, ::-1], kind.nodes)]
    return ordered

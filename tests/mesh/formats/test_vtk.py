"""VTU, VTP, legacy VTK and XDMF."""

import base64
import lzma
import zlib

import h5py
import lz4.block
import meshio
import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
PACK = {"ZLib": zlib.compress, "LZMA": lzma.compress, "LZ4": lambda data: lz4.block.compress(data, store_size=False)}


def stored(array, packer, header):
    """The header and the data of an array, in blocks of 32 bytes if it is compressed."""
    data = array.tobytes()
    if not packer:
        return np.array([len(data)], header).tobytes(), data
    blocks = [PACK[packer](data[start : start + 32]) for start in range(0, len(data), 32)]
    return np.array([len(blocks), 32, len(data) % 32, *map(len, blocks)], header).tobytes(), b"".join(blocks)


@pytest.mark.parametrize("packer", [None, *PACK])
@pytest.mark.parametrize(("place", "order", "bits"), [("inline", "<", 32), ("base64", ">", 64), ("raw", "<", 64)])
def test_polygonal_data_is_read_in_every_encoding(read, packer, place, order, bits):
    arrays = {"points": 2 * SQUARE, "connectivity": np.array([0, 1, 3, 2]), "offsets": np.array([4])}
    items, appended = [], b""
    for name, array in arrays.items():
        parts = stored(array.astype(array.dtype.newbyteorder(order)), packer, f"{order}u{bits // 8}")
        data = b"".join(parts if place == "raw" else map(base64.b64encode, parts))
        item = (
            f'<DataArray Name="{name}" type="{array.dtype.name.title()}" NumberOfComponents="{array[0].size}" format='
        )
        items.append(
            item
            + (
                f'"binary">{data.decode()}</DataArray>'
                if place == "inline"
                else f'"appended" offset="{len(appended)}"/>'
            )
        )
        appended += data
    head = (
        f'<VTKFile type="PolyData" byte_order="{"Little" if order == "<" else "Big"}Endian" header_type="UInt{bits}"'
        + f' compressor="vtk{packer}DataCompressor"' * bool(packer)
        + "><PolyData><Piece><Points>{}</Points><Strips>{}{}</Strips></Piece></PolyData>".format(*items)
    )
    tail = f'<AppendedData encoding="{place}">\n _'.encode() + appended + b"\n</AppendedData>"
    mesh = read("a.vtp", head.encode() + tail * (place != "inline") + b"</VTKFile>")
    assert (mesh.measure, len(mesh.cells)) == (4, 2)


def test_pieces_are_joined_where_they_meet(read):
    piece = """<Piece><Points><DataArray type="Float32" NumberOfComponents="3">{}</DataArray></Points><Cells>
        <DataArray type="Int32" Name="connectivity">0 1 2 3</DataArray>
        <DataArray type="Int32" Name="offsets">4</DataArray>
        <DataArray type="UInt8" Name="types">9</DataArray></Cells>
        <CellData><DataArray type="Int32" Name="RegionId">{}</DataArray></CellData></Piece>"""
    pieces = "".join(piece.format(" ".join(map(str, (SQUARE + np.eye(3)[0] * n).ravel())), n) for n in (1, 2))
    mesh = read("a.vtu", f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>')
    assert (mesh.measure, len(mesh.points), mesh.part("2").cells.tolist()) == (2, 6, [1])


def polydata(points, *lists):
    numbers = " ".join(map(str, np.ravel(points)))
    return (
        f"# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\nPOINTS {len(points)} float\n{numbers}\n"
        + "\n".join(lists)
    )


def test_polygons_of_four_nodes_are_tetrahedra_if_they_share_faces(read):
    solid = box([(0, 2)] * 3, 1)
    rows = "\n".join("4 " + " ".join(map(str, row)) for row in solid.cells)
    mesh = read("a.vtk", polydata(solid.points, f"POLYGONS 6 30\n{rows}"))
    assert (mesh.kind, mesh.measure) == ("tetra", pytest.approx(8))
    warped = np.array([*SQUARE, (2, 0, 0.9), (2, 1, -0.9)])
    assert read("a.vtk", polydata(warped, "POLYGONS 2 10\n4 0 1 2 3\n4 1 4 5 2")).kind == "quad"
    assert len(read("a.vtk", polydata(warped, "POLYGONS 2 10\n4 0 1 2 2\n4 1 4 2 2")).cells) == 2


def test_all_lists_of_polygonal_data_keep_their_fields(read, length):
    fields = "CELL_DATA 3\nCOLOR_SCALARS c 1\n0 .5 1\nFIELD f 2\nwho 1 3 string\na\n\nb\nMaterialID 1 3 int\n5 6 7"
    lists = "TRIANGLE_STRIPS 1 5\n4 0 1 3 2", "LINES 1 4\n3 0 1 2", "METADATA\nINFORMATION 0\n", "VERTICES 1 2\n1 3"
    mesh = read("a.vtk", polydata(SQUARE, *lists, fields))
    assert (mesh.part("7").cells.tolist(), length(mesh, mesh.part("6").facets)) == ([0, 1], 2)
    assert (mesh.part("point:5").vertices.tolist(), mesh.cell_data["c"].tolist()) == ([3], [1, 1])


def test_a_field_of_the_wrong_length_does_not_cost_the_mesh(read):
    mesh = read("a.vtk", polydata(SQUARE, "POLYGONS 1 5\n4 0 1 2 3\nCELL_DATA 2\nSCALARS c float\n1 2"))
    assert (mesh.measure, mesh.cell_data) == (1, {}) and "'c' has 2 values in place of 1" in mesh.notices[0]


@pytest.mark.parametrize(
    ("grid", "kind", "measure"),
    [
        ("STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3", "hexahedron", 12),
        ("RECTILINEAR_GRID\nDIMENSIONS 3 2 1\nX_COORDINATES 3 float\n0 1 5\nY_COORDINATES 2 float\n0 2", "quad", 10),
        ("STRUCTURED_GRID\nDIMENSIONS 1 3 1\nPOINTS 3 float\n0 0 0 3 4 0 3 4 1", "line", 6),
    ],
)
def test_structured_grids_are_meshes(read, grid, kind, measure):
    mesh = read("a.vtk", f"# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET {grid}\n")
    assert (mesh.kind, mesh.measure, len(mesh.cells)) == (kind, pytest.approx(measure), 2)


def item(values, kind="Int"):
    shape, numbers = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{numbers}</DataItem>'


def xdmf(*grids):
    mesh = f'<Topology TopologyType="Triangle">{item([[0, 1, 2], [0, 2, 3]])}</Topology>'
    mesh += f'<Geometry GeometryType="XY">{item(SQUARE[:, :2], "Float")}</Geometry>'
    start = '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>'
    return f'{start}<Grid Name="mesh">{mesh}</Grid>{"".join(grids)}</Domain></Xdmf>'


def tags(name, topology, cells, values):
    geometry = """<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)"/>"""
    attribute = f'<Attribute Name="{name}" Center="Cell">{item(values, "Float")}</Attribute>'
    return (
        f'<Grid Name="{name}">{geometry}<Topology TopologyType="{topology}">{item(cells)}</Topology>{attribute}</Grid>'
    )


def test_the_grids_of_dolfinx_are_one_mesh_with_its_tags(read):
    cells, facets = tags("cells", "Triangle", [[3, 0, 2]], [[4]]), tags("facets", "PolyLine", [[1, 2], [0, 1]], [7, 0])
    mesh = read("a.xdmf", xdmf(cells, facets, tags("owner", "Triangle", [[0, 1, 2]], [4])))
    assert (mesh.measure, mesh.names, mesh.notices) == (1, ["0", "4", "7", "owner:4"], ())
    assert (mesh.part("4").cells.tolist(), sorted(mesh.part("7").facets[0])) == ([1], [1, 2])
    assert np.array_equal(mesh.cell_data["cells"], [np.nan, 4], equal_nan=True)


def test_of_a_series_in_time_the_last_step_stays(read):
    mesh = """<xi:include xpointer="xpointer(//Grid[@Name='mesh']/*[self::Topology or self::Geometry])"/>"""
    steps = "".join(f'<Grid>{mesh}<Attribute Name="u">{item([t] * 4, "Float")}</Attribute></Grid>' for t in (1, 2))
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>'
    assert read("a.xdmf", xdmf(series)).point_data["u"].tolist() == [2] * 4


@pytest.mark.parametrize("form", ["HDF", "XML", "Binary"])
@pytest.mark.parametrize("field", ["name_to_read", "f"])
def test_mixed_cells_and_tags_are_read_as_meshio_writes_them(tmp_path, form, field):
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    source = meshio.Mesh([*SQUARE, (2, 0, 0)], cells, cell_data={field: [[7], [1], [2]]})
    meshio.write(tmp_path / "a.xdmf", source, data_format=form)
    mesh = load_mesh(tmp_path / "a.xdmf")
    assert (mesh.measure, len(mesh.part("1").cells), sorted(mesh.part("7").facets[0])) == (1.5, 2, [0, 1])


def test_an_array_far_larger_than_its_file_is_refused(read, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12, 2), float, chunks=(10, 2))
    with pytest.raises(InputError, match="claims 2,000,000,000,000 items"):
        read("a.xdmf", xdmf().replace(item(SQUARE[:, :2], "Float"), '<DataItem Format="HDF">a.h5:/x</DataItem>'))

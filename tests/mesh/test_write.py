from pathlib import Path

import meshio
import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.mesh.write import write_fields

# The vertices between which VTK's documentation puts each further node of its quadratic cells.
BETWEEN = {
    "line3": "01",
    "triangle6": "01 12 20",
    "quad9": "01 12 23 30 02",
    "tetra10": "01 12 20 03 13 23",
    "hexahedron27": "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06",
}


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize(("dimension", "simplices"), [(1, True), (2, True), (2, False), (3, True), (3, False)])
def test_quadratic_cells_are_in_the_order_of_vtk_and_positive(tmp_path, suffix, dimension, simplices, capfd):
    mesh, path = box([(0, 1)] * dimension, 2, simplices=simplices), tmp_path / f"modes{suffix}"
    x = quadratic_nodes(mesh)[0][:, 0]
    write_fields(path, mesh, {"u": x**2 + 1j * x}, cell_data={"n": np.arange(len(mesh.cells))}, degree=2)
    assert capfd.readouterr() == ("", "")
    back = meshio.read(path)
    [block] = back.cells
    nodes, pairs = back.points[block.data], [list(map(int, pair)) for pair in BETWEEN[block.type].split()]
    assert np.allclose(nodes[:, -len(pairs) :], nodes[:, pairs].mean(axis=2))
    frame = nodes[:, ([1, 2, 3] if simplices else [1, 3, 4])[:dimension]] - nodes[:, :1]
    assert (np.linalg.det(frame[..., :dimension]) > 0).all()
    assert np.allclose(back.point_data["u_real"], back.points[:, 0] ** 2)
    assert np.allclose(back.point_data["u_imag"], back.points[:, 0])
    assert back.cell_data["n"][0].tolist() == list(range(len(mesh.cells)))


@pytest.mark.parametrize("name", ["é.VTU", "é.xdmf"])
def test_curved_cells_vectors_and_odd_names_come_back(tmp_path, name):
    mesh = load_mesh(Path(__file__).parents[2] / "meshes/disk.msh")
    write_fields(tmp_path / name, mesh, {'<é & "λ">\x1b': mesh.points})
    back = load_mesh(tmp_path / name)
    assert back.measure == pytest.approx(mesh.measure, rel=1e-13)
    assert np.array_equal(back.point_data['<é & "λ">_'], np.pad(mesh.points, ((0, 0), (0, 1))))


@pytest.mark.parametrize(
    ("name", "rows", "cause"), [("a.txt", 3, ".vtu or .xdmf"), ("no/a.vtu", 3, "cannot write"), ("a.vtu", 2, "3 rows")]
)
def test_a_refused_write_leaves_the_old_file(tmp_path, name, rows, cause):
    (tmp_path / "a.vtu").write_text("old")
    with pytest.raises(InputError, match=cause):
        write_fields(tmp_path / name, box((0, 1), 2), {"u": np.zeros(rows)})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.vtu", "old")]

import re
from dataclasses import replace

import numpy as np
import pytest

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refine

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]
VTK_CUBE = [[*corner, z] for z in (0, 1) for corner in SQUARE]


def test_lists_make_a_mesh_and_keep_their_numbers():
    mesh = load_mesh(Mesh("triangle", SQUARE, HALVES, cell_data={"rho": [1, 2]}))
    assert (mesh.measure, mesh.cells.tolist(), mesh.cells.dtype) == (1, HALVES, np.int32)
    assert refine(mesh).cell_data["rho"].tolist() == [1] * 4 + [2] * 4
    assert load_mesh(Mesh("line", [0, 1, 3], [[0, 1], [1, 2]])).measure == 3


def test_a_mesh_of_ours_is_not_checked_again():
    for mesh in (box([0, 1]), refine(box([0, 1])), load_mesh(Mesh("triangle", SQUARE, HALVES))):
        assert load_mesh(mesh) is mesh


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (Mesh("tri", SQUARE, HALVES), "kind is one of line, triangle"),
        (Mesh("triangle", SQUARE, np.add(HALVES, 1)), "from 0 to 3, but the cells hold 1 to 4"),
        (Mesh("triangle", SQUARE, np.subtract(HALVES, 1)), "the cells hold -1 to 2"),
        (Mesh("triangle", np.transpose(SQUARE), HALVES), "their shape is (2, 4)"),
        (Mesh("triangle", SQUARE, np.transpose(HALVES)), "their shape is (3, 2)"),
        (Mesh("triangle", SQUARE, np.array(HALVES, float)), "whole numbers"),
        (Mesh("triangle", SQUARE, [[0, 1, 2], [0, 2]]), "whole numbers"),
        (Mesh("triangle", [*SQUARE[:3], [0, np.nan]], HALVES), "not numbers"),
        (Mesh("triangle", SQUARE, HALVES[:1]), "1 points belong to no cell"),
        (Mesh("triangle", SQUARE, [*HALVES, [0, 1, 1]]), "zero size"),
        (Mesh("triangle", [*SQUARE, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]]), "hanging nodes"),
        (Mesh("hexahedron", VTK_CUBE, [list(range(8))]), "order of its nodes"),
        (Mesh("triangle", SQUARE, HALVES, np.zeros((5, 2))), "of the shape (2, 3, 2)"),
        (Mesh("triangle", SQUARE, HALVES, cell_data={"rho": np.ones(4)}), "each of the 2 cells; its shape is (4,)"),
        (Mesh("triangle", SQUARE, HALVES, point_data={"rho": 1}), "each of the 4 vertices"),
        (Mesh("triangle", SQUARE, HALVES, parts={"left": [0, 3]}), "'left' is not on these cells"),
        (replace(box([(0, 1)] * 2, 1), points=SQUARE, cells=HALVES), "'top' is not on these cells"),
    ],
)
def test_bad_arrays_name_their_cause(mesh, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        load_mesh(mesh)


def test_cells_that_share_no_vertices_are_pointed_out():
    with pytest.warns(FemgrassWarning, match="coincident"):
        mesh = load_mesh(Mesh("triangle", np.array(SQUARE)[np.ravel(HALVES)], np.arange(6).reshape(2, 3)))
    assert len(mesh.notices) == 1

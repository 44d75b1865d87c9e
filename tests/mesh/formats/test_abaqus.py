import numpy as np
import pytest

from femgrass.base.errors import InputError

NODES = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
QUAD = "*ELEMENT, TYPE=CPE4R, ELSET=Plate\n1,1,2,3,4\n"


def test_instances_are_shifted_then_turned_and_keep_their_sets(read):
    mesh = read(
        "a.inp",
        f"*Part, name=P\n{NODES}{QUAD}*End Part\n*Assembly\n*Instance, name=A, part=p\n*End Instance\n"
        "*Instance, name=B, part=P\n3., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance\n"
        "*Nset, nset=tip, instance=B\n3,\n*Nset, nset=foot\nA.1, A.2\n*End Assembly\n",
    )
    assert (mesh.components, mesh.measure) == (2, pytest.approx(2))
    assert np.allclose(mesh.points[mesh.part("tip").vertices], [(-1, 4)])
    assert sorted(mesh.part("foot").facets[0]) == [0, 1]
    assert (mesh.part("Plate").cells.tolist(), mesh.part("B.Plate").cells.tolist()) == ([0, 1], [1])


def test_several_node_blocks_and_included_files_are_joined(read, tmp_path):
    (tmp_path / "more.inp").write_text("*Node\n5, 2., 0.\n6, 2.D0, 1.\n", "utf-16")
    mesh = read("a.inp", f"{NODES}*Include, input=more.inp\n{QUAD}2,2,5,\n6,3\n*Node Output\nU\n*Node Print\n")
    assert (mesh.measure, mesh.components) == (pytest.approx(2), 1)


def test_sets_may_be_generated_nested_extended_and_in_any_case(read):
    triangles = "*Element, type=CPS3\n1,1,2,3\n*Element, type=CPS3, elset=Second\n3,1,3,4\n"
    sets = "*Elset, elset=Odd, generate\n1, 999999999999, 2\n*Elset, elset=Both\nSECOND\n*Elset, elset=both\n1\n"
    mesh = read("a.inp", NODES + triangles + sets)
    assert {name: part.cells.tolist() for name, part in mesh.parts.items()} == {
        "Second": [1],
        "Odd": [0, 1],
        "Both": [0, 1],
    }


@pytest.mark.parametrize(("side", "axis", "value"), [(1, 2, 0), (2, 2, 1), (3, 1, 0), (4, 0, 1), (5, 1, 1), (6, 0, 0)])
def test_surfaces_name_faces_of_elements(read, side, axis, value):
    top = "5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n*Element, type=C3D8R, elset=E\n1,1,2,3,4,5,6,7,8\n"
    mesh = read("a.inp", f"{NODES}{top}*Surface, type=ELEMENT, name=wall\nE, S{side}\n")
    assert mesh.points[mesh.part("wall").facets, axis].tolist() == [[value] * 4]


def test_the_middle_node_of_a_beam_comes_second_and_its_orientation_node_is_not_a_vertex(read):
    mesh = read("a.inp", "*Node\n1,0,0\n2,1,0\n3,2,0\n4,0,5\n*Element, type=B32\n1,1,2,3,4\n*Element, type=MASS\n2,1\n")
    assert (mesh.measure, len(mesh.points)) == (2, 2)
    assert "'MASS' have no extent" in mesh.notices[0]


@pytest.mark.parametrize(
    ("deck", "cause"),
    [
        (NODES + NODES + QUAD, "node 1 is defined twice"),
        (NODES + QUAD.replace("3,4", "3,9"), "node 9 is used but never defined"),
        (NODES + QUAD.replace("3,4", "3"), "does not have 4 nodes"),
        (NODES + QUAD.replace("CPE4R", "U1"), "type 'U1'"),
        (NODES + "*NGEN\n1,4\n" + QUAD, r"\*NGEN"),
        ("*SYSTEM\n1,0,0\n" + NODES + QUAD, r"\*SYSTEM"),
        (NODES + QUAD + "*Elset, elset=A\nB\n", "'B' is used but never defined"),
        ("*Include, input=a.inp\n", "more than once"),
        ("*Include, input=b.inp\n", "'b.inp' is missing"),
        ("*Part, name=P\n" + NODES + QUAD, "truncated"),
    ],
    ids=range(10),
)
def test_decks_that_cannot_be_read_right_are_refused(read, deck, cause):
    with pytest.raises(InputError, match=cause):
        read("a.inp", deck)

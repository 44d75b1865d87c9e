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
        (NODES + NODES.replace("1,0,0", "1,0,5") + QUAD, "node 1 is defined twice"),
        (NODES + QUAD.replace("3,4", "3,9"), "node 9 is used but never defined"),
        (NODES + QUAD.replace("3,4", "3"), "does not have 4 nodes"),
        (NODES + QUAD.replace("CPE4R", "U1"), "type 'U1'"),
        (NODES + "*NGEN\n1,4\n" + QUAD, r"\*NGEN"),
        (NODES + QUAD + "*NSET, NSET=A, IN=B\n1\n", "IN could stand for INPUT or INSTANCE or INTERNAL"),
        (NODES + QUAD + "*Elset, elset=A\nB\n", "'B' is used but never defined"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=b.inp\n", "'b.inp' is missing"),
        ("*Part, name=P\n" + NODES + QUAD, "truncated"),
    ],
    ids=range(10),
)
def test_decks_that_cannot_be_read_right_are_refused(read, deck, cause):
    with pytest.raises(InputError, match=cause):
        read("a.inp", deck)


@pytest.mark.parametrize("generate", [", GEN", ", gener", ",\ngen", ", G E N E R A T E"])
def test_keywords_parameters_and_values_may_be_abbreviated(read, tmp_path, generate):
    (tmp_path / "n.inp").write_text("*NOD, NS=all, SYS=RECT\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n")
    mesh = read(
        "a.inp",
        "*Incl, inp=n.inp\n*Elem, ty=CPS4, el set=Plate\n1,1,2,3,4\n*Elastic\n1.,.3\n*Element Output\nS\n"
        f"*Nse, ns=three{generate}\n1, 3, 1\n*Surf, n=top, ty=elem\nPlate, S3\n",
    )
    assert {name: len(part.facets) for name, part in mesh.parts.items()} == {"Plate": 0, "top": 1, "all": 4, "three": 2}


@pytest.mark.parametrize(
    ("system", "node", "place"),
    [
        ("1,2,3", "\n1,1,0,0", (2, 2, 3)),
        ("1,2,3, 1,5,9", "\n1,1,2,4", (-1, 3, 7)),  # The z-axis stays.
        ("1,2,3, 1,5,3\n1,2,9", "\n1,1,2,4", (5, 3, 5)),
        ("1,2,3\n*System", "\n1,1,2,4", (1, 2, 4)),
        ("1,2,3", ", system=C\n1,2,90,1", (1, 4, 4)),
        ("", ", system=S\n1,2,90,30", (0, 3**0.5, 1)),
    ],
)
def test_nodes_lie_where_their_local_system_puts_them(read, system, node, place):
    mesh = read("a.inp", f"*Node\n2,9,9,9\n*System\n{system}\n*Node{node}\n*Element, type=T3D2\n1,1,2\n")
    assert np.allclose(mesh.points, [(9, 9, 9), place])


def test_a_set_of_the_assembly_is_not_mixed_with_a_part_s_set_of_that_name(read):
    mesh = read(
        "a.inp",
        f"*Part, name=P\n{NODES}{QUAD}*Nset, nset=Set-1\n1,2,3,4\n*End Part\n*Assembly\n"
        '*Instance, name="P.a 1", part=P\n'
        '*End Instance\n*Nset, nset=Set-1, instance="P.a 1"\n1,2\n*Nset, nset=Again, instance="P.a 1"\nSet-1\n'
        '*Nset, nset=Dotted\n"P.a 1".2, "P.a 1".3\n*End Assembly\n',
    )
    facets = {name: len(part.facets) for name, part in mesh.parts.items()}
    assert facets == {"Plate": 0, "Set-1": 1, "P.A 1.Set-1": 4, "Again": 4, "Dotted": 1}


def test_a_set_may_come_before_its_members(read):
    assert len(read("a.inp", "*Nset, nset=A, generate\n1,3\n" + NODES + QUAD).part("A").facets) == 2


def test_surplus_entries_on_an_element_s_line_are_ignored(read):
    mesh = read("a.inp", NODES + "*Element, type=S3\n1,1,2,3,0,0\n2,1,3,4,2\n")
    assert (mesh.measure, len(mesh.cells)) == (1, 2)
    assert "further entries" in mesh.notices[0]
    with pytest.raises(InputError, match="does not have 3 nodes"):
        read("a.inp", NODES + "*Element, type=S3\n1,1,2\n2,1,3,4\n")


@pytest.mark.parametrize(
    ("elements", "kind", "measure"),
    [
        ("F3D8\n1,1,2,3,4,5,6,7,8", "hexahedron", 1),
        ("F3D6\n1,1,2,3,5,6,7", "tetra", 1 / 2),
        ("F3D4\n1,1,2,4,5\n2,2,3,4,5", "tetra", 1 / 3),  # CalculiX
        ("F3D4\n1,1,2,3,4\n2,1,2,6,5", "quad", 2),  # Abaqus
    ],
)
def test_fluid_elements_are_cells(read, elements, kind, measure):
    mesh = read("a.inp", f"{NODES}5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n*Element, type={elements}\n")
    assert (mesh.kind, mesh.measure) == (kind, pytest.approx(measure))


@pytest.mark.parametrize("card", ["*Node", "*Element, type=T3D2", "*Nset, nset=A", "*Elset, elset=A, generate"])
def test_an_included_file_is_never_quoted(read, tmp_path, card):
    (tmp_path / "private").write_text("secret, secret, secret\n")
    with pytest.raises(InputError) as refusal:
        read("a.inp", f"{NODES}{QUAD}{card}\n*Include, input=private\n")
    assert "secret" not in str(refusal.value).lower()

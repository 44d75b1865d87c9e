import struct
from pathlib import Path

import numpy as np
import pytest

from femgrass.base.errors import InputError
from femgrass.mesh.refine import refine

V2, V4 = ((Path(__file__).parent / f"samples/v{n}.msh").read_text("utf-8") for n in (2, 4))


def msh(nodes, elements, names=()):
    """MSH 2.2 from coordinates, (type, group, nodes...) rows and lines of $PhysicalNames."""
    sections = {
        "PhysicalNames": names,
        "Nodes": [f"{tag} {x} {y} {z}" for tag, (x, y, z) in enumerate(nodes, 1)],
        "Elements": [
            f"{tag} {t} 2 {group} 1 " + " ".join(map(str, row)) for tag, (t, group, *row) in enumerate(elements, 1)
        ],
    }
    body = "".join("\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body


def field(section, rows):
    return (
        f'${section}\n1\n"f"\n1\n0.0\n3\n0\n1\n{len(rows)}\n'
        + "".join(f"{t} {v}\n" for t, v in rows)
        + f"$End{section}\n"
    )


CORNERS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]


@pytest.mark.parametrize("text", [V2, V4])
def test_overlapping_groups_both_keep_their_cells(read, text):
    mesh = read("a.msh", text)
    assert (mesh.part("all").cells.tolist(), mesh.part("upper half").cells.tolist()) == ([0, 1], [1])


def test_one_number_in_several_dimensions_does_not_pin_more_than_the_boundary(read):
    mesh = read("a.msh", msh(CORNERS, [(4, 1, 1, 2, 3, 4), (2, 1, 1, 2, 3), (1, 1, 1, 4), (15, 1, 4), (15, 2, 2)]))
    assert mesh.names == ["1", "curve:1", "point:1", "point:2"]
    assert [len(members) for members in vars(mesh.part("1")).values()] == [1, 1, 0, 0]
    assert (sorted(mesh.part("curve:1").edges[0]), mesh.part("point:1").vertices.tolist()) == ([0, 3], [3])


def test_one_name_in_two_dimensions_covers_both(read):
    mesh = read("a.msh", msh(CORNERS, [(4, 1, 1, 2, 3, 4), (2, 2, 1, 2, 3)], ['3 1 "Joe\'s"', '2 2 "Joe\'s"']))
    assert (len(mesh.part("Joe's").cells), len(mesh.part("Joe's").facets)) == (1, 1)


def test_an_interior_interface_of_quadratic_cells_survives_refinement(read, length):
    nodes = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, -0.3, 0), (2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 1, 0)]
    cells = [(9, 0, 1, 2, 3, 5, 6, 7), (9, 0, 1, 3, 4, 7, 8, 9), (8, 5, 1, 3, 7)]
    mesh = refine(read("a.msh", msh(nodes, cells, ['1 5 "cut"'])), 2)
    assert mesh.measure == pytest.approx(4 + 2 / 3 * 2 * 0.3)  # Archimedes' parabola
    assert length(mesh, mesh.part("cut").facets) == pytest.approx(np.sqrt(8))


def test_a_complete_cubic_triangle_is_reduced(read):
    thirds = [(0, 0), (3, 0), (0, 3), (1, -0.2), (2, -0.2), (2, 1), (1, 2), (0, 2), (0, 1), (1, 0.9)]
    mesh = read("a.msh", msh([(*xy, 0) for xy in thirds], [(21, 0, *range(1, 11))]))
    assert mesh.measure == pytest.approx(4.5 + 2 / 3 * 3 * 0.225)  # The edge is y = −0.1 x (3 − x).
    assert "reduced" in mesh.notices[0]


def test_fields_go_by_tag_and_not_by_position(read):
    nodal, cellwise = [(10, 0), (20, 2.5), (30, 3.5), (40, 1)], [(5, 50), (9, 90)]
    mesh = read("a.msh", V4 + field("NodeData", nodal) + field("ElementData", cellwise))
    assert np.array_equal(mesh.point_data["f"], mesh.points.sum(axis=1))
    assert mesh.cell_data["f"].tolist() == [90, 50]
    assert np.isnan(read("a.msh", V2 + field("NodeData", nodal[:1])).point_data["f"][1:]).all()


def test_binary_fields_go_by_tag(read):
    nodes = b"".join(struct.pack("<i3d", tag, *x) for tag, x in enumerate(CORNERS, 1))
    elements = struct.pack("<9i", 2, 1, 2, 8, 1, 1, 1, 2, 3) + struct.pack("<9i", 2, 1, 2, 7, 1, 1, 1, 2, 4)
    data = b"".join(
        [
            b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$Nodes\n4\n" + nodes,
            b"\n$EndNodes\n$Elements\n2\n" + elements + b'\n$EndElements\n$ElementData\n1\n"f"\n0\n3\n0\n1\n2\n',
            struct.pack("<idid", 7, 70, 8, 80) + b"\n$EndElementData\n",
        ]
    )
    assert read("a.msh", data).cell_data["f"].tolist() == [80, 70]


def test_node_tags_may_start_at_zero(read):
    assert read("a.msh", V2.replace("\n10 ", "\n0 ").replace(" 10", " 0")).measure == 2.5


def test_a_file_with_only_the_boundary_says_so(read):
    outline = msh(CORNERS[:3], [(1, 1, 1, 2), (1, 1, 2, 3), (1, 1, 3, 1)])
    assert "only the boundary" in read("a.msh", outline).notices[0]
    shell = msh(CORNERS, [(2, 1, 1, 2, 3), (2, 1, 1, 2, 4), (2, 1, 1, 3, 4), (2, 1, 2, 3, 4)])
    assert "only a closed surface" in read("a.msh", shell).notices[0]
    solid = V4.replace("0 2 2 0", "0 2 2 1").replace("$EndEntities", "1 0 0 0 1 1 1 0 0\n$EndEntities")
    assert "1 volumes have no cells in the file, which holds only their boundary" in read("a.msh", solid).notices[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (V2.replace("Elements\n4", "Elements\n3"), "claims 3 elements"),
        (V2.replace("1 10 20 30", "1 10 21 30"), "not among the 4"),
        (V2.replace("1 10 20 30", "1 10 0 30"), "not among the 4"),
        (V2.replace("20 2.5 0 0", "10 2.5 0 0"), "node 10 is defined twice"),
        (V2.replace("40", "2000000000"), "renumber"),
        (V2 + V2, "several meshes"),
        (V4.replace("2 1 0 2\n", "2 1 1 2\n"), "SaveParametric"),
        (V4 + "$PartitionedEntities\n$EndPartitionedEntities\n", "unpartitioned"),
        (V4.replace("4.1 0 8", "3 0 8"), "MSH 3"),
    ],
    ids=range(9),
)
def test_damaged_and_unsupported_files_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read("a.msh", text)


def test_a_cubic_triangle_without_a_centre_is_read(read):
    thirds = [(0, 0), (3, 0), (0, 3), (1, -0.2), (2, -0.2), (2, 1), (1, 2), (0, 2), (0, 1)]
    assert read("a.msh", msh([(*xy, 0) for xy in thirds], [(20, 0, *range(1, 10))])).measure == pytest.approx(4.95)

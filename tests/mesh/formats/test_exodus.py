import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from femgrass.base.errors import InputError
from femgrass.mesh.load import load_mesh

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
CUBE = [[*corner, z] for z in (0, 1) for corner in SQUARE]


def names(*words):
    return np.array([list(word.encode().ljust(33, b"\0")) for word in words], np.uint8).view("S1")


def classic(path, tables, types):
    with netcdf_file(path, "w", version=2) as file:
        for name, values in tables.items():
            axes = [f"length{length}" for length in values.shape]
            for axis, length in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, length)
            variable = file.createVariable(name, {"i": "i", "f": "d", "S": "c"}[values.dtype.kind], axes)
            variable[:] = values
            if name in types:
                variable.elem_type = types[name]


def hdf5(path, tables, types):
    with h5py.File(path, "w") as file:
        file.update(tables)
        for name, kind in types.items():
            file[name].attrs["elem_type"] = np.bytes_(kind)


@pytest.fixture(params=[classic, hdf5])
def exodus(request, tmp_path):
    def load(points, blocks, **tables):
        tables |= {f"coord{x}": np.array(along, float) for x, along in zip("xyz", np.transpose(points), strict=False)}
        tables |= {f"connect{place}": cells for place, (_, cells) in enumerate(blocks, 1)}
        types = {f"connect{place}": kind for place, (kind, _) in enumerate(blocks, 1)}
        request.param(tmp_path / "a.e", {name: np.asarray(values) for name, values in tables.items()}, types)
        return load_mesh(tmp_path / "a.e")

    return load


def test_blocks_sets_and_the_last_values_of_fields_are_kept(exodus):
    mesh = exodus(
        SQUARE,
        [("TRI3", [[1, 2, 3]]), ("tri", [[1, 3, 4]])],
        **{"eb_prop1": [7, 3], "eb_names": names("béton", ""), "ss_prop1": [3], "elem_ss1": [2], "side_ss1": [3]},
        **{"ns_prop1": [3, 4], "ns_names": names("", ""), "node_ns1": [1, 2], "node_ns2": [3]},
        **{"time_whole": [0.0, 1], "name_nod_var": names("u"), "vals_nod_var1": [[0.0] * 4, [1, 2, 3, 4]]},
        **{"name_elem_var": names("rho"), "vals_elem_var1eb2": [[0.0], [5]]},
    )
    assert (mesh.measure, mesh.names) == (1, ["block_3", "béton", "nodeset_3", "nodeset_4", "sideset_3"])
    assert (mesh.part("block_3").cells.tolist(), mesh.part("nodeset_4").vertices.tolist()) == ([1], [2])
    assert (sorted(mesh.part("sideset_3").facets[0]), sorted(mesh.part("nodeset_3").facets[0])) == ([0, 3], [0, 1])
    np.testing.assert_array_equal([*mesh.point_data["u"], *mesh.cell_data["rho"]], [1, 2, 3, 4, np.nan, 5])


@pytest.mark.parametrize(
    ("kind", "corners", "planes"),
    [
        ("QUAD4", SQUARE, ["y", "x - 1", "y - 1", "x"]),
        ("SHELL4", CUBE[:4], [None, None, "y", "x - 1", "y - 1", "x"]),
        ("TRISHELL3", [CUBE[i] for i in (0, 1, 3)], [None, None, "y", "x + y - 1", "x"]),
        ("TRI3", [CUBE[i] for i in (0, 1, 3)], [None, None, "y", "x + y - 1", "x"]),
        ("TRI3", [CUBE[i] for i in (0, 1, 3)], ["y", "x + y - 1", "x"]),
        ("TETRA", [CUBE[i] for i in (0, 1, 3, 4)], ["y", "x + y + z - 1", "x", "z"]),
        ("PYRAMID5", CUBE[:5], ["y", "x + z - 1", "y + z - 1", "x", "z"]),
        ("WEDGE6", [CUBE[i] for i in (0, 1, 3, 4, 5, 7)], ["y", "x + y - 1", "x", "z", "z - 1"]),
        ("HEX8", CUBE, ["y", "x - 1", "y - 1", "x", "z", "z - 1"]),
    ],
)
def test_sides_lie_where_the_format_numbers_them(exodus, kind, corners, planes):
    numbers = range(1, len(planes) + 1)
    sets = {f"elem_ss{n}": [1] for n in numbers} | {f"side_ss{n}": [n] for n in numbers}
    mesh = exodus(corners, [(kind, [np.arange(len(corners)) + 1])], ss_prop1=numbers, **sets)
    assert any("check the side sets" in notice for notice in mesh.notices) == (len(planes) == 3)
    for number, plane in zip(numbers, planes, strict=True):
        part = mesh.part(f"sideset_{number}")
        if plane is None:
            assert part.cells.tolist() == [0]
        else:
            level = sum(mesh.points[part.facets, axis] for axis, x in enumerate("xyz") if x in plane)
            assert level.size and (level == ("1" in plane)).all()


def test_what_does_not_exist_is_refused(exodus):
    with pytest.raises(InputError, match="side set refers to an element"):
        exodus(SQUARE, [("QUAD", [[1, 2, 3, 4]])], ss_prop1=[1], elem_ss1=[2], side_ss1=[1])
    with pytest.raises(InputError, match="'NSIDED' are not supported"):
        exodus(SQUARE, [("NSIDED", [1, 2, 3, 4])])


def test_a_truncated_file_is_refused(exodus, read, tmp_path):
    exodus(SQUARE, [("QUAD", [[1, 2, 3, 4]])])
    whole = (tmp_path / "a.e").read_bytes()
    for length in (2, 40, len(whole) // 2, len(whole) - 8):
        with pytest.raises(InputError, match="truncated"):
            read("cut.e", whole[:length])

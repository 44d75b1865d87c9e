"""Exodus II: blocks, side sets, node sets and fields.

meshio is not used here. It drops the side sets, which carry the boundary conditions, and the names of blocks; and it
keeps one of the node sets that have no name. The container is netCDF: SciPy reads version 3, and version 4 is HDF5.
"""

import io
import re
from collections.abc import Iterator

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.formats.libraries import on_disk, require_hdf5
from femgrass.mesh.formats.parsing import TRUNCATED
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, merged

Tables = dict[str, Array]

_SHAPES = {  # By the first letters of a block's type
    "SPH|CIR": "vertex",
    "BAR|BEA|TRU|EDG|ROD|SHELL(LINE)?2": "line",
    "TRI|SHELL[367]": "triangle",
    "QUA|SHELL": "quad",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX(?!SHELL)": "hexahedron",
}
_SIDES = {  # The corners of the sides 1, 2, ..., as in the Exodus library's ex_get_side_set_node_list
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 3047 0321 4567",
}


def read_exodus(data: bytes) -> RawMesh:
    if not data.startswith((b"CDF", b"\x89HDF")):
        raise InputError("this is not an Exodus file: it is not in netCDF")
    tables, types = _classic(data) if data.startswith(b"CDF") else _hdf5(data)
    axes = tables["coord"] if "coord" in tables else [tables[f"coord{x}"] for x in "xyz" if f"coord{x}" in tables]
    raw = RawMesh(np.transpose(axes), [])
    numbers = sorted(int(name.removeprefix("connect")) for name in types)
    kinds = [types[f"connect{number}"] for number in numbers]
    raw.blocks = [(_shape(kind), tables[f"connect{n}"] - 1) for n, kind in zip(numbers, kinds, strict=True)]
    starts = np.cumsum([0, *(len(nodes) for _, nodes in raw.blocks)])
    members = {number: np.arange(*starts[place : place + 2]) for place, number in enumerate(numbers)}

    sets = [(name, members.get(number, starts[:0])) for number, name in _set_names(tables, "eb", "block")]
    highest = max((values.max(initial=0) for name, values in tables.items() if name.startswith("side_ss")), default=0)
    shells = [_is_shell(kind, raw, highest) for kind in kinds]
    for number, name in _set_names(tables, "ss", "sideset"):
        cells, sides = (tables.get(f"{table}_ss{number}", starts[:0]) - 1 for table in ("elem", "side"))
        sets.append((name, _add_sides(raw, shells, starts, cells, sides)))
    raw.cell_sets = merged(sets)
    raw.point_sets = merged(
        (name, tables.get(f"node_ns{number}", starts[:0]) - 1) for number, name in _set_names(tables, "ns", "nodeset")
    )
    _add_fields(raw, tables, members)
    return raw


class _WholeReads(io.BytesIO):
    """SciPy does not notice when it gets fewer bytes than it asked for. Only the last padding may be missing."""

    def read(self, size: int | None = -1) -> bytes:
        if len(content := super().read(size)) < (size or 0) - 3:
            raise InputError(f"{TRUNCATED}: it ends within an array")
        return content


def _classic(data: bytes) -> tuple[Tables, dict[str, str]]:
    """All arrays, and the type of cell in each block's."""
    from scipy.io import netcdf_file

    if data[3] > 2:
        raise InputError("SciPy cannot read netCDF's 64-bit data format; convert it: nccopy -k nc4 FILE new.e")
    with netcdf_file(_WholeReads(data), mmap=False) as file:
        arrays = {name: v.data.astype(v.data.dtype.newbyteorder("=")) for name, v in file.variables.items()}
        return arrays, {name: decode(file.variables[name].elem_type) for name in arrays if name.startswith("connect")}


def _hdf5(data: bytes) -> tuple[Tables, dict[str, str]]:
    import h5py

    with on_disk(data) as path:
        require_hdf5(path)
        with h5py.File(path) as file:
            arrays = {name: item[()] for name, item in file.items() if isinstance(item, h5py.Dataset)}
            types = {name: file[name].attrs["elem_type"] for name in arrays if name.startswith("connect")}
    return arrays, {name: decode(np.asarray(kind, bytes).tobytes()) for name, kind in types.items()}


def _shape(kind: str) -> str:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, kind, re.I):
            return shape
    raise InputError(f"elements of type {kind[:40]!r} are not supported")


def _names(tables: Tables, table: str) -> list[str]:
    return [decode(row.tobytes().split(b"\0")[0]).strip() for row in tables.get(table, ())]


def _set_names(tables: Tables, prefix: str, what: str) -> Iterator[tuple[int, str]]:
    """The place of each block or set, from 1, and its name. Each kind has its own numbers, so those get a prefix."""
    names = dict(enumerate(_names(tables, f"{prefix}_names"), 1))
    for place, number in enumerate(tables.get(f"{prefix}_prop1", ()), 1):
        yield place, names.get(place) or f"{what}_{number}"


def _is_shell(kind: str, raw: RawMesh, highest_side: int) -> bool:
    """Whether the sides 1 and 2 are the faces of the cell. Writers disagree on triangles with three coordinates."""
    if "SHELL" in kind.upper() or _shape(kind) != "triangle" or raw.points.shape[1] < 3 or not highest_side:
        return "SHELL" in kind.upper()
    shell = bool(highest_side > 3 or np.ptp(raw.points[:, 2]))
    notice = f"the edges of triangles were taken to be the sides {'3 to 5' if shell else '1 to 3'}; check the side sets"
    if highest_side <= 3 and notice not in raw.notices:
        raw.notices.append(notice)
    return shell


def _add_sides(raw: RawMesh, shells: list[bool], starts: Array, cells: Array, sides: Array) -> Array:
    """Add these sides of cells as cells of their own, and return their numbers."""
    block, found = np.searchsorted(starts, cells, side="right") - 1, [starts[:0]]
    if ((block < 0) | (block >= len(shells)) | (sides < 0)).any():
        raise InputError("a side set refers to an element or a side that does not exist")
    for number, side in np.unique(np.column_stack([block, sides]), axis=0):
        (shape, nodes), chosen = raw.blocks[number], cells[(block == number) & (sides == side)]
        if shape not in _SIDES:
            raise InputError(f"side sets on {shape} cells are not supported; use node sets")
        if shells[number] and side < 2:
            found.append(chosen)
            continue
        corners = [int(digit) for digit in _SIDES[shape].split()[side - 2 * shells[number]]]
        found.append(raw.add_sides(nodes[chosen - starts[number]][:, corners]))
    return np.concatenate(found)


def _add_fields(raw: RawMesh, tables: Tables, members: dict[int, Array]) -> None:
    """Of several time steps, the last stays. A field is NaN on the blocks that do not have it."""
    if not len(tables.get("time_whole", ())):
        return
    for place, name in enumerate(_names(tables, "name_nod_var"), 1):
        together = tables.get("vals_nod_var")
        raw.point_data[name] = tables[f"vals_nod_var{place}"][-1] if together is None else together[-1, place - 1]
    for place, name in enumerate(_names(tables, "name_elem_var"), 1):
        raw.cell_data[name] = field = np.full(raw.count, np.nan)
        for number, cells in members.items():
            if (key := f"vals_elem_var{place}eb{number}") in tables:
                field[cells] = tables[key][-1]

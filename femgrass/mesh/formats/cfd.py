"""The meshes of flow solvers: SU2, Tecplot and Fluent."""

import re
from contextlib import suppress

import meshio

from femgrass.base.errors import InputError
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.libraries import meshio_read
from femgrass.mesh.formats.parsing import TO_VTU, require_counts, text_of
from femgrass.mesh.raw import RawMesh


def read_su2(data: bytes) -> RawMesh:
    """meshio replaces the names of markers by numbers."""
    start, *markers = re.split(r"MARKER_TAG *= *(.*)", text := text_of(data))
    declared = re.search(r"NMARK *= *(\d+)", text)
    if not declared:
        raise InputError("there is no NMARK, which every SU2 mesh has after its points and cells")
    if int(declared[1]) != len(markers) // 2:
        raise InputError(f"NMARK claims {int(declared[1]):,} markers, and {len(markers) // 2:,} follow")
    require_counts(re.findall(r"= *(\d+)", start + "".join(markers[1::2])), len(data))
    mesh = meshio_read("su2", start + "".join(f"MARKER_TAG= {n}{body}" for n, body in enumerate(markers[1::2], 1)))
    dimension = mesh.points.shape[1]
    return from_meshio(mesh, {(dimension - 1, n): name.strip() for n, name in enumerate(markers[::2], 1)})


def read_tecplot(data: bytes) -> RawMesh:
    text = text_of(data)
    if len(re.findall(r"(?im)^[ \t]*ZONE\b", text)) != 1:
        raise InputError(f"meshio reads Tecplot text with exactly one ZONE; {TO_VTU.format('Merge Blocks')}")
    return from_meshio(meshio_read("tecplot", text))


def read_fluent(data: bytes) -> RawMesh:
    """Fluent itself lists only faces, from which meshio builds no cells."""
    with suppress(meshio.ReadError, ValueError, KeyError, IndexError, AssertionError):
        raw = from_meshio(meshio_read("ansys", data if re.search(rb"\([23]0\d\d", data) else text_of(data).encode()))
        if raw.dimensions().max() == raw.points.shape[1]:
            return raw
    raise InputError(f"the cells of this Fluent mesh cannot be read; {TO_VTU.format('Merge Blocks')}")

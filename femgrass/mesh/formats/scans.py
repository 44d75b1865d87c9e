"""STL and PLY, the surfaces that scanners and CAD programs write."""

import re

import meshio
import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.parsing import TRUNCATED, meshio_read, on_disk, require_counts, text_of
from femgrass.mesh.raw import RawMesh

_PLY_TYPES = {
    "char": "int8",
    "uchar": "uint8",
    "ushort": "uint16",
    "float64": "double",
}


def read_stl(data: bytes) -> RawMesh:
    """Binary files may begin with "solid" too, so only the size tells them from text."""
    size = 84 + 50 * int.from_bytes(data[80:84], "little")
    if size <= len(data) < size + 50:
        data = data[:size]
    else:
        text = text_of(data).lower()
        if not text.startswith("solid") or "endsolid" not in text[text.rfind("endfacet") + 1 :] or "\0" in text:
            raise InputError(
                f"{TRUNCATED}: it is neither text from solid to endsolid nor as long as its binary header claims"
            )
        corners = re.findall(r"\n\s*vertex\s+(\S+[ \t]+\S+[ \t]+\S+)[ \t]*(?=\n)", text)
        if len(corners) != 3 * len(re.findall(r"\n\s*endfacet", text)):
            raise InputError("some facets do not have three vertices of three coordinates")
        points = np.array(" ".join(corners).split(), float).reshape(-1, 3)
        points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)
        return RawMesh(points, [("triangle", numbers.reshape(-1, 3))], has_seams=True)
    with on_disk(data) as path:
        raw = from_meshio(meshio.stl.read(path))
    raw.has_seams = True
    return raw


def read_ply(data: bytes) -> RawMesh:
    """meshio knows few spellings of types, and no element or property after the vertices of the faces."""
    binary = b"format binary" in data[:4096]
    header, *body = re.split(rb"end_header[ \t]*\r?\n", data if binary else text_of(data).encode(), maxsplit=1)
    if not body:
        raise InputError(f"{TRUNCATED}: there is no end_header")
    lines = [" ".join(_PLY_TYPES.get(word, word) for word in line.split()) for line in decode(header).split("\n")]
    start, *elements = "\n".join(line for line in lines if not line.startswith(("comment", "obj_info"))).split(
        "\nelement "
    )
    counts = {element.split()[0]: int(element.split()[1]) for element in elements}
    require_counts(counts.values(), len(data))
    if not counts.get("face"):
        raise InputError(
            "there are no faces, only points; reconstruct a surface from them first, in MeshLab for example"
        )
    if list(counts)[:2] != ["vertex", "face"]:
        raise InputError("meshio reads PLY files that list vertices, then faces; save it again, in MeshLab for example")
    face, corners, *others = elements[1].replace("vertex_index", "vertex_indices").strip().split("\n")
    if not corners.endswith("vertex_indices") or (others and binary):
        raise InputError(
            "meshio cannot read these properties of faces; save the PLY file as text or without face colours"
        )
    content = body[0] if binary else re.sub(rb"\n\s*\n", b"\n", body[0].lstrip())
    if not binary and (held := content.count(b"\n")) != sum(counts.values()):
        raise InputError(
            f"{TRUNCATED} or its header is wrong: it claims {sum(counts.values()):,} lines and holds {held:,}"
        )
    vertex = elements[0] if binary else re.sub(r"property float(32)? ", "property double ", elements[0])
    mesh = meshio_read("ply", f"{start}\nelement {vertex}\nelement {face}\n{corners}\nend_header\n".encode() + content)
    if sum(len(block) for block in mesh.cells if block.data.size) != counts["face"]:
        raise InputError(TRUNCATED)
    return from_meshio(mesh)

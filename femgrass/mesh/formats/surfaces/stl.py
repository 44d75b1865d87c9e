"""STL, text or binary."""

import re

import meshio
import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.libraries import on_disk
from femgrass.mesh.formats.parsing import TRUNCATED, text_of
from femgrass.mesh.raw import RawMesh

_HEADER, _FACET = 84, 50  # Bytes


def is_binary_stl(data: bytes) -> bool:
    """Binary files may begin with "solid" too, so only the size tells them from text."""
    return 0 <= len(data) - _binary_size(data) < _FACET and any(data[80:84])


def _binary_size(data: bytes) -> int:
    return _HEADER + _FACET * int.from_bytes(data[80:_HEADER], "little")


def read_stl(data: bytes) -> RawMesh:
    if is_binary_stl(data):
        data = data[: _binary_size(data)]
    else:
        text = text_of(data).lower()
        if "\0" in text or not text.startswith("solid"):
            raise InputError(
                f"this is neither STL text nor of the {_binary_size(data):,} bytes that a binary header would claim"
            )
        if "endsolid" not in text[text.rfind("endfacet") + 1 :]:
            raise InputError(f"{TRUNCATED}: there is no endsolid")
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

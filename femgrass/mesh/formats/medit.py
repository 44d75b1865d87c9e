"""Medit's meshes as text."""

import re

from femgrass.base.errors import InputError
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.libraries import stream
from femgrass.mesh.formats.meshio_internals import read_medit_text
from femgrass.mesh.formats.parsing import keyword_sections, require_counts, text_of
from femgrass.mesh.raw import RawMesh


def read_medit(data: bytes) -> RawMesh:
    """meshio wants each count on a line of its own, stops at keywords that it does not know, and rounds to float32."""
    known = (
        "Dimension",
        "Vertices",
        "Edges",
        "Triangles",
        "Quadrilaterals",
        "Tetrahedra",
        "Prisms",
        "Pyramids",
        "Hexahedra",
    )
    text = "MeshVersionFormatted 2\n"
    for keyword, body in keyword_sections(text_of(data)):
        keyword = {"Hexaedra": "Hexahedra", "Pentahedra": "Prisms"}.get(keyword.title(), keyword.title())
        if keyword in known:
            count, *rest = body.split(maxsplit=1)
            require_counts([count], len(data))
            text += "\n".join([keyword, count, *rest, ""])
        elif re.fullmatch(r"\w+[PQ]\d|Polygons|Polyhedra", keyword, re.I):
            raise InputError(f"meshio cannot read Medit's {keyword.upper()}; convert it: gmsh FILE -save -o new.msh")
    if "\nVertices\n" not in text:
        raise InputError("this is not a Medit mesh: it has no Vertices")
    with stream(text) as file:
        return from_meshio(read_medit_text(file))

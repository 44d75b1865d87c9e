"""STEP, IGES and BREP: models, which Gmsh meshes."""

import re

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.cad.kernel import ask
from femgrass.mesh.formats.parsing import TRUNCATED, text_of
from femgrass.mesh.mesh import CadModel
from femgrass.mesh.raw import RawMesh, merged

_WORDS = ("point", "edge", "face", "solid")


def read_cad(data: bytes, suffix: str, size: float | None = None) -> RawMesh:
    """Cells of about this size at most. Bodies and their sides are named by number, and bodies as parts too."""
    text = decode(data) if suffix == ".iges" else text_of(data)  # IGES counts columns, blank ones too.
    if suffix == ".brep":  # Its first lines must match to the letter.
        text = "\n".join(line.rstrip() for line in text.split("\n"))
    if suffix == ".step" and "END-ISO-10303-21" not in text:
        raise InputError(TRUNCATED if "ISO-10303-21" in text else "this is not a STEP file")
    if suffix == ".step" and re.search(r"=\s*DOCUMENT_FILE\s*\(\s*'[^']*\.ste?p'", text, re.I):
        raise InputError("this assembly keeps its parts in other files; export it as one file")
    points, blocks, curved, labels = ask(
        "mesh", source := text.encode("latin-1" if suffix == ".iges" else "utf-8", "replace"), suffix, size
    )

    raw = RawMesh(points, list(blocks.values()))
    ends = np.cumsum([len(nodes) for _, nodes in raw.blocks])
    cells = dict(zip(blocks, np.split(np.arange(raw.count), ends[:-1]), strict=True))
    names = {entity: f"{_WORDS[entity[0]]}_{entity[1]}" for entity in blocks}
    given = [(label, entity) for label in labels.keys() - names.values() for entity in labels[label]]
    named = [*((name, entity) for entity, name in names.items()), *sorted(given)]
    raw.cell_sets = merged((name, cells[entity]) for name, entity in named if entity in cells)

    unit = None if suffix == ".brep" else "mm"
    sides = {entity: name for entity, name in names.items() if 0 < entity[0] < 3}
    raw.cad = CadModel(source, suffix, unit, sides, frozenset(curved) & frozenset(sides))
    raw.notices.append(
        "the model was meshed in millimetres, whatever unit its file uses"
        if unit
        else "a BREP file has no unit; the model was meshed with its numbers as they are"
    )
    if "overlap" in labels:
        raw.notices.append("some bodies overlap; what they share counts once, and is named 'overlap'")
    return raw

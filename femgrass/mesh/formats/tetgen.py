"""The .node and .ele files of TetGen and Triangle. meshio fails on their comments and drops their markers."""

from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import read_bytes
from femgrass.mesh.formats.parsing import data_lines, positions_of, require_lines, size_limit, table, text_of
from femgrass.mesh.raw import RawMesh, grouped, merged


def read_tetgen(path: Path) -> RawMesh:
    """Either file of the pair. The cells' first attribute and the markers of a .face or .edge file become names."""
    (dimension, *_), lines = _table(path, ".node")
    nodes = table(lines, 1 + dimension)
    (width, attributes, *_), lines = _table(path, ".ele")
    cells = table(lines, 1 + width + min(attributes, 1))
    labels, simplices = nodes[:, 0].astype(np.int64), ("line", "triangle", "tetra")
    blocks = [(simplices[dimension - 1], positions_of(cells[:, 1 : 1 + width].astype(np.int64), labels, "node"))]
    sets = [(f"{number:.15g}", members) for number, members in grouped(cells[:, -1]).items() if attributes]
    if _beside(path, suffix := ".face" if dimension == 3 else ".edge").exists():
        (marked, *_), lines = _table(path, suffix)
        if marked and width == dimension + 1:
            facets = table(lines, 2 + dimension, int)
            blocks.append((simplices[dimension - 2], positions_of(facets[:, 1:-1], labels, "node")))
            sets += [
                (str(number), len(cells) + members) for number, members in grouped(facets[:, -1]).items() if number
            ]
    return RawMesh(nodes[:, 1:], blocks, merged(sets))


def _beside(path: Path, suffix: str) -> Path:
    spellings = [path.with_suffix(spelling) for spelling in (suffix, suffix.upper(), suffix.title())]
    return path if path.suffix.lower() == suffix else next(filter(Path.exists, spellings), spellings[0])


def _table(path: Path, suffix: str) -> tuple[list[int], list[str]]:
    """The header after its count, and the lines that it counts."""
    header, *lines = data_lines(text_of(read_bytes(_beside(path, suffix), size_limit())))
    count, *rest = map(int, header.split())
    require_lines(lines, count)
    if max(rest, default=0) > 100:
        raise InputError(f"the header of the {suffix} file claims {max(rest):,} columns")
    return [*rest, 0], lines

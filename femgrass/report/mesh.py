"""A mesh as a table and as JSON."""

from typing import Any

import numpy as np

from femgrass.mesh.mesh import Mesh, Part
from femgrass.report.text import counted, print_table, say

_CELLS = {
    "line": ("segment", "segments"),
    "triangle": ("triangle", "triangles"),
    "quad": ("quadrilateral", "quadrilaterals"),
    "tetra": ("tetrahedron", "tetrahedra"),
    "hexahedron": ("hexahedron", "hexahedra"),
}
_MEMBERS = {"cells": "cell", "facets": "facet", "edges": "edge", "vertices": "vertex"}


def cell_count(mesh: Mesh) -> str:
    """As in "384 curved triangles"."""
    return counted(len(mesh.cells), *("curved " * (mesh.midpoints is not None) + noun for noun in _CELLS[mesh.kind]))


def extent(mesh: Mesh) -> str:
    """The range of each coordinate."""
    ends = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    ends[np.abs(ends) < 1e-12 * np.ptp(ends, axis=0)] = 0  # A mesher's rounding.
    ranges = zip("xyz", *ends, strict=False)
    return ", ".join(f"{axis} from {low:z.6g} to {high:z.6g}" for axis, low, high in ranges)


def mesh_summary(mesh: Mesh) -> dict[str, Any]:
    """The content of the JSON."""
    return {
        "dimension": mesh.dimension,
        "kind": mesh.kind,
        "curved": mesh.midpoints is not None,
        "cells": len(mesh.cells),
        "vertices": len(mesh.points),
        "boundary_facets": len(mesh.boundary.cells),
        "measure": mesh.measure,
        "components": mesh.components,
        "unit": mesh.cad and mesh.cad.unit,
        "extent": list(zip(mesh.points.min(axis=0), mesh.points.max(axis=0), strict=True)),
        "names": mesh.names,
        "parts": {name: _sizes(mesh.parts[name]) for name in mesh.names},
        "fields": sorted({*mesh.point_data, *mesh.cell_data}),
    }


def print_mesh(mesh: Mesh, source: str) -> None:
    """The mesh's size, then its names and its fields."""
    ambient = mesh.points.shape[1]
    facts = {
        "dimension": str(mesh.dimension) + f", in a space of {ambient}" * (ambient > mesh.dimension),
        "cells": cell_count(mesh),
        "vertices": f"{len(mesh.points):,}",
        "boundary": counted(len(mesh.boundary.cells), "facet"),
        ("length", "area", "volume")[mesh.dimension - 1]: f"{mesh.measure:.10g}",
        "extent": extent(mesh) + (f", in {mesh.cad.unit}" if mesh.cad and mesh.cad.unit else ""),
        "components": f"{mesh.components:,}",
    }
    say(source)
    for label, fact in facts.items():
        say(f"  {label:<12}{fact}")
    if mesh.names:
        say()
        print_table(["name", "covers"], ([name, _covers(mesh.parts[name])] for name in mesh.names), left=(0, 1))
    stored = {"vertices": mesh.point_data, "cells": mesh.cell_data}
    if fields := [[name, on, str(data[0].size)] for on, named in stored.items() for name, data in named.items()]:
        say()
        print_table(["field", "on", "components"], fields, left=(0, 1))


def _sizes(part: Part) -> dict[str, int]:
    return {members: len(getattr(part, members)) for members in _MEMBERS}


def _covers(part: Part) -> str:
    return ", ".join(counted(size, _MEMBERS[name], name) for name, size in _sizes(part).items() if size) or "nothing"

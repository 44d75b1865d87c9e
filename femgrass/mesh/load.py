"""One door for every source of meshes."""

from typing import Any

import numpy as np
import skfem

from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part


def load_mesh(source: Any) -> Mesh:
    """A checked mesh from a file's path, a meshio mesh or a scikit-fem mesh. A `Mesh` is returned as it is."""
    if isinstance(source, Mesh):
        return source
    if not isinstance(source, skfem.Mesh):
        from skfem.io.meshio import from_meshio

        source = from_meshio(source) if hasattr(source, "cells_dict") else skfem.Mesh.load(source)
    kind = next(kind for kind in KINDS.values() if kind.linear.refdom is source.refdom)
    cells = np.ascontiguousarray(source.t.T, np.int32)
    nodes = source.doflocs.T[source.dofs.element_dofs.T][:, cells.shape[1] :]
    parts = {name: Part(cells=np.asarray(rows)) for name, rows in (source.subdomains or {}).items()}
    parts |= {name: Part(facets=source.facets.T[rows]) for name, rows in (source.boundaries or {}).items()}
    return Mesh(kind.name, source.p.T[: cells.max() + 1].copy(), cells, nodes if nodes.size else None, parts)

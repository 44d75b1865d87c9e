"""The benchmark's meshes and matrices, kept in a work folder. Gmsh makes the meshes, scikit-fem the matrices."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

MESHES = Path(__file__).parents[2] / "meshes"


@dataclass(frozen=True)
class Case:
    """−Δ + trap·r² with u = 0 on the boundary. Without a cell size `h` the mesh is the project's own, refined."""

    domain: str
    degree: int
    h: float | None = None
    refine: int = 0
    trap: float = 0

    def __str__(self) -> str:
        return "-".join(map(str, (self.domain, self.degree, self.h or "own", self.refine, self.trap)))

    def mesh(self, work: Path) -> Path:
        """The mesh file."""
        if self.h is None:
            return MESHES / f"{self.domain}.msh"
        if not (path := work / f"{self.domain}-{self.h}.msh").exists():
            _generate(self.domain, self.h, path)
        return path

    def job(self, work: Path, k: int) -> dict[str, Any]:
        """What a contender needs to load the matrices."""
        paths = {name: str(work / f"{self}-{name}.npz") for name in "AM"}
        if not Path(paths["M"]).exists():
            from contenders import assemble

            matrices = _interval(self.h) if self.domain == "interval" else assemble(self.description(work))
            for name, matrix in zip("AM", matrices, strict=True):
                sp.save_npz(paths[name], matrix, compressed=False)
        return paths | {"k": k, "unknowns": int(np.load(paths["A"])["shape"][0])}

    def description(self, work: Path) -> dict[str, Any]:
        """What a contender needs to start from the mesh file."""
        return {"mesh": str(self.mesh(work)), "degree": self.degree, "refine": self.refine, "trap": self.trap}


def _interval(h: Any) -> list[Any]:
    """Linear elements on (0, 1)."""
    shape = (round(1 / h) - 1,) * 2
    stencils = np.array([-1, 2, -1]) / h, np.array([1, 4, 1]) * h / 6
    return [sp.diags_array(list(stencil), offsets=[-1, 0, 1], shape=shape, format="csr") for stencil in stencils]


def _generate(domain: str, h: float, path: Path) -> None:
    import gmsh

    gmsh.initialize()
    shapes = gmsh.model.occ
    if domain == "lshape":
        shapes.cut([(2, shapes.addRectangle(-1, -1, 0, 2, 2))], [(2, shapes.addRectangle(0, -1, 0, 1, 1))])
    elif domain == "fichera":
        shapes.cut([(3, shapes.addBox(-1, -1, -1, 2, 2, 2))], [(3, shapes.addBox(0, 0, 0, 1, 1, 1))])
    else:
        shapes.addSphere(0, 0, 0, 1)
    shapes.synchronize()
    for option, value in {
        "General.Terminal": 0,
        "Mesh.Binary": 1,
        "Mesh.MeshSizeMin": h,
        "Mesh.MeshSizeMax": h,
    }.items():
        gmsh.option.setNumber(option, value)
    dimension = gmsh.model.getDimension()
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], name="domain")
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(path))
    gmsh.finalize()

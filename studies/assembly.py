"""The time to assemble A and M from a mesh, against scikit-fem's on the same weak form.

    python studies/assembly.py [--quick]

Elements have degree 2, coefficients are constant and the boundary is free. Both sides start from a mesh that knows
nothing of its edges, and end with CSR matrices. Rounds interleave, and each side gets its median.
"""

import sys
import time
from dataclasses import replace
from statistics import median

import skfem
from skfem.models.poisson import laplace, mass

import femgrass as fg

ROUNDS = 3


def ours(mesh: fg.Mesh) -> tuple[float, float]:
    """Seconds, and the trace of A as a check."""
    mesh = fg.load_mesh(replace(mesh))
    start = time.perf_counter()
    A, _ = fg.Problem(mesh, neumann="all").matrices()
    return time.perf_counter() - start, A.trace()


def theirs(mesh: fg.Mesh) -> tuple[float, float]:
    """With one basis for both forms, and no places for its functions, which assembly does not need."""
    kind, element = (skfem.MeshTri, skfem.ElementTriP2) if mesh.dimension == 2 else (skfem.MeshTet, skfem.ElementTetP2)
    source = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    start = time.perf_counter()
    basis = skfem.Basis(source, element(), disable_doflocs=True)
    A, _ = laplace.assemble(basis), mass.assemble(basis)
    return time.perf_counter() - start, A.trace()


def main() -> None:
    print("| Cells | Unknowns | femgrass | scikit-fem | Ratio |\n|---|---|---|---|---|")
    for dimension, cells in ((2, 16), (3, 3)) if "--quick" in sys.argv else ((2, 250), (3, 24)):
        mesh = fg.box([(0, 1)] * dimension, cells)
        rounds = [(ours(mesh), theirs(mesh)) for _ in range(ROUNDS)]
        assert all(abs(one[1] / other[1] - 1) < 1e-9 for one, other in rounds)
        fast, plain = (median(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
        print(f"| {mesh.kind} | {(2 * cells + 1) ** dimension:,} | {fast:.2f} s | {plain:.2f} s | {plain / fast:.1f} |")


if __name__ == "__main__":
    main()

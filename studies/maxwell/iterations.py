"""In a cavity LOBPCG and Algorithms 1 to 3 need as many iterations on every mesh, also across a jump in ε."""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np

import femgrass as fg
from femgrass.study.start import turned_start

METHODS = ("lobpcg", "projected-gradient", "tangent-gradient", "geodesic")
LIMIT = 0.3


def lshape(cells: int) -> fg.Mesh:
    mesh = fg.box([(-1, 1), (-1, 1)], cells)
    x, y = mesh.points[mesh.cells].mean(axis=1).T
    used, kept = np.unique(mesh.cells[(x < 0) | (y > 0)], return_inverse=True)
    return fg.Mesh("triangle", mesh.points[used], kept.reshape(-1, 3).astype(np.int32))


def box(cells: int) -> fg.Mesh:
    return fg.box([(-0.5, 0.5), (-0.4, 0.4), (0, 0.6)], [cells, cells, cells // 2 + 1])


# The coarsest mesh by degree; and by contrast a k that ends at a gap.
CAVITIES = {
    "L-shape": ({1: lshape(16), 2: lshape(8)}, {1: 2, 10: 2}),
    "Box": ({1: box(4), 2: box(2)}, {1: 1, 10: 3}),
}


def filled(mesh: fg.Mesh, contrast: float) -> fg.Mesh:
    """ε is `contrast` where x < 0 < y, and 1 elsewhere."""
    x, y = mesh.points[mesh.cells].mean(axis=1).T[:2]
    return replace(mesh, cell_data={"eps": np.where((x < 0) & (y > 0), contrast, 1.0)})


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--quick", action="store_true", help="one refinement, not three")
    levels, missed = 2 if flags.parse_args().quick else 4, []
    print("| Cavity | Degree | ε | Unknowns | LOBPCG | Algorithm 1 | Algorithm 2 | Algorithm 3 | Spread |")
    for (name, (meshes, k)), degree, contrast in product(CAVITIES.items(), (1, 2), (1, 10)):
        coarsest = fg.Maxwell(filled(meshes[degree], contrast), permittivity="eps", degree=degree)
        problems = [coarsest.refined(level) for level in range(levels)]
        runs = [
            [problem.solve(k[contrast], method=method, x0=turned_start) for problem in problems] for method in METHODS
        ]
        assert all(run.converged for row in runs for run in row)
        counts = np.array([[run.iterations for run in row] for row in runs])
        spread = (counts.max(axis=1) / counts.min(axis=1)).max() - 1
        columns = " | ".join(", ".join(map(str, row)) for row in counts)
        size = f"{problems[0].dofs:,}–{problems[-1].dofs:,}"
        print(f"| {name} | {degree} | {contrast} | {size} | {columns} | {spread:.0%} |", flush=True)
        if (np.ptp(counts, axis=1) > LIMIT * counts.min(axis=1)).any():
            missed.append((name, degree, contrast))
    print(f"Over {LIMIT:.0%}: {missed or None}")

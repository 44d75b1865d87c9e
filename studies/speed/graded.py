"""`accuracy` beside NGSolve on a graded mesh; or the preconditioner against the degree.

    python studies/speed/graded.py [--rounds N] [--quick] [--degrees]

femgrass gets a mesh from meshes/ and the accuracy, and estimates its error. NGSolve gets the singular corner and edges,
and an order, layers and a ratio that were tuned against the known answer; it gives no estimate. Its time is that of
grading, assembly, factorisation and ARPACK at the loosest tolerance that reaches the accuracy, without meshing. Both
use one thread, and the least of the rounds counts. NGSolve is not among the dependencies: pip install ngsolve.
"""

import argparse
import os
import time
import timeit
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

import femgrass as fg

MESHES = Path(__file__).parents[2] / "meshes"
LSHAPE = [9.639723844022, 15.197251926454, 2 * np.pi**2]  # Published; λ₁ is that of Jones (2017).
FICHERA = [10.5320542]  # ±1e-7; computed for this project by an independent high-order method.


class Case(NamedTuple):
    name: str
    exact: list[float]
    accuracy: float
    order: int
    layers: int
    ratio: float


CASES = [
    Case("lshape", LSHAPE, 1e-8, 9, 5, 0.15),
    Case("lshape", LSHAPE, 1e-11, 12, 9, 0.2),
    Case("fichera", FICHERA, 1e-5, 4, 4, 0.25),
]


def ours(case: Case) -> Callable[[], tuple[Any, int]]:
    mesh = fg.load_mesh(MESHES / f"{case.name}.msh")

    def solve() -> tuple[Any, int]:
        result = fg.Problem(mesh).solve(len(case.exact), accuracy=case.accuracy)
        return result.eigenvalues, len(result.vectors)

    return solve


def netgen_mesh(name: str) -> Any:
    from netgen.geom2d import SplineGeometry
    from netgen.occ import Box, OCCGeometry

    if name == "lshape":
        polygon, corners = SplineGeometry(), [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
        points = [polygon.AppendPoint(*corner, hpref=int(corner == (0, 0))) for corner in corners]
        for i, point in enumerate(points):
            polygon.Append(["line", points[i - 1], point], bc="wall")
        return polygon.GenerateMesh(maxh=2)
    solid = Box((-1, -1, -1), (1, 1, 1)) - Box((0, 0, 0), (1, 1, 1))
    for edge in solid.edges:
        if np.allclose(sorted(edge.center), [0, 0, 0.5]):
            edge.hpref = 1
    solid.vertices.Nearest((0, 0, 0)).hpref = 1
    return OCCGeometry(solid).GenerateMesh(maxh=0.5)


def theirs(case: Case, tol: float) -> Callable[[], tuple[Any, int]]:
    import ngsolve as ng

    ng.SetNumThreads(1)
    mesh, k = ng.Mesh(netgen_mesh(case.name)), len(case.exact)

    def solve() -> tuple[Any, int]:
        mesh.RefineHP(case.layers, case.ratio)
        space = ng.H1(mesh, order=case.order, dirichlet=".*")
        u, v = space.TnT()
        A, M = (ng.BilinearForm(f * ng.dx, symmetric=True).Assemble().mat for f in (ng.grad(u) * ng.grad(v), u * v))
        x, y = A.CreateColVector(), A.CreateColVector()

        def times(matrix: Any, vector: np.ndarray) -> np.ndarray:
            x.FV().NumPy()[:] = vector
            y.data = matrix * x
            return y.FV().NumPy().copy()

        matrices = A, M, A.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        a, m, inverse = (LinearOperator(A.shape, partial(times, each), dtype=float) for each in matrices)
        start = np.random.default_rng(0).standard_normal(space.ndof)
        values = eigsh(a, k, m, sigma=0, OPinv=inverse, tol=tol, ncv=2 * k + 6, v0=start, return_eigenvectors=False)
        return np.sort(values), space.FreeDofs().NumSet()

    return solve


def measured(case: Case, prepare: Callable[[], Callable[[], tuple[Any, int]]], rounds: int) -> tuple[float, int, float]:
    """Seconds, unknowns and the largest relative error."""
    seconds = []
    for _ in range(rounds):
        solve, start = prepare(), time.perf_counter()
        values, unknowns = solve()
        seconds.append(time.perf_counter() - start)
    return min(seconds), unknowns, abs(values / case.exact - 1).max()


def degrees(rounds: int) -> None:
    """Five modes of a box, with about as many unknowns at each degree. Assembly is not timed."""
    print("| Dimension | Degree | Unknowns | LOBPCG | Algorithm 1 | Time | Time by factorisation |")
    print("|---" * 7 + "|")
    for dimension, nodes, degree in [(2, 240, p) for p in (2, 4, 6, 8, 12)] + [(3, 36, p) for p in (2, 4, 5, 6)]:
        problem = fg.Problem(fg.box([(0, 1), (0, 1.1), (0, 1.23)][:dimension], nodes // degree), degree=degree)
        first, second = problem.solve(5), problem.solve(5, method="projected-gradient")
        solves = (partial(problem.solve, 5, preconditioner=name) for name in (None, "exact"))
        times = " | ".join(f"{min(timeit.repeat(solve, number=1, repeat=rounds)):.2f} s" for solve in solves)
        counts = f"{len(first.vectors):,} | {first.iterations} | {second.iterations}"
        print(f"| {dimension} | {degree} | {counts} | {times} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="the first case only")
    parser.add_argument("--degrees", action="store_true", help="iterations and times against the degree instead")
    given, passed = parser.parse_args(), True
    if given.degrees:
        degrees(given.rounds)
        return 0
    print("| Case | Accuracy | femgrass: time, unknowns, error | NGSolve: time, unknowns, error | Ratio |")
    print("|---" * 5 + "|")
    for case in CASES[: 1 if given.quick else None]:
        rows = [measured(case, partial(ours, case), given.rounds)]
        if find_spec("ngsolve"):
            tols = (10.0**-digits for digits in range(1, 12))
            tol = next((t for t in tols if measured(case, partial(theirs, case, t), 1)[2] <= case.accuracy), 0)
            rows.append(measured(case, partial(theirs, case, tol), given.rounds))
        entries = [f"{seconds:.3g} s, {unknowns:,}, {error:.0e}" for seconds, unknowns, error in rows]
        entries += [f"{rows[0][0] / rows[1][0]:.1f}"] if rows[1:] else ["not installed", ""]
        print(f"| {case.name}, k = {len(case.exact)} | {case.accuracy:.0e} | {' | '.join(entries)} |", flush=True)
        passed &= rows[0][2] <= case.accuracy
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())

"""The measurements of docs/structures.md, and of the solids in docs/convergence.md.

    python studies/structures.py speed [CASE ...] [--rounds N]    # needs pypardiso
    python studies/structures.py memory
    python studies/structures.py convergence
    python studies/structures.py hints

Each takes --quick, which uses small meshes. In `speed` every run is a fresh process, and each side gets its median.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from statistics import median

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.grassmann.options import ALGORITHMS
from femgrass.study.start import turned_start

K = 10
CASES = {  # The box in metres, its cells, and where it is fixed.
    "cube": ((1, 1, 1), (16, 16, 16), "left"),
    "sheet": ((10, 10, 0.05), (38, 38, 1), "left"),
    "million": ((1, 1, 1), (35, 35, 35), "left"),
}


def solid(case: str, quick: bool) -> tuple[fg.Mesh, dict[str, str]]:
    sides, cells, fixed = CASES[case]
    cells = [max(count // 4, 1) for count in cells] if quick else cells
    return fg.box([(0, side) for side in sides], cells), {"material": "steel", "fixed": fixed}


def ours(case: str, quick: bool) -> dict[str, object]:
    """From the mesh to the frequencies and effective masses, with every default."""
    if os.environ.get("FEMGRASS_LDL") == "pardiso":
        import pypardiso  # noqa: F401  Before the clock starts, as for the peer.

    mesh, arguments = solid(case, quick)
    start = time.perf_counter()
    result = fg.Elasticity(mesh, **arguments).solve(K)
    assert result.converged
    return measured(start, result.eigenvalues, len(result.vectors)) | {"iterations": result.iterations}


def peer(case: str, quick: bool) -> dict[str, object]:
    """From finished matrices: Cholesky's factorisation by PARDISO, and solves without refinement or checks."""
    import pypardiso

    mesh, arguments = solid(case, quick)
    A, M = fg.Elasticity(mesh, **arguments).matrices()
    upper, pardiso = sp.triu(A, format="csr"), pypardiso.PyPardisoSolver(mtype=2)
    pardiso.iparm[[0, 1]] = 1, 0 if case == "sheet" else 3  # The faster of minimum degree and nested dissection.
    start = time.perf_counter()
    pardiso.factorize(upper)
    pardiso.set_phase(33)
    inverse = LinearOperator(A.shape, lambda b: pardiso._call_pardiso(upper, b), dtype=float)
    return measured(start, eigsh(A, K, M, sigma=0, OPinv=inverse, tol=1e-6)[0], A.shape[0])


def measured(start: float, eigenvalues: np.ndarray, unknowns: int) -> dict[str, object]:
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": time.perf_counter() - start, "values": sorted(eigenvalues), "n": unknowns, "GB": gigabytes}


def fresh(side: str, case: str, quick: bool, library: str = "rslab") -> dict:
    command = [sys.executable, __file__, side, case, *["--quick"] * quick]
    return json.loads(subprocess.check_output(command, env=os.environ | {"FEMGRASS_LDL": library}))


def speed(cases: list[str], rounds: int, quick: bool) -> None:
    print("| Case | Unknowns | Our factorisation | femgrass | eigsh on PARDISO | Ratio |\n|---|---|---|---|---|---|")
    for case in cases:
        sides = [("peer", ""), ("ours", "rslab"), *[("ours", "pardiso")] * (case == "sheet")]
        runs = [[fresh(side, case, quick, library) for side, library in sides] for _ in range(rounds)]
        theirs, *mine = (median(run["seconds"] for run in side) for side in zip(*runs, strict=True))
        for (_, library), run, seconds in zip(sides[1:], runs[0][1:], mine, strict=True):
            np.testing.assert_allclose(run["values"], runs[0][0]["values"], rtol=1e-4)
            print(f"| {case} | {run['n']:,} | {library} | {seconds:.2f} s | {theirs:.2f} s | {theirs / seconds:.2f} |")


def convergence(quick: bool) -> None:
    """Each k is at a gap of the continuous problem."""
    block, sheet = fg.box([(0, 1), (0, 0.8), (0, 0.7)], 2), fg.box([(0, 1), (0, 0.7)], 8)
    problems = {
        "Block": (fg.Elasticity(block, material="steel", fixed="left"), 3),
        "Sheet in plane stress": (fg.Elasticity(sheet, material="steel", plane="stress", fixed="left"), 3),
    }
    print("| Problem | k | Unknowns | Algorithm 1 | 2 | 3 | Spread | LOBPCG |\n|---|---|---|---|---|---|---|---|")
    for name, (problem, k) in problems.items():
        levels, columns = [problem.refined(times) for times in range(2 if quick else 4)], []
        for method in (*ALGORITHMS, "lobpcg"):
            options = {"step": 1.0, "x0": turned_start} if method in ALGORITHMS else {}
            results = [level.solve(k, method=method, **options) for level in levels]
            assert all(result.converged for result in results)
            columns.append([result.iterations for result in results])
        spread = max(max(counts) / min(counts) - 1 for counts in columns[:3])
        *gradient, lobpcg = (", ".join(map(str, counts)) for counts in columns)
        print("", name, k, f"{levels[0].dofs:,}–{levels[-1].dofs:,}", *gradient, f"{spread:.0%}", lobpcg, "", sep=" | ")
        assert spread <= 0.25


def hints(quick: bool) -> None:
    """Iterations for the bare matrices of a cube, by what multigrid is told of them."""
    cube = fg.Elasticity(fg.box([(0, 1)] * 3, 3 if quick else 10), material="steel", fixed="left")
    (A, M), own, solid = cube.matrices(), cube.solve(K, preconditioner="multigrid"), discretisation_of(cube)
    nodes = solid.space.points[solid.unknowns.nodes.nodes]
    bare, told = (fg.eigensolve(A, M, K, preconditioner="multigrid", coordinates=x) for x in (None, nodes))
    print(f"{cube.dofs:,} unknowns: bare {bare.iterations}, coordinates {told.iterations}, Elasticity {own.iterations}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["speed", "memory", "convergence", "hints", "ours", "peer"])
    parser.add_argument("cases", nargs="*", default=["cube", "sheet"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    if given.what == "speed":
        speed(given.cases, given.rounds, given.quick)
    elif given.what == "memory":
        print(
            "{n:,} unknowns: {GB:.1f} GB, {iterations} iterations, {seconds:.0f} s".format(
                **ours("million", given.quick)
            )
        )
    elif given.what in ("convergence", "hints"):
        {"convergence": convergence, "hints": hints}[given.what](given.quick)
    else:
        print(json.dumps({"ours": ours, "peer": peer}[given.what](given.cases[0], given.quick)))


if __name__ == "__main__":
    main()

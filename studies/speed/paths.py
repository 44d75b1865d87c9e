"""femgrass's default against plain `eigsh`, where multigrid is the wrong tool: python studies/speed/paths.py [ROUNDS]

k = 6. Each runs at the loosest tolerance that gives every eigenvalue to 1e-8 of the largest, and femgrass also at its
default. They take turns in one process, and get their medians.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp
from race import ERROR
from scipy.sparse.linalg import eigsh

import femgrass as fg

K = 6


def preferential_attachment(nodes: int, links: int = 5) -> Any:
    """The adjacency matrix of a Barabási-Albert graph."""
    rng, ends, edges = np.random.default_rng(0), list(range(links)), []
    for node in range(links, nodes):
        targets: set[int] = set()
        while len(targets) < links:
            targets.add(ends[rng.integers(len(ends))])
        edges += [(node, target) for target in targets]
        ends += [*targets, *[node] * links]
    half = sp.csr_array((np.ones(len(edges)), np.transpose(edges).astype(np.int32)), shape=(nodes, nodes))
    return half + half.T


def normalised_laplacian(adjacency: Any) -> Any:
    D = sp.diags_array(adjacency.sum(axis=1) ** -0.5)
    return sp.csr_array(sp.eye_array(D.shape[0]) - D @ adjacency @ D)


def steep_well(points: int) -> Any:
    """−u'' + x¹²u on (−6, 6)."""
    x, h = np.linspace(-6, 6, points + 2, retstep=True)
    coupling = np.full(points - 1, -1 / h**2)
    return sp.diags_array([coupling, 2 / h**2 + x[1:-1] ** 12, coupling], offsets=[-1, 0, 1], format="csr")


def heisenberg(spins: int) -> Any:
    """Σ Sᵢ·Sᵢ₊₁ on a ring. Each term is half the exchange of two spins, less a quarter."""
    states, total = np.arange(2**spins, dtype=np.int32), -spins / 4 * sp.eye_array(2**spins)
    for i, j in ((i, (i + 1) % spins) for i in range(spins)):
        exchanged = states ^ (((states >> i) ^ (states >> j)) & 1) * (2**i + 2**j)
        total += sp.csr_array((np.full(len(states), 0.5), (states, exchanged)))
    return sp.csr_array(total)


def triangles(cells: int) -> tuple[Any, Any]:
    return fg.Problem(fg.box([(0, 1), (0, 0.77)], cells), degree=1).matrices()


LANCZOS, INVERSE = {"which": "SA"}, {"sigma": 0}
CASES: dict[str, Callable[[], tuple[Any, Any, dict[str, Any]]]] = {
    "Graph with hubs, normalised Laplacian": lambda: (
        normalised_laplacian(preferential_attachment(30_000)),
        None,
        LANCZOS,
    ),
    "Graph with hubs, minus its adjacency": lambda: (-preferential_attachment(30_000), None, LANCZOS),
    "−u'' + x¹²u by differences": lambda: (steep_well(20_000), None, INVERSE),
    "Heisenberg ring of 16 spins": lambda: (heisenberg(16), None, LANCZOS),
    "Triangles": lambda: (*triangles(33), INVERSE),
}


def loosest(solve: Callable[[float], Any], exact: Any) -> Callable[[], Any]:
    """The call at the loosest tolerance that will do, in steps of 10."""
    for tol in 10.0 ** -np.arange(2, 17):
        if abs(np.sort(solve(tol)) - exact).max() <= ERROR * abs(exact).max():
            return partial(solve, tol)
    raise SystemExit("a solver is never accurate enough")


def seconds(call: Callable[[], Any]) -> float:
    """Of a second call in a row. BLAS's threads spin for a while after a call, which would slow the next contender."""
    time.sleep(0.2)
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(A: Any, M: Any, settings: dict[str, Any], rounds: int) -> list[float]:
    """Seconds of eigsh, of femgrass, and of femgrass at its default."""
    start = np.random.default_rng(0).standard_normal(A.shape[0])

    def theirs(tol: float, k: int = K) -> Any:
        return eigsh(A, k, M, tol=tol, v0=start, return_eigenvectors=False, **settings)

    def ours(tol: float) -> Any:
        return fg.eigensolve(A, M, K, tol=tol).eigenvalues

    exact = np.sort(theirs(1e-14, 2 * K))[:K]
    calls = loosest(theirs, exact), loosest(ours, exact), partial(fg.eigensolve, A, M, K)
    turns = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [median(times) for times in zip(*turns, strict=True)]


def main() -> None:
    warnings.simplefilter("ignore", fg.FemgrassWarning)  # k cuts a triplet of the spins.
    print("| Case | Unknowns | eigsh, ms | femgrass, ms | Ratio | At the default `tol` |\n" + "|---" * 6 + "|")
    for title, build in CASES.items():
        A, M, settings = build()
        theirs, ours, default = compare(A, M, settings, int(sys.argv[1]) if sys.argv[1:] else 5)
        cells = (
            f"{A.shape[0]:,}",
            f"{1e3 * theirs:.3g}",
            f"{1e3 * ours:.3g}",
            f"{theirs / ours:.2f}",
            f"{theirs / default:.2f}",
        )
        print("|", " | ".join([title, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()

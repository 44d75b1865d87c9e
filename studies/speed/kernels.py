"""The block product and the cycle against the memory bandwidth, on one thread and on all. It looks inside femgrass."""

import os
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

import femgrass as fg
from femgrass.linalg.blocks import Buffer
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr
from femgrass.linalg.threads import over_rows, serial_blas
from femgrass.precondition.multigrid import Multigrid, multigrid
from femgrass.spectrum.coordinates import Coordinates, locality_order

WIDTH = 16


def cycle_bytes(B: Multigrid) -> float:
    """What a cycle must move if each pass reads or writes each of its arrays once."""
    word = B.dtype.itemsize
    total, visits, stage = 2 * B.levels[0].size * (WIDTH * (8 + word) + 16), 1, B._top  # Into its precision and out.
    for level in B.levels[:-1]:
        block, K, P = level.size * WIDTH * word, level.K.nnz * (word + 4), level.P.nnz * (word + 4)
        total += visits * (4 * K + 2 * P + (2 + 3 + 1 + 2 + 3 + 3) * block)
        visits, stage = visits * (1 + stage.twice), stage.coarse
    return total


def measure(A: Any, M: Any, rounds: int, stream: int) -> dict[str, dict[str, float]]:
    """For each kernel and a whole solve: seconds on one thread and on all, and the bytes moved. Rounds interleave."""
    given = A, M
    (A,) = Coordinates(order=locality_order(csr(A), 1)).matrices(csr(A))
    product, B = Operator(A, compiled=True), multigrid(A)
    X, Y = (Buffer().block(A.shape[0], WIDTH, np.dtype(float)) for _ in range(2))
    X[:], (u, v) = np.random.default_rng(0).random(X.shape), np.ones((2, stream))
    D = np.ones((128, 128))
    tasks: dict[str, tuple[Callable[[], object], float]] = {
        "stream": (lambda: over_rows(lambda rows: np.add(u[rows], v[rows], out=v[rows]), stream, 1e18), 24 * stream),
        "dense product in the cache": (lambda: over_rows(lambda some: [D @ D for _ in range(200)[some]], 200, 1e18), 0),
        "block product": (lambda: product(X, out=Y), 12 * A.nnz + 2 * X.nbytes),
        "cycle": (lambda: B(X, Y), cycle_bytes(B)),
        "whole solve": (lambda: fg.eigensolve(*given, 10, tol=1e-4), 0),
    }
    times: dict[tuple[str, str], list[float]] = {}
    for _ in range(rounds):
        for threads, variable in (("one", "1"), ("all", "")):
            os.environ["OMP_NUM_THREADS"] = variable
            for name, (task, _) in tasks.items():
                for _ in range(1 if name == "whole solve" else 3):
                    start = time.perf_counter()
                    with serial_blas():
                        task()
                    times.setdefault((name, threads), []).append(time.perf_counter() - start)
    return {
        name: {"one": median(times[name, "one"]), "all": median(times[name, "all"]), "bytes": moved}
        for name, (_, moved) in tasks.items()
    }

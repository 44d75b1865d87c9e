"""Time, memory and messages of `mpiexec -n P femgrass solve`, and a cost model for 10^9 unknowns.

    python studies/ranks.py time [--ranks 1 2] [--repeats 6] [--quick]
    python studies/ranks.py messages [--quick]
    python studies/ranks.py model

The first two need femgrass[mpi]. They stay on this machine's loopback, with MPICH's mpiexec.gforker, unless MPIEXEC
names another launcher. Every process runs one thread.
"""

import argparse
import atexit
import json
import math
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice, permutations
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

RECTANGLE = ["--box=0:1,0:1.3", "--cells", "20,25"]  # 510,561 unknowns after four refinements.
BRICK = ["--box=0:1,0:1.1,0:1.3", "--cells", "6"]
LOOPBACK = {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "UCX_TLS": "self,sm"}

# The model's machine and problem. These are assumptions, not measurements.
UNKNOWNS, WIDTH, COARSENING, NEIGHBOURS = 1e9, 16, 10, 26
SECONDS_PER_UNKNOWN, LATENCY, BANDWIDTH = 2e-6, 5e-6, 2e8


def run(ranks: int | None, flags: list[str], role: str) -> tuple[dict[str, Any], list[Any]]:
    """The command's JSON, and what each rank noted. No ranks is a serial run."""
    launcher = [] if ranks is None else [*shlex.split(os.environ.get("MPIEXEC", "mpiexec.gforker")), "-n", str(ranks)]
    network = {} if "MPIEXEC" in os.environ else LOOPBACK
    with tempfile.TemporaryDirectory() as folder:
        settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RANK_ROLE": role, "RANK_NOTES": folder}
        command = [*launcher, sys.executable, __file__, "solve", *flags, "--json"]
        output = subprocess.check_output(command, env=network | os.environ | settings, stdin=subprocess.DEVNULL)
        return json.loads(output), [json.loads(file.read_text()) for file in Path(folder).iterdir()]


def be_a_rank(role: str) -> None:
    """Run the command, and leave a note of its messages, or of its seconds with femgrass's imports and its peak MiB."""
    start = time.perf_counter()
    from femgrass.cli import main

    def costs() -> tuple[float, float]:
        return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    note = counted_messages() if role == "messages" else costs
    atexit.register(lambda: Path(os.environ["RANK_NOTES"], str(os.getpid())).write_text(json.dumps(note())))
    main()


def counted_messages() -> Any:
    """A function that gives the reductions, halo exchanges and bytes received in the median iteration."""
    from femgrass.parallel.world import Halo, World
    from femgrass.report.progress import ProgressLine

    totals, seen = [0, 0, 0], []
    reduce, fetch = World._reduce, Halo.fetching

    def reducing(*arguments: Any) -> Any:
        totals[0] += 1
        return reduce(*arguments)

    def fetching(halo: Any, X: Any) -> Any:
        totals[1:] = totals[1] + 1, totals[2] + len(halo.numbers) * math.prod(X.shape[1:]) * X.itemsize
        return fetch(halo, X)

    mock.patch.object(World, "_reduce", reducing).start()
    mock.patch.object(Halo, "fetching", fetching).start()
    mock.patch.object(ProgressLine, "__call__", lambda *_: seen.append(tuple(totals))).start()
    return lambda: np.median(np.diff(seen, axis=0), axis=0).tolist()


def timing(counts: list[int], repeats: int, quick: bool) -> None:
    """Times are medians, and ratios are to the first count of ranks.

    The runs take turns, in every order: on a virtual machine, memory that the last run has just freed is faster.
    """
    flags, contenders = [*RECTANGLE, "--refine", "0" if quick else "4"], [None, *counts]
    orders = islice(cycle(permutations(contenders)), repeats)
    turns = [{ranks: run(ranks, flags, "costs") for ranks in order} for order in orders]
    rounds = [[turn[ranks] for ranks in contenders] for turn in turns]
    solves = np.array([[answer["seconds"] for answer, _ in turn] for turn in rounds])
    costs = np.median([[np.max(notes, axis=0) for _, notes in turn] for turn in rounds], axis=0)
    serial, solve, (whole, memory) = rounds[0][0][0], np.median(solves, axis=0), costs.T
    print(f"{serial['dofs']:,} unknowns\n")
    print("| Ranks | Iterations | Off serial by | Solve, s (range) | Ratio | With imports, s | Ratio | MiB a rank |")
    print("|---" * 8 + "|")
    for i, (answer, _) in enumerate(rounds[0]):
        difference = abs(np.divide(answer["eigenvalues"], serial["eigenvalues"]) - 1).max()
        print(
            f"| {contenders[i] or 'serial'} | {answer['iterations']} | {difference:.0e} "
            f"| {solve[i]:.2f} ({solves[:, i].min():.2f}–{solves[:, i].max():.2f}) | {solve[i] / solve[1]:.2f} "
            f"| {whole[i]:.2f} | {whole[i] / whole[1]:.2f} | {memory[i]:.0f} |"
        )


def messages(quick: bool) -> None:
    """Counts on two ranks, for tetrahedra of degree 2."""
    print("| Method | Unknowns | k | Iterations | Reductions | Exchanges | kB received |\n" + "|---" * 7 + "|")
    cases = [("lobpcg", 0, 6), ("lobpcg", 1, 6), ("lobpcg", 2, 6), ("lobpcg", 1, 30)]
    cases += [(method, 1, 1) for method in ("projected-gradient", "tangent-gradient", "geodesic", "cg", "diis")]
    for method, refine, k in cases[:1] if quick else cases:
        answer, notes = run(2, [*BRICK, "--refine", str(refine), "-k", str(k), "--method", method], "messages")
        reductions, exchanges, received = max(notes)
        counts = f"{answer['iterations']} | {reductions:.0f} | {exchanges:.0f} | {received / 1e3:.0f}"
        print(f"| {method} | {answer['dofs']:,} | {k} | {counts} |")


def model() -> None:
    """One iteration of LOBPCG on 10^9 unknowns: tetrahedra of degree 2. docs/clusters.md explains the terms."""
    print("| Ranks | Unknowns a rank | Exchanges | Arithmetic, ms | Latency, ms | Volume, ms | Communication |")
    print("|---" * 7 + "|")
    for ranks in (1_000, 10_000, 100_000):
        rows, cells = UNKNOWNS / ranks, UNKNOWNS * 6 / 8
        refinements = math.floor(math.log(cells / (64 * ranks), 8))
        algebraic = math.ceil(math.log(UNKNOWNS / 8 ** (refinements + 1) / 250, COARSENING))
        exchanges = 3 + 6 * (1 + 2 * (refinements + 2**algebraic - 1))
        latency = LATENCY * (exchanges * NEIGHBOURS + 5 * 2 * math.log2(ranks))
        # A halo is two nodes deep on six faces. By the counts, an iteration moves 5.1 of them in double precision.
        volume = 5.1 * (12 * rows ** (2 / 3)) * WIDTH * 8 / BANDWIDTH
        times = np.array([SECONDS_PER_UNKNOWN * rows, latency, volume])
        cells_of_row = " | ".join(f"{1e3 * seconds:,.0f}" for seconds in times)
        print(f"| {ranks:,} | {rows:,.0f} | {exchanges} | {cells_of_row} | {times[1:].sum() / times.sum():.0%} |")


if __name__ == "__main__":
    if role := os.environ.get("RANK_ROLE"):
        be_a_rank(role)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["time", "messages", "model"])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if options.what == "time":
        timing(options.ranks, options.repeats, options.quick)
    elif options.what == "messages":
        messages(options.quick)
    else:
        model()

"""Time several settings of femgrass against the first, in interleaved rounds of resident processes.

    python studies/speed/paired.py A.npz M.npz ROUNDS TREE[:PROCESSOR[:THREADS]] ...

A tree is a checkout of any revision. The processor is own, avx2 or sse: LLVM is then told that there is no more.
"""

import os
import subprocess
import sys
import time
from statistics import median

from contenders import pretend


def serve(processor: str, *paths: str) -> None:
    """Solve once for each line that arrives, and print the seconds."""
    import scipy.sparse as sp

    import femgrass as fg

    if processor not in ("", "own"):
        pretend(processor)
    A, M = map(sp.load_npz, paths)
    for _ in sys.stdin:
        start = time.perf_counter()
        fg.eigensolve(A, M, 10, tol=1e-4)
        print(time.perf_counter() - start, flush=True)


def start(setting: str, paths: list[str]) -> subprocess.Popen[str]:
    tree, processor, threads = (*setting.split(":"), "", "")[:3]
    environment = os.environ | {"PYTHONPATH": tree} | ({"OMP_NUM_THREADS": threads} if threads else {})
    command = [sys.executable, __file__, "serve", processor, *paths]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def seconds(process: subprocess.Popen[str]) -> float:
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(A: str, M: str, rounds: str, *settings: str) -> None:
    processes = [start(setting, [A, M]) for setting in settings]
    _, *turns = ([seconds(process) for process in processes] for _ in range(int(rounds) + 1))  # The first compiles.
    for column, (setting, process) in enumerate(zip(settings, processes, strict=True)):
        process.communicate()
        own, ratio = median(turn[column] for turn in turns), median(turn[column] / turn[0] for turn in turns)
        print(f"{setting}: {own:.3g} s, {ratio:.2f} times the first")


if __name__ == "__main__":
    serve(*sys.argv[2:]) if sys.argv[1] == "serve" else main(*sys.argv[1:])

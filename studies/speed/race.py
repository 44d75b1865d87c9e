"""Run contenders on one pair of matrices, each in a process of its own, at the loosest tolerance that will do."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

ERROR = 1e-8
OPEN_MPI = "/usr/bin/mpiexec.openmpi"
PEERS = {
    "slepc-gd": "SLEPc GD + hypre",
    "slepc-lobpcg": "SLEPc LOBPCG + hypre",
    "lobpcg": "lobpcg + pyamg",
    "cholmod": "eigsh + CHOLMOD",
    "pardiso": "eigsh + PARDISO",
    "primme": "PRIMME + pyamg",
    "superlu": "eigsh + SuperLU",
    "ngsolve": "NGSolve LOBPCG",
}
# Tolerances are 10^(−rung/2). The search starts at these rungs, or where the last one in this work folder ended.
FIRST_RUNG = {
    "femgrass": 8,
    "cholmod": 5,
    "pardiso": 5,
    "superlu": 5,
    "lobpcg": 6,
    "primme": 7,
    "ngsolve": 6,
    "slepc-gd": 16,
}
PATIENCE = {10: 3, 50: 1.5}  # A peer is stopped after this many times the fastest peer's time, by k.
_START = {"ngsolve": 10}  # Seconds allowed beyond that, to start and to load; 2 for the others.


@dataclass
class Entry:
    """One contender's result. Without `seconds`, `note` says why there is none."""

    seconds: float | None = None
    tol: float = 0
    error: float = 0
    bytes: int = 0
    note: str = ""


def command(name: str) -> tuple[list[str], dict[str, str]]:
    """How to start a contender. SLEPc is Debian's, which lives under the system's Python."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("OPENBLAS_", "OMP_"))}
    if not name.startswith("slepc"):
        return [sys.executable], environment
    for package in ("petsc", "slepc"):
        for folder in Path(f"/usr/lib/{package}dir").glob("*/*-real"):
            environment.setdefault(f"{package.upper()}_DIR", str(folder))
    alone = ["unshare", "-rn", sys.executable, str(Path(__file__).with_name("loopback.py"))]
    options = "-n 2 --oversubscribe --allow-run-as-root --mca btl self,vader --mca oob_tcp_if_include lo"
    return [*alone, OPEN_MPI, *options.split(), "/usr/bin/python3"], environment | {"OMP_NUM_THREADS": "1"}


def launch(name: str, job: dict[str, Any], limit: float | None = None, **variables: str) -> dict[str, Any]:
    """What a contender's process reports; the time of its slowest rank and the memory of all."""
    start, environment = command(name)
    if OPEN_MPI in start and not Path(OPEN_MPI).exists():
        return {"note": "skipped: no Open MPI"}
    arguments = [*start, str(Path(__file__).with_name("contenders.py")), name, json.dumps(job)]
    try:
        process = subprocess.Popen(arguments, env=environment | variables, stdout=subprocess.PIPE, text=True)
        output = process.communicate(timeout=limit and limit + _START.get(name, 2))[0]
    except FileNotFoundError as error:
        return {"note": f"skipped: no {error.filename}"}
    except subprocess.TimeoutExpired:
        process.terminate()
        process.communicate()
        return {"note": f"over {limit:.0f}"}
    reports = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    if process.returncode or not reports or "note" in reports[0]:
        return reports[0] if reports else {"note": "failed"}
    return reports[0] | {"seconds": max(r["seconds"] for r in reports), "bytes": sum(r["bytes"] for r in reports)}


def tune(run: Callable[[float], dict[str, Any]], exact: Sequence[float], rung: int, known: bool) -> tuple[Entry, int]:
    """Walk to the loosest tolerance that achieves ERROR. If the rung is `known` to be that, only confirm it."""
    best, direction = None, 0
    while 0 < rung < 24:
        report = run(tol := 10 ** (-rung / 2))
        if "note" in report:
            return best or (Entry(note=report["note"]), rung)
        values = np.array(report["values"])
        error = float(abs(values / exact - 1).max()) if len(values) == len(exact) else np.inf
        if error <= ERROR:
            best = Entry(report["seconds"], tol, error, report["bytes"]), rung
        step = -1 if error <= ERROR else 1
        if step == -direction or (known and best):
            break
        rung, direction = rung + step, step
    return best or (Entry(note="never accurate enough"), rung)


def race(
    job: dict[str, Any], exact: Sequence[float], peers: Sequence[str], rungs: Path, rounds: int
) -> dict[str, Entry]:
    """The entries of femgrass and the peers. Those of femgrass and of the fastest peer are medians of further runs."""
    known = json.loads(rungs.read_text()) if rungs.exists() else {}
    entries: dict[str, Entry] = {}
    for name in ("femgrass", *peers):
        times = [entry.seconds for peer, entry in entries.items() if entry.seconds and peer != "femgrass"]
        limit = max(PATIENCE[job["k"]] * min(times), 5) if times and "question" not in job else None

        def run(tol: float, name: str = name, limit: float | None = limit) -> dict[str, Any]:
            return launch(name, job | {"tol": tol}, limit)

        entries[name], rung = tune(run, exact, known.get(name, FIRST_RUNG.get(name, 11)), name in known)
        if entries[name].seconds:
            rungs.write_text(json.dumps(known := known | {name: rung}))
    finalists = [name for name in ("femgrass", fastest(entries)) if rounds and name and entries[name].seconds]
    for name, report in in_turns({name: job | {"tol": entries[name].tol} for name in finalists}, rounds).items():
        entries[name].seconds, entries[name].bytes = report["seconds"], report["bytes"]
    return entries


def in_turns(jobs: dict[str, dict[str, Any]], rounds: int) -> dict[str, dict[str, Any]]:
    """Median seconds and bytes. The contenders take turns, so that all meet the same load on the host."""
    turns = [{name: launch(name, job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: {key: median(turn[name][key] for turn in turns) for key in ("seconds", "bytes")} for name in jobs}


def fastest(entries: dict[str, Entry]) -> Any:
    """The name of the fastest peer, or None."""
    times = {name: entry.seconds for name, entry in entries.items() if entry.seconds and name != "femgrass"}
    return min(times, key=times.__getitem__, default=None)

"""femgrass beside its peers, at a relative eigenvalue error of 1e-8. See docs/performance.md for the method.

    python studies/speed/benchmark.py [PART ...] [--quick] [--work FOLDER]

The parts are matrices, many, interior, slices, mesh, small, scaling and kernels.
The full cases need Gmsh (pip install gmsh). A peer that is not installed is reported as skipped.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cases import Case
from chart import draw
from contenders import load
from race import PEERS, Entry, fastest, in_turns, launch, race, tune

from femgrass.linalg.ldl.factor import Analysis

CASES = {
    "L-shape, degree 1": Case("lshape", 1, 0.00248),
    "Fichera, degree 1": Case("fichera", 1, 0.0347),
    "Fichera, degree 2": Case("fichera", 2, 0.068),
    "Oscillator in a ball, degree 2": Case("ball", 2, 0.06, trap=400),
}
REFINED = {"L-shape, degree 1": Case("lshape", 1, 0.02, 3), "Fichera, degree 2": Case("fichera", 2, 0.29, 2)}
SMALL = [Case("lshape", 1, h) for h in (0.056, 0.033, 0.019)]
SMALL += [Case("fichera", 1, h) for h in (0.15, 0.11)]
SMALL += [Case("interval", 1, h) for h in (1e-3, 1e-4)]
SCALING = [
    (Case("lshape", 1, 0.00784), CASES["L-shape, degree 1"]),
    (Case("fichera", 1, 0.0347), Case("fichera", 1, 0.0347, 1)),
]
INTERIOR = {  # With a value near the 300th eigenvalue, and an interval of 200 around it.
    "L-shape": (Case("lshape", 1, 0.00538), 1360, (900, 1779)),
    "Fichera": (Case("fichera", 1, 0.0495), 242, (187.65, 293.35)),
}
DEFAULT_TOL = 1e-6
QUICK = Case("lshape", 1, refine=1)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title: str, *headings: str) -> None:
    print(f"\n{title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def cell(entry: Entry) -> str:
    return f"{entry.seconds:.3g} ({entry.bytes / 1e6:.0f})" if entry.seconds else entry.note


def exact(case: Case, k: int, work: Path) -> list[float]:
    """The eigenvalues by shift-invert Lanczos at a tight tolerance."""
    if not (path := work / f"{case}-{k}-exact.json").exists():
        job = case.job(work, k) | {"tol": 1e-11}
        path.write_text(json.dumps((launch("cholmod", job).get("values")) or launch("superlu", job)["values"]))
    return json.loads(path.read_text())


def run(case: Case, k: int, peers: Sequence[str], work: Path, rounds: int, **more: Any) -> tuple[str, dict[str, Entry]]:
    job = case.job(work, k) | more
    return f"{job['unknowns']:,}", race(job, exact(case, k, work), peers, work / f"{case}-{k}-rungs.json", rounds)


def from_matrices(cases: dict[str, Case], peers: Sequence[str], work: Path, rounds: int) -> None:
    """Every contender once; then the fastest peer takes turns with femgrass as it is, by default and with AVX2."""
    table("From matrices, k = 10: seconds (peak MB)", "Case", "Unknowns", "femgrass", *map(PEERS.get, peers))
    ratios, times = [], {}
    for title, case in cases.items():
        unknowns, entries = run(case, 10, peers, work, 0)
        job, peer = case.job(work, 10), fastest(entries)
        tols = dict.fromkeys(("femgrass", "femgrass-avx2"), entries["femgrass"].tol)
        tols |= {"femgrass-default": DEFAULT_TOL, peer: entries[peer].tol}
        reports = in_turns({name: job | {"tol": tol} for name, tol in tols.items()}, rounds)
        for name in ("femgrass", peer):
            entries[name].seconds, entries[name].bytes = reports[name]["seconds"], reports[name]["bytes"]
        with TemporaryDirectory() as empty:  # As just after installing.
            reports["first"] = launch("femgrass", job | {"tol": tols["femgrass"]}, XDG_CACHE_HOME=empty)
        row(title, unknowns, *map(cell, entries.values()))
        peer = fastest(entries)  # If its median is worse than another's single run, that one counts.
        ours = (reports[name]["seconds"] for name in ("femgrass", "femgrass-default", "femgrass-avx2", "first"))
        ratios.append((title, PEERS[peer], *(f"{entries[peer].seconds / seconds:.1f}" for seconds in ours)))
        times[f"{title}\n{unknowns} unknowns"] = {PEERS.get(name, name): entry for name, entry in entries.items()}
    table("The fastest peer's time over ours", "Case", "Peer", "Ratio", "Default tol", "AVX2", "First use")
    for cells in ratios:
        row(*cells)
    draw(times, work / "performance.png")


def many(cases: dict[str, Case], peers: Sequence[str], work: Path) -> None:
    table("From matrices, k = 50: seconds (peak MB)", "Case", "Unknowns", "femgrass", *map(PEERS.get, peers), "Ratio")
    for title, case in cases.items():
        unknowns, entries = run(case, 50, peers, work, 0)
        ratio = entries[fastest(entries)].seconds / entries["femgrass"].seconds
        row(title, unknowns, *map(cell, entries.values()), f"{ratio:.1f}")


def interior(cases: dict[str, Any], work: Path, rounds: int) -> None:
    """Plain eigsh, and further rounds, are for the target alone."""
    headings = "Case", "Unknowns", "Question", "femgrass", PEERS["pardiso"], "Ratio", "eigsh", "Ratio"
    table("Inside the spectrum: seconds (peak MB)", *headings)
    for title, (case, target, interval) in cases.items():
        job = case.job(work, 10)
        analysis = Analysis(load(job["A"]), load(job["M"]))
        low, high = (analysis.factorise(end).negative for end in interval)
        for name, given, k in (("target", target, 10), ("interval", interval, high - low)):
            asked = job | {"k": k, "question": {name: given}}
            if not (path := work / f"{case}-{name}-exact.json").exists():
                tight = asked | {"tol": 1e-9}
                path.write_text(
                    json.dumps(launch("pardiso", tight).get("values") or launch("superlu", tight)["values"])
                )
            peers, rungs = ["pardiso", "eigsh"][: 1 + (name == "target")], work / f"{case}-{name}-rungs.json"
            ours, *theirs = race(
                asked, json.loads(path.read_text()), peers, rungs, rounds * (name == "target")
            ).values()
            cells = [""] * 4
            for place, peer in enumerate(theirs):
                cells[2 * place : 2 * place + 2] = (
                    cell(peer),
                    f"{peer.seconds / ours.seconds:.2f}" if peer.seconds else "",
                )
            row(title, f"{job['unknowns']:,}", f"{k} modes, {name}", cell(ours), *cells)


def slices(case: Case, ks: Sequence[int], work: Path) -> None:
    table("Very many of the lowest modes, default tol", "Unknowns", "k", "Seconds (peak MB)", "ms per mode")
    for k in ks:
        report = launch("femgrass", job := case.job(work, k) | {"tol": DEFAULT_TOL})
        entry = Entry(report["seconds"], bytes=report["bytes"])
        row(f"{job['unknowns']:,}", k, cell(entry), f"{1e3 * report['seconds'] / k:.0f}")


def from_mesh(cases: dict[str, Case], peers: Sequence[str], work: Path, rounds: int) -> None:
    """The two may split a tetrahedron differently, so each is measured against its own converged eigenvalues."""
    table("From the mesh file, k = 10: seconds", "Case", "Unknowns", "femgrass", "scikit-fem", "Fastest peer", "Ratio")
    for title, case in cases.items():
        unknowns, entries = run(case, 10, peers, work, 0)
        job = case.description(work) | {"k": 10}

        def ours(tol: float, job: dict[str, Any] = job) -> dict[str, Any]:
            return launch("femgrass-from-mesh", job | {"tol": tol})

        tol = tune(ours, ours(1e-7)["values"], 7, known=False)[0].tol
        name = fastest(entries)
        jobs = {"femgrass-from-mesh": job | {"tol": tol}, "assembly": job | {"tol": 0}}
        reports = in_turns(jobs | {name: case.job(work, 10) | {"tol": entries[name].tol}}, rounds)
        total, assembly, peer = (report["seconds"] for report in reports.values())
        times = f"{total:.3g}", f"{assembly:.3g}", f"{peer:.3g} ({PEERS[name]})"
        row(f"{title}, refined {case.refine} times", unknowns, *times, f"{(assembly + peer) / total:.1f}")


def small(cases: Sequence[Case], work: Path, rounds: int) -> None:
    table("Small problems, k = 10: ms, median of 7 calls", "Domain", "Unknowns", "femgrass", "eigsh", "Ratio")
    for case in cases:
        unknowns, entries = run(case, 10, ["eigsh"], work, rounds, repeats=7)
        ours, theirs = (entry.seconds for entry in entries.values())
        row(case.domain, unknowns, f"{1e3 * ours:.0f}", f"{1e3 * theirs:.0f}", f"{theirs / ours:.2f}")


def scaling(pairs: Sequence[tuple[Case, Case]], work: Path) -> None:
    table("Growth, k = 10, tol = 1e-4, warm", "Domain", "Unknowns", "Times the unknowns", "the time", "the memory")
    idle = launch("femgrass", QUICK.job(work, 10) | {"tol": 1e-4})["bytes"]
    for pair in pairs:
        jobs = [case.job(work, 10) | {"tol": 1e-4, "repeats": 3} for case in pair]
        (low, high), (few, many) = (launch("femgrass", job) for job in jobs), (job["unknowns"] for job in jobs)
        ratios = many / few, high["seconds"] / low["seconds"], (high["bytes"] - idle) / max(low["bytes"] - idle, 1)
        row(pair[0].domain, f"{few:,} to {many:,}", *(f"{ratio:.1f}" for ratio in ratios))


def kernels(cases: dict[str, Case], work: Path, quick: bool) -> None:
    from kernels import measure

    table("Kernels, 16 columns", "Case", "Kernel", "GB/s", "Of the stream", "All threads against one")
    for title, case in cases.items():
        job = case.job(work, 10)
        found = measure(load(job["A"]), load(job["M"]), *((1, 10**6) if quick else (7, 5 * 10**7)))
        rates = {name: kernel["bytes"] / kernel["all"] for name, kernel in found.items()}
        for name, kernel in found.items():
            traffic = f"{rates[name] / 1e9:.0f}", f"{rates[name] / rates['stream']:.0%}"
            row(title, name, *(("", "") if kernel["bytes"] == 0 else traffic), f"{kernel['one'] / kernel['all']:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", default=["matrices", "many", "interior", "slices", "mesh", "small", "scaling", "kernels"]
    )
    parser.add_argument("--quick", action="store_true", help="one tiny case, to see that all runs")
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"), help="keeps meshes and matrices")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rounds", type=int, default=5, help="turns of femgrass and the fastest peer")
    arguments = parser.parse_args()
    work, quick, peers, rounds = arguments.work, arguments.quick, arguments.peers, arguments.rounds
    work.mkdir(parents=True, exist_ok=True)
    cases = {"L-shape, degree 1": QUICK} if quick else CASES
    first_two = dict(list(cases.items())[:2])

    def among(*strongest: str) -> list[str]:
        """The long parts leave out the peers that lose at k = 10 from matrices."""
        return [name for name in strongest if name in peers] or peers

    parts = {
        "matrices": lambda: from_matrices(cases, peers, work, rounds),
        "many": lambda: many(first_two, among("pardiso", "slepc-lobpcg"), work),
        "interior": lambda: interior({"L-shape": (QUICK, 500, (400, 600))} if quick else INTERIOR, work, rounds),
        "slices": lambda: slices(
            *((QUICK, [100]) if quick else (Case("lshape", 1, 0.015), [200, 400, 800, 1600])), work
        ),
        "mesh": lambda: from_mesh(
            cases if quick else REFINED, among("slepc-gd", "slepc-lobpcg", "pardiso"), work, rounds
        ),
        "small": lambda: small([QUICK] if quick else SMALL, work, rounds),
        "scaling": lambda: scaling([(QUICK, replace(QUICK, refine=3))] if quick else SCALING, work),
        "kernels": lambda: kernels(first_two, work, quick),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for part in arguments.parts:
        parts[part]()


if __name__ == "__main__":
    main()

"""Algorithms 1, 2 and 3 need as many iterations on every mesh, with the step 1 and one multigrid cycle in each."""

import json
import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from _models import ALGORITHMS, MODELS, figure_parser, row, span
from matplotlib.figure import Figure

import femgrass as fg
from femgrass.study.start import turned_start

Run = dict[str, Any]
LIMITS = {"mesh": 0.15, "matrices": 0.30}  # By what the multigrid levels are made from.


def timed(solve: Any, **options: Any) -> tuple[Run, np.ndarray]:
    """What one solve did, and where it started."""
    ticks, start = [], []

    def tick(progress: fg.Progress) -> None:
        if not start:
            start.append(progress.vectors)
        ticks.append(time.process_time())

    result = solve(step=1, callback=tick, **options)
    assert result.converged
    return {
        "method": result.method,
        "iterations": result.iterations,
        "rate": result.rate,
        "iteration_seconds": np.median(np.diff(ticks)),
        "excess": result.history[0].energy / result.energy - 1,
        "residuals": [record.residual for record in result.history],
    }, start[0]


def measure(problem: fg.Problem, k: int, methods: tuple[str, ...]) -> Iterator[Run]:
    """All runs on one mesh begin at one turned start. The largest bare matrices get Algorithm 1 only."""
    start = turned_start
    for source in LIMITS:
        solve = problem.solve if source == "mesh" else partial(fg.eigensolve, *problem.matrices())
        for method in methods if source == "mesh" or problem.dofs < 300_000 else methods[:1]:
            run, start = timed(solve, k=k, method=method, x0=start)
            yield run | {"source": source, "dofs": problem.dofs}


def collect(levels: int, methods: tuple[str, ...], records: Path | None) -> list[Run]:
    """The runs, small meshes first. Those that the file of records holds are not repeated."""
    runs = json.loads(records.read_text()) if records and records.exists() else []
    for level, (name, model), degree in product(range(levels), MODELS.items(), (1, 2)):
        key = {"model": name, "degree": degree, "level": level}
        if level < len(model.sizes) and not select(runs, **key):
            runs += [run | key for run in measure(model.build(model.sizes[level], degree), model.k, methods)]
            if records:
                records.write_text(json.dumps(runs))
    return runs


def select(runs: list[Run], **wanted: object) -> list[Run]:
    return [run for run in runs if wanted.items() <= run.items()]


def report(runs: list[Run]) -> None:
    """Ranges over the meshes and the algorithms; and mesh by mesh, the CPU nanoseconds per unknown and iteration."""
    row("Problem", "Degree", "Levels from", "Unknowns", "Iterations", "Spread", "Rate", "Start", "Cost")
    missed = []
    for (source, limit), name, degree in product(LIMITS.items(), MODELS, (1, 2)):
        series = select(runs, source=source, model=name, degree=degree)
        dofs, counts, rates, excess = ([run[key] for run in series] for key in ("dofs", "iterations", "rate", "excess"))
        spread = max(counts) / min(counts) - 1
        figures = span(dofs, ","), span(counts), f"{spread:.0%}", span(rates, ".3f"), span(excess, ".3f")
        costs = [f"{1e9 * run['iteration_seconds'] / run['dofs']:.0f}" for run in select(series, method=ALGORITHMS[0])]
        row(name, degree, source, *figures, ", ".join(costs))
        if spread > limit or (source == "mesh" and np.ptp(rates) > 0.03):
            missed.append((name, degree, source))
    assert not missed, missed


def draw(runs: list[Run], path: Path) -> None:
    figure = Figure((12, 3.9), layout="constrained")
    histories, counts, costs = figure.subplots(1, 3)
    first = select(runs, method=ALGORITHMS[0])
    for index, run in enumerate(select(first, model="L-shape", degree=1, source="mesh")):
        style = {"marker": "o", "markersize": 5, "markevery": (index, 5), "color": f"{0.7 - 0.17 * index:.2f}"}
        histories.semilogy(run["residuals"], linewidth=1, label=f"{run['dofs']:,}", **style)
    histories.set(title="The same convergence on every mesh", xlabel="iteration", ylabel="residual, L-shape")
    histories.legend(title="unknowns", frameon=False)
    for (colour, name), degree, source in product(enumerate(MODELS), (1, 2), LIMITS):
        series = select(first, model=name, degree=degree, source=source)
        style = {"color": f"C{colour}", "marker": " os"[degree], "markersize": 4, "linewidth": 1}
        style |= {"label": name if degree == 1 else None} if source == "mesh" else {"ls": ":", "fillstyle": "none"}
        for axes, key in ((counts, "iterations"), (costs, "iteration_seconds")):
            axes.semilogx([run["dofs"] for run in series], [run[key] for run in series], **style)
    counts.set(title="Iterations to a residual of 10⁻⁶", xlabel="unknowns", ylim=(0, 45))
    counts.legend(title="● degree 1    ■ degree 2\ndotted: from the matrices alone", ncols=2, frameon=False)
    costs.set(title="CPU seconds per iteration", xlabel="unknowns", yscale="log")
    costs.plot([1e4, 1e6], [5e-4, 5e-2], "k--", linewidth=1, label="proportional to the unknowns")
    costs.legend(handles=costs.lines[-1:], frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    flags = figure_parser(__doc__)
    flags.add_argument("--records", type=Path, help="a JSON file that keeps every run, and resumes the study")
    arguments = flags.parse_args()
    levels, methods = (2, ALGORITHMS[:1]) if arguments.quick else (5, ALGORITHMS)
    runs = collect(levels, methods, arguments.records)
    if arguments.figure:
        draw(runs, arguments.figure)
    report(runs)

"""The paper's experiment: cinchonidine in the LDA on four meshes, by Algorithm 1 alone and with DIIS.

    python studies/molecules/cinchonidine.py [--xyz FILE] [--figure cinchonidine.png]

Each run has a process of its own, so that its peak memory is its own. Times are CPU seconds of that process, summed
over its threads; they include the start, the forces and the search for empty orbitals.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import femgrass as fg

ACCURACIES = (1e-2, 1e-3, 3e-4, 1e-4)
METHODS = {"projected-gradient": "Algorithm 1", "diis": "DIIS"}
TOL = 2e-4  # the default on the finest mesh


class Run(NamedTuple):
    method: str
    accuracy: float
    dofs: int
    energy: float
    residuals: list[float]
    seconds: float
    gigabytes: float


def run(xyz: Path, method: str, accuracy: float) -> Run:
    start = time.process_time()
    state = fg.load_molecule(xyz).solve(accuracy=accuracy, method=method, tol=TOL)
    seconds = time.process_time() - start
    if not (state.converged and state.lowest_occupied):
        raise RuntimeError(f"{method} at {accuracy:g}: {state.warnings}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(method, accuracy, state.dofs, state.energy, [row.residual for row in state.history], seconds, peak / 1e9)


def draw(runs: list[Run], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(2, 2)
    panels[0, 1].sharex(panels[0, 0])
    panels[0, 1].sharey(panels[0, 0])
    for history, style, (method, name) in zip(panels[0], ("o--k", "s-k"), METHODS.items(), strict=True):
        own = [each for each in runs if each.method == method]
        for each in own:
            history.semilogy(each.residuals, ".-", label=f"{each.dofs:,} unknowns")
        history.set(title=name, xlabel="iteration", ylabel="largest residual")
        history.legend(frameon=False)
        thousands = [each.dofs / 1000 for each in own]
        panels[1, 0].plot(thousands, [each.gigabytes for each in own], style, label=name)
        panels[1, 1].plot(thousands, [each.seconds for each in own], style, label=name)
    for panel, label in zip(panels[1], ("peak memory, GB", "CPU time, s"), strict=True):
        panel.set(xlabel="thousands of unknowns for each orbital", ylabel=label, xlim=(0, None), ylim=(0, None))
        panel.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--xyz", type=Path, default=Path(__file__).with_name("cinchonidine.xyz"))
    parser.add_argument("--figure", type=Path, default=Path("cinchonidine.png"))
    arguments, runs = parser.parse_args(), []
    print("| Accuracy | Unknowns | Method | Energy | Iterations | CPU s | GB |\n|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for accuracy in ACCURACIES:
            for method, name in METHODS.items():
                runs.append(each := pool.submit(run, arguments.xyz, method, accuracy).result())
                cells = f"{each.energy:.5f} | {len(each.residuals) - 1} | {each.seconds:.0f} | {each.gigabytes:.1f}"
                print(f"| {accuracy:.0e} | {each.dofs:,} | {name} | {cells} |", flush=True)
    draw(runs, arguments.figure)


if __name__ == "__main__":
    main()

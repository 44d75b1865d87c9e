"""DIIS against plain descent, from the same start: iterations, CPU time and memory."""

import time
import tracemalloc

from _models import MODELS, parser, row

import femgrass as fg
from femgrass.study.start import turned_start


def measure(problem: fg.Problem, k: int, method: str, memory: bool) -> tuple[int, float, float, float]:
    """The iterations; CPU seconds in them and in the whole solve; and the peak of NumPy's memory in them, in MB."""
    ticks, peaks = [time.process_time()], []

    def tick(_: fg.Progress) -> None:
        ticks.append(time.process_time())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.reset_peak()

    if memory:  # Tracing doubles the time on small meshes.
        tracemalloc.start()
    result = problem.solve(k, method=method, x0=turned_start, callback=tick)
    tracemalloc.stop()
    assert result.converged
    return result.iterations, ticks[-1] - ticks[1], time.process_time() - ticks[0], max(peaks[1:]) / 1e6


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    row("Problem", "Unknowns", "Iterations", "Their seconds", "Whole solve", *["MB"] * (not quick))
    for name, model in MODELS.items():
        problem = model.build(model.sizes[0 if quick else -2], 2)
        if not quick:
            model.build(model.sizes[1], 2).solve(model.k, method="diis")  # Compiles the kernels.
        plain, fast = (measure(problem, model.k, method, not quick) for method in ("projected-gradient", "diis"))
        pairs = zip(plain, fast, ("d", ".1f", ".1f", ".0f")[: 4 - quick], strict=False)
        row(name, f"{problem.dofs:,}", *(f"{before:{form}} → {after:{form}}" for before, after, form in pairs))
        assert fast[0] <= plain[0] / 2

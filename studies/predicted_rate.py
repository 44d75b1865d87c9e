"""Algorithms 1, 2 and 3 share the rate that the preconditioned Hessian predicts, at any fixed step."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from _models import ALGORITHMS, MODELS, figure_parser, lshape, row
from matplotlib.figure import Figure

import femgrass as fg
from femgrass.study.start import turned_start


def by_problem(level: int, degrees: tuple[int, ...]) -> None:
    """With the default step."""
    row("Problem", "Degree", "Unknowns", "γ", "Γ", "Best step", "Best rate", "Predicted", "1", "2", "3")
    for (name, model), degree in product(MODELS.items(), degrees):
        problem = model.build(model.sizes[level], degree)
        theory = fg.predict_rate(problem, k=model.k)
        rates = [problem.solve(model.k, method=method, x0=turned_start).rate for method in ALGORITHMS]
        figures = theory.ellipticity, theory.continuity, theory.best_step, theory.best_rate, theory.rate, *rates
        row(name, degree, f"{problem.dofs:,}", *(f"{figure:.3f}" for figure in figures))
        assert np.allclose(rates, theory.rate, rtol=0, atol=0.02)


def by_step(problem: fg.Problem, count: int, path: Path | None) -> None:
    """From short steps to nearly 2/Γ, where the iteration stops contracting."""
    theory = fg.predict_rate(problem, k=3)
    ends = np.array([[theory.ellipticity], [theory.continuity]])

    def predicted(steps: np.ndarray) -> np.ndarray:
        return abs(1 - steps * ends).max(axis=0)

    steps = np.linspace(0.5, 1.9, count) / theory.continuity
    solve = partial(problem.solve, 3, tol=1e-11)  # Past the best step rough errors rule, and the start has few.
    rates = np.array(
        [[solve(method=method, step=step, x0=turned_start).rate for step in steps] for method in ALGORITHMS]
    )
    miss = abs(rates - predicted(steps)).max()
    print(f"\nOver steps from {steps[0]:.1f} to {steps[-1]:.1f} the rates are within {miss:.3f} of the prediction.")
    if path:
        figure = Figure((5.6, 3.6), layout="constrained")
        axes, line = figure.subplots(), np.linspace(0, 2 / theory.continuity, 400)
        axes.plot(line, predicted(line), "k", linewidth=1, label="predicted")
        for index, observed in enumerate(rates):
            style = {"markersize": 11 - 3.5 * index, "fillstyle": "none", "label": f"Algorithm {index + 1}"}
            axes.plot(steps, observed, "osD"[index], **style)
        axes.set(xlabel="step α", ylabel="rate", title=f"L-shape, k = 3, {problem.dofs:,} unknowns")
        axes.legend(frameon=False, loc="lower left")
        figure.savefig(path, dpi=110)
    assert miss < 0.02


if __name__ == "__main__":
    arguments = figure_parser(__doc__).parse_args()
    by_problem(*((0, (1,)) if arguments.quick else (1, (1, 2))))
    by_step(lshape(18 if arguments.quick else 36, 2), 3 if arguments.quick else 11, arguments.figure)

"""On every mesh the residual measures the error of the subspace, and the energy's error goes with its square."""

from pathlib import Path
from typing import Any

import numpy as np
from _models import MODELS, figure_parser, row, span
from matplotlib.figure import Figure

import femgrass as fg
from femgrass.study.start import turned_start


def measures(problem: fg.Problem, k: int) -> list[np.ndarray]:
    """‖(I − D)Φ‖ in the energy norm, the reported residual and J(Φ) − J(Ψ) of each iterate, all relative.

    Smooth errors have the least residual and rough ones the greatest, so there is a run from a start of each kind.
    """
    A, M = problem.matrices()
    exact = problem.solve(k, tol=1e-9)
    Psi, MPsi = exact.vectors, M @ exact.vectors

    def errors(X: np.ndarray) -> np.ndarray:
        E = X - Psi @ (MPsi.T @ X)
        return np.sqrt(np.sum(E * (A @ E), axis=0) / exact.eigenvalues)

    def follow(**options: Any) -> np.ndarray:
        records = []

        def record(progress: fg.Progress) -> None:
            records.append((errors(progress.vectors).max(), progress.residual, progress.energy / exact.energy - 1))

        problem.solve(k, method="projected-gradient", callback=record, **options)
        return np.transpose(records)

    noise = np.random.default_rng(0).normal(size=Psi.shape)
    return [follow(tol=1e-5, x0=turned_start), follow(tol=1e-3, x0=Psi + 0.1 * noise / errors(noise))]


def draw(series: dict[str, list[list[np.ndarray]]], path: Path) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    ratios, energies = figure.subplots(1, 2)
    for colour, (name, meshes) in enumerate(series.items()):
        for level, runs in enumerate(meshes):
            for (error, residual, excess), line in zip(runs, "-:", strict=True):
                label = name if (level, line) == (0, "-") else None
                ratios.semilogx(error, residual / error, f"C{colour}{line}", linewidth=1, label=label)
                energies.loglog(error, excess, f"C{colour}.", markersize=3)
    energies.loglog([1e-4, 1e-1], [1e-7, 1e-1], "k--", linewidth=1, label="slope 2")
    ratios.set(title="Residual ÷ error, mesh by mesh", xlabel="error of the subspace", ylim=(0, 1.1))
    energies.set(title="Error of the energy", xlabel="error of the subspace")
    ratios.legend(title="dotted: from a rough start", frameon=False, ncols=2, loc="lower left", fontsize="small")
    energies.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    arguments = figure_parser(__doc__).parse_args()
    row("Problem", "Unknowns", "Residual ÷ error, smooth start", "Rough start", "Slope")
    series = {}
    for name, model in MODELS.items():
        problems = [model.build(size, 2) for size in model.sizes[: 1 if arguments.quick else -1]]
        series[name] = [measures(problem, model.k) for problem in problems]
        smooth, rough = (np.hstack(runs) for runs in zip(*series[name], strict=True))
        ratios = [residual / error for error, residual, _ in (smooth, rough)]
        slopes = [np.polyfit(np.log(error), np.log(excess), 1)[0] for (error, _, excess), _ in series[name]]
        dofs = span((problem.dofs for problem in problems), ",")
        row(name, dofs, *(span(values, ".2f") for values in ratios), span(slopes, ".3f"))
        assert all(values.min() > 0.25 and values.max() < 1.05 for values in ratios)  # γ is about 0.3, and Γ about 1.
        assert np.allclose(slopes, 2, rtol=0, atol=0.1)
    if arguments.figure:
        draw(series, arguments.figure)

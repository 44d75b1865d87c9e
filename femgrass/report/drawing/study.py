"""A refinement study in six panels: what the solver did above, and what it found below."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from femgrass.report.convergence import by_method
from femgrass.report.drawing.figure import Picture
from femgrass.study.refinement import Run, Study, finest

_MOST_MODES = 8
_MARKERS = "osD^v<"


def draw_study(study: Study) -> Figure:
    """Iterations, rate and time; then the residual histories, and the eigenvalues' errors and orders."""
    figure = Picture((11.5, 6.6))
    iterations, rates, times, histories, errors, orders = figure.subplots(2, 3).ravel()
    series, best = by_method(study), finest(study)
    for number, (method, runs) in enumerate(series.items()):
        # Algorithms 1 to 3 nearly coincide, so the markers nest.
        style = {
            "marker": _MARKERS[number],
            "markersize": max(11 - 3 * number, 4),
            "fillstyle": "none",
            "label": method,
        }
        for axes, quantity in ((iterations, "iterations"), (rates, "rate"), (times, "seconds")):
            axes.plot([run.dofs for run in runs], [getattr(run, quantity) for run in runs], linewidth=1.2, **style)
    iterations.set(title="Iterations", ylim=(0, 1.25 * max(1, *(run.iterations for run in study.runs))))
    iterations.yaxis.set_major_locator(MaxNLocator(integer=True))
    iterations.legend()
    rates.set(title="Rate: residual factor per iteration", ylim=(0, 1.05))
    times.set(title="Seconds per solve", yscale="log")

    runs = series[best.method][: best.level + 1]
    _histories(histories, runs)
    _eigenvalues(errors, orders, runs)
    for axes in (iterations, rates, times, errors, orders):
        axes.set(xscale="log", xlabel="unknowns", xlim=(study.runs[0].dofs / 1.5, study.runs[-1].dofs * 1.5))
        axes.tick_params(axis="x", which="minor", labelbottom=study.runs[-1].dofs < 5 * study.runs[0].dofs)
    for axes in figure.axes:
        axes.grid(color="0.92")
    return figure


def _histories(axes: Any, runs: list[Run]) -> None:
    for run, colour in zip(runs, colormaps["viridis"](np.linspace(0.85, 0, len(runs))), strict=True):
        axes.semilogy(np.maximum(run.residual_history, 1e-17), color=colour, label=f"{run.dofs:,}")
    axes.set(title=f"Residual of {runs[0].method}", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(title="unknowns")


def _eigenvalues(errors: Any, orders: Any, runs: list[Run]) -> None:
    errors.set(title="Eigenvalue − extrapolated limit", yscale="log")
    orders.set(title="Observed order in h")
    modes = np.flatnonzero(np.isfinite(runs[-1].orders))[:_MOST_MODES]
    if not len(modes):
        for axes in (errors, orders):
            note = "needs three levels" if len(runs) < 3 else "the levels show no order"
            axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", color="0.4")
        return
    dofs = [run.dofs for run in runs]
    for mode in modes:
        label = f"$\\lambda_{{{mode + 1}}}$"
        errors.plot(dofs, [abs(run.eigenvalues[mode] - runs[-1].limits[mode]) for run in runs], ".-", label=label)
        orders.plot(dofs, [run.orders[mode] for run in runs], "o-", markersize=4, label=label)
    orders.set_ylim(0, 1.25 * orders.dataLim.y1)
    orders.legend(ncols=2, loc="lower left")

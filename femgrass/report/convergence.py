"""A refinement study as tables."""

from femgrass.report.solution import common_format, supported
from femgrass.report.text import print_table, say, shown
from femgrass.study.refinement import Run, Study, finest


def print_study(study: Study) -> None:
    """The cost of each run, method by method; then each eigenvalue, level by level."""
    series = by_method(study)
    headings = ["method", "level", "unknowns", "iterations", "rate", "seconds", "ms/iteration", ""]
    print_table(headings, (_cost(run) for runs in series.values() for run in runs), left=(0, 7))
    say()

    best = finest(study)
    runs, spec = series[best.method][: best.level + 1], common_format(best.eigenvalues, 10)
    columns = {"mode": [str(mode + 1) for mode in range(len(best.eigenvalues))]}
    columns |= {f"level {run.level}": supported(run.eigenvalues, run.eigenvalue_errors, spec) for run in runs[-3:]}
    if len(runs) >= 3:
        columns["order"] = [shown(order, ".2f") for order in best.orders]
        columns["limit"] = supported(best.limits, best.eigenvalue_errors, spec)
    print_table(list(columns), zip(*columns.values(), strict=True))
    if len(runs) < 3:
        say()
        say("The observed orders and the extrapolated limits need three levels.")


def by_method(study: Study) -> dict[str, list[Run]]:
    """Each method's runs, coarsest first."""
    series: dict[str, list[Run]] = {}
    for run in study.runs:
        series.setdefault(run.method, []).append(run)
    return series


def _cost(run: Run) -> list[str]:
    return [
        run.method,
        str(run.level),
        f"{run.dofs:,}",
        str(run.iterations),
        shown(run.rate, ".3f"),
        f"{run.seconds:.2f}",
        shown(1e3 * run.iteration_seconds, ".1f"),
        "" if run.converged else str(run.status),
    ]

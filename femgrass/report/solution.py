"""A result as a table and as JSON."""

import decimal
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femgrass.fem.modes import Modes
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.report.mesh import cell_count
from femgrass.report.text import counted, print_table, say, shown

ROUNDING = 1e-9
"""An eigenvalue below this share of the largest is shown as a zero is, without digits of its own."""

_OPTIONAL = ("eigenvalue_errors", "step", "verified", "verification", "error_estimates", "lower_bounds", "upper_bounds")
_VERIFICATIONS = {"inertia": "an inertia count", "deflated-search": "a deflated search"}


def solution_summary(result: Result) -> dict[str, Any]:
    """The content of the JSON. What was not asked for is left out."""
    always = ("eigenvalues", "converged", "status", "method", "iterations", "rate", "residuals")
    names = [*always, *(name for name in ("indices", *_OPTIONAL) if getattr(result, name) is not None)]
    content = {name: getattr(result, name) for name in names} | {"dofs": len(result.vectors)}
    if isinstance(result, Modes) and result.levels:
        content["levels"] = [level._asdict() for level in result.levels]
    return content


def print_solution(
    result: Result,
    source: str,
    seconds: float,
    *,
    resumed: bool,
    size: str | None = None,
    header: Sequence[str] = (),
    more: Mapping[str, Sequence[str] | None] | None = None,
) -> None:
    """What was solved, a row for each mode, and how the run ended. `size` is for a result that holds only a part."""
    space = f"{cell_count(result.mesh)} of degree {result.degree}, " if isinstance(result, Modes) else ""
    say(f"{source}: {size or space + counted(len(result.vectors), 'unknown')}")
    for line in (*header, ""):
        say(line)
    merged = dict.fromkeys(["mode", *(more or ())]) | mode_columns(result) | dict(more or {})
    columns = {heading: entries for heading, entries in merged.items() if entries is not None}
    if len(result.eigenvalues):
        print_table(list(columns), zip(*columns.values(), strict=True))
    else:
        say("no modes")
    say()
    origin = " from the checkpoint" * resumed
    if isinstance(result, Modes) and len(result.levels) > 1:
        origin = f" on the last of {len(result.levels)} meshes" + ", resumed" * resumed
    say(f"{outcome(result)}{origin}, {seconds:.2f} s")
    if result.verified:
        say(f"verified by {_VERIFICATIONS[str(result.verification)]}: no eigenvalue below the last was missed")
    elif result.verified is not None:
        say("NOT VERIFIED: an eigenvalue may have been missed")


def outcome(result: Result) -> str:
    """As in "lobpcg: converged in 4 iterations"."""
    verdict = "converged in" if result.converged else f"NOT CONVERGED ({result.status}) after"
    return f"{result.method}: {verdict} {counted(result.iterations, 'iteration')}"


def mode_columns(result: Result) -> dict[str, list[str]]:
    spec = common_format(result.eigenvalues, 10 if result.error_estimates is None else 12)
    columns = {
        "mode": [str(number + 1) for number in range(len(result.eigenvalues))],
        "eigenvalue": supported(result.eigenvalues, result.eigenvalue_errors, spec),
    }
    if result.indices is not None and (result.indices != np.arange(len(result.indices))).any():
        columns["place in spectrum"] = [str(index + 1) for index in result.indices]
    if result.error_estimates is not None:
        columns["estimated error"] = [shown(value, ".1e") for value in result.error_estimates]
    if result.lower_bounds is not None and result.upper_bounds is not None:
        columns["lower bound"] = [_rounded(value, spec, decimal.ROUND_FLOOR) for value in result.lower_bounds]
        columns["upper bound"] = [_rounded(value, spec, decimal.ROUND_CEILING) for value in result.upper_bounds]
    return columns | {"residual": [shown(value, ".1e") for value in result.residuals]}


def common_format(values: Array, digits: int) -> str:
    """One format for a column: fixed decimals where they suit all values but the zeros, else exponents."""
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    if 1e-2 <= largest < 1e7 and ((sizes > 1e-3 * largest) | (sizes < ROUNDING * largest)).all():
        return f"z.{digits - 1 - int(np.floor(np.log10(largest)))}f"
    return f".{digits - 1}e"


def supported(values: Array, errors: Array | None, spec: str) -> list[str]:
    """The values in a `common_format`, each ending at the last digit that its error leaves right to within one."""
    texts = [shown(value, spec) for value in values]
    for row, (value, error) in enumerate(zip(values, () if errors is None else errors, strict=False)):
        if not (error > 0 and np.isfinite(value)):
            continue
        if not error < np.nanmax(abs(values)):
            texts[row] = "0" if error < 1e-9 else "-"
            continue
        last, decimals = int(np.ceil(np.log10(error))), int(spec.split(".")[1][:-1])
        first = int(np.floor(np.log10(abs(value)))) if value else last - 1
        if spec.endswith("f") and last <= 0:  # Spaces keep the points in line.
            texts[row] = shown(value, f"z.{min(decimals, -last)}f").ljust(len(texts[row]))
        else:
            texts[row] = "0" if first < last else shown(value, f".{min(decimals, first - last)}e")
    return texts


def _rounded(bound: float, spec: str, direction: str) -> str:
    """A printed bound is rounded outwards, so that it is still a bound."""
    if not np.isfinite(bound):
        return "-"
    with decimal.localcontext(rounding=direction):
        return format(float(format(decimal.Decimal(float(bound)), spec)), spec)

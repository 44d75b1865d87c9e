"""Adaptive refinement and bounds against known eigenvalues.

    python studies/accuracy.py [corners] [survey] [--quick] [--figure accuracy.png]

`corners` runs the domains with re-entrant corners. `survey` compares estimates with true errors on other problems than
the safety factor was chosen on. Times are CPU seconds, summed over threads. The exit status is 1 if a run misses its
accuracy, an estimate is off by more than a factor 5, or a bound fails.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import jn_zeros, mathieu_a, mathieu_b

import femgrass as fg

MESHES = Path(__file__).parents[1] / "meshes"

# Published values; λ₁ is that of Jones, Adv. Comput. Math. 43 (2017) 1325.
LSHAPE = [9.639723844022, 15.197251926454, 19.739208802179, 29.521481114145, 31.912635957138, 41.474509890215]
# Driscoll, SIAM Review 39 (1997) 1.
DRUMS = [2.5379439998, 3.65550971352, 5.17555935622, 6.53755744376, 7.24807786256, 9.2092949984]
SLIT = [8.3713297112]  # Published.
FICHERA = [10.5320542]  # ±1e-7; computed for this project by an independent high-order method.

CORNERS = {
    "lshape": (LSHAPE, 1e-8),
    "slit": (SLIT, 1e-8),
    "drum1": (DRUMS, 1e-8),
    "drum2": (DRUMS, 1e-8),
    "fichera": (FICHERA, 1e-4),
}
ROUNDING = 1e-13  # Smaller errors are chance, of either sign, so no estimate is compared with them.
SURVEY_ACCURACIES = {1: {1: 1e-5, 2: 1e-8, 6: 1e-10}, 2: {1: 3e-3, 2: 1e-5, 3: 1e-7}, 3: {2: 2e-3}}


class Case(NamedTuple):
    name: str
    mesh: fg.Mesh
    exact: Any
    physics: dict[str, Any]


class Outcome(NamedTuple):
    """The largest true error, and the range over the modes of estimate / true error."""

    error: float
    low: float
    high: float
    passed: bool


def judge(result: Any, exact: Any, accuracy: float) -> Outcome:
    errors = abs(result.eigenvalues / exact - 1)
    ratios = (result.error_estimates / errors)[errors > ROUNDING]
    passed = result.converged and errors.max() <= accuracy and 1 / 5 <= ratios.min() <= ratios.max() <= 5
    return Outcome(errors.max(), ratios.min(), ratios.max(), bool(passed))


def history(result: Any, exact: Any) -> np.ndarray:
    """Rows of unknowns, largest true error and largest estimate, one column for each mesh."""
    rows = [(at.dofs, abs(at.eigenvalues / exact - 1).max(), at.error_estimates.max()) for at in result.levels]
    return np.array(rows).T


def corners(quick: bool, figure: Path | None) -> bool:
    print("| Domain | k | Accuracy | Unknowns | True error | Estimate / error | Rate | Time | Bounds on λ₁ |")
    print("|---" * 9 + "|")
    passed, histories = True, {}
    for name, (exact, accuracy) in CORNERS.items():
        problem = fg.Problem(MESHES / f"{name}.msh", degree=2)
        accuracy = max(accuracy**0.5, 3e-5) if quick else accuracy
        start = time.process_time()
        result = problem.solve(len(exact), accuracy=accuracy)
        seconds = time.process_time() - start
        outcome, histories[name] = judge(result, exact, accuracy), history(result, exact)
        dofs, errors, _ = histories[name]
        late = dofs >= min(dofs[-1] / 10, dofs[-2])
        rate = np.polyfit(np.log(dofs[late]), np.log(errors[late]), 1)[0]
        bounded = problem.refined(0 if quick else 4 - problem.mesh.dimension).solve(len(exact), bounds=True)
        enclosed = ((bounded.lower_bounds <= exact) & (exact <= bounded.upper_bounds)).all()
        passed &= outcome.passed and bool(enclosed)
        print(
            f"| {name} | {len(exact)} | {accuracy:.0e} | {dofs[-1]:,.0f} | {outcome.error:.1e} | {outcome.low:.1f} to "
            f"{outcome.high:.1f} | {rate:.2f} | {seconds:.0f} s | {np.floor(bounded.lower_bounds[0] * 1e4) / 1e4:.4f}, "
            f"{np.ceil(bounded.upper_bounds[0] * 1e4) / 1e4:.4f} |",
            flush=True,
        )
    if figure is not None:
        draw(histories, figure)
    return passed


def draw(histories: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    panels = figure.subplots(1, len(histories), sharey=True)
    for panel, (name, (dofs, errors, estimates)) in zip(panels, histories.items(), strict=True):
        slope, label = (-4 / 3, "$N^{-4/3}$") if name == "fichera" else (-2, "$N^{-2}$")
        panel.loglog(dofs, errors, "o-", markersize=3, label="true error")
        panel.loglog(dofs, estimates, "--", label="estimate")
        panel.loglog(dofs, errors[-1] / 4 * (dofs / dofs[-1]) ** slope, ":k", label=label)
        panel.set(title=name, xlabel="unknowns $N$")
        panel.xaxis.set_minor_formatter("")
        panel.legend(frameon=False, loc="lower left", fontsize=8, handlelength=1.5)
    panels[0].set(ylabel="largest relative error")
    figure.savefig(path, dpi=110)


def sums(*spectra: Any) -> np.ndarray:
    """The three lowest eigenvalues of a separable problem."""
    return np.sort(reduce(np.add.outer, spectra).ravel())[:3]


def roots(function: Callable[[Any], Any], end: float) -> np.ndarray:
    x = np.linspace(1e-3, end, 2000)
    return np.array([brentq(function, x[i], x[i + 1], xtol=1e-14) for i in np.flatnonzero(np.diff(function(x) > 0))])


def mapped(mesh: fg.Mesh, function: Callable[..., Any]) -> fg.Mesh:
    return replace(mesh, points=np.column_stack(function(*mesh.points.T)))


def cases() -> Iterator[Case]:
    n, pi = np.arange(1, 4), np.pi
    line, square, cube = (fg.box([(0, 1)] * dimension, 4) for dimension in (1, 2, 3))
    fixed, free = (pi * n) ** 2, (pi * (n - 1)) ** 2
    euler = 1 / 4 + (pi * n / np.log(2)) ** 2
    yield Case("string of varying density", line, euler, {"density": "1/(1+x)^2"})
    yield Case("rod of varying stiffness", line, euler, {"diffusion": "(1+x)^2"})
    yield Case("Pöschl-Teller well", fg.box((-30, 30), 20), [-9, -4, -1], {"potential": "-12/cosh(x)^2"})
    mathieu = np.array([mathieu_a(0, 3), mathieu_b(2, 3), mathieu_a(2, 3)])
    yield Case("Mathieu, periodic", fg.box((0, pi), 5), mathieu, {"potential": "6*cos(2*x)", "periodic": "x"})

    triangle = fg.Mesh("triangle", np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]]), np.array([[0, 1, 2]], np.int32))
    yield Case("equilateral triangle", fg.Problem(triangle, refine=2).mesh, 16 * pi**2 / 9 * np.array([3, 7, 7]), {})
    yield Case("cells stretched 8 : 1", fg.box([(0, 1)] * 2, [3, 24]), sums(fixed, fixed), {})
    sheared = mapped(square, lambda x, y: (x + y, y))
    yield Case("full diffusion matrix", sheared, sums(fixed, fixed), {"diffusion": [[2, 1], [1, 1]]})
    folded = mapped(square, lambda x, y: (np.minimum(x, 0.5), y, np.maximum(x, 0.5)))
    yield Case("folded sheet in space", folded, sums(fixed, fixed), {})
    half = fg.box([(-1, 1), (0, 1)], [6, 3])
    yield Case("Dirichlet meets Neumann", half, SLIT, {"neumann": lambda x: (x[0] < 0) & (x[1] == 0)})
    layers = roots(lambda w: np.cos(w / 2) * np.sin(w / 200) + 100 * np.sin(w / 2) * np.cos(w / 200), 8)[:1] ** 2
    yield Case("layers, 1 : 10⁴", square, layers, {"diffusion": "where(x<0.5, 1, 1e4)", "neumann": "top,bottom"})
    across = np.append(
        -(roots(lambda w: w * np.tanh(w) - 5, 9) ** 2), roots(lambda w: w * np.sin(w) + 5 * np.cos(w), 9) ** 2
    )
    yield Case("negative Robin", square, sums(across, fixed), {"robin": {"right": -5}, "neumann": "left"})
    yield Case("plate of varying stiffness", square, euler[:1], {"diffusion": "(1+x)^2", "neumann": "top,bottom"})
    yield Case("hydrogen in the plane", fg.box([(-6, 6)] * 2, 6), [-4], {"potential": "-2/r"})
    flux = {"vector_potential": [1.0, 0.0], "periodic": "x"}
    yield Case("flux through a tube", square, sums((2 * pi * (n - 2) - 1) ** 2, fixed), flux)

    yield Case("cube, one face fixed", cube, sums((pi * (n - 0.5)) ** 2, free, free), {"dirichlet": "left"})
    bloch = {"periodic": "all", "bloch": [3, 2, 1]}
    yield Case("Bloch waves in a cube", cube, sums(*((2 * pi * (n - 2) + k) ** 2 for k in (3, 2, 1)))[:2], bloch)
    yield Case("hydrogen", fg.box([(-10, 10)] * 3, 4), [-1], {"potential": "-2/r"})


def survey(quick: bool) -> bool:
    print("| Problem | Degree | Accuracy | Unknowns | True error | Estimate / error |")
    print("|---" * 6 + "|")
    disk = Case("curved disk", fg.load_mesh(MESHES / "disk.msh"), [jn_zeros(m, 1)[0] ** 2 for m in (0, 1, 1)], {})
    runs = [(case, *run) for case in cases() for run in SURVEY_ACCURACIES[case.mesh.dimension].items()]
    outcomes = []
    for case, degree, accuracy in runs[::9] if quick else [*runs, (disk, 1, 1e-3), (disk, 2, 1e-5)]:
        result = fg.Problem(case.mesh, degree=degree, **case.physics).solve(len(case.exact), accuracy=accuracy)
        outcomes.append(outcome := judge(result, case.exact, accuracy))
        print(
            f"| {case.name} | {degree} | {accuracy:.0e} | {len(result.vectors):,} | {outcome.error:.1e} | "
            f"{outcome.low:.1f} to {outcome.high:.1f} |{'' if outcome.passed else ' failed'}",
            flush=True,
        )
    _, low, high, passed = np.array(outcomes).T
    print(f"\n{passed.sum():.0f} of {len(passed)} runs pass; estimate / error from {low.min():.1f} to {high.max():.1f}")
    return bool(passed.all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="corners|survey", help="both by default")
    parser.add_argument("--quick", action="store_true", help="half the digits, and a few of the survey's runs")
    parser.add_argument("--figure", type=Path, help="draw the errors of `corners` against the unknowns")
    given = parser.parse_args()
    parts = {"corners": lambda: corners(given.quick, given.figure), "survey": lambda: survey(given.quick)}
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", fg.FemgrassWarning)  # The slit's double nodes, and k inside multiple eigenvalues.
    sys.stdout.reconfigure(encoding="utf-8")
    failures = [name for name in given.parts or parts if not parts[name]()]
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

"""`accuracy` and `bounds` against known eigenvalues.

    python studies/accuracy.py [corners] [given] [chosen] [--quick]

`corners` runs the domains with re-entrant corners. The others survey many problems, with a degree that is `given` or
`chosen`. Times are CPU seconds, summed over threads. The exit status is 1 if a run misses its accuracy, an estimate is
below a fifth of the error (or for a given degree above five times it), or a bound fails.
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
    "lshape": (LSHAPE[:5], 1e-10),
    "slit": (SLIT, 1e-10),
    "drum1": (DRUMS[:5], 1e-10),
    "drum2": (DRUMS[:5], 1e-10),
    "fichera": (FICHERA, 1e-5),
}
ROUNDING = 1e-13  # Smaller errors are chance, of either sign, so no estimate is compared with them.
GIVEN = {1: {1: 1e-5, 2: 1e-8, 6: 1e-10}, 2: {1: 3e-3, 2: 1e-5, 3: 1e-7}, 3: {2: 2e-3}}  # By dimension and degree.
CHOSEN = {1: (1e-4, 1e-10), 2: (1e-3, 1e-6, 1e-9), 3: (1e-3, 1e-6)}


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


def judge(result: Any, exact: Any, accuracy: float, most: float = np.inf) -> Outcome:
    """Zero modes, which `exact` leaves out, come first."""
    errors = abs(result.eigenvalues[-len(exact) :] / exact - 1)
    ratios = (result.error_estimates[-len(exact) :] / np.maximum(errors, ROUNDING))[errors > ROUNDING]
    low, high = ratios.min(initial=np.inf), ratios.max(initial=0)
    return Outcome(
        errors.max(), low, high, result.converged and errors.max() <= accuracy and low >= 1 / 5 and high <= most
    )


def corners(quick: bool) -> bool:
    print("| Domain | k | Accuracy | Degree | Unknowns | True error | Estimate | Time | Width of the bounds at 1e-8 |")
    print("|---" * 9 + "|")
    passed = True
    for name, (exact, accuracy) in CORNERS.items():
        problem, accuracy = fg.Problem(MESHES / f"{name}.msh"), accuracy**0.4 if quick else accuracy
        start = time.process_time()
        result = problem.solve(len(exact), accuracy=accuracy)
        seconds, outcome, width = time.process_time() - start, judge(result, exact, accuracy), ""
        if problem.mesh.dimension == 2:
            bounded = problem.solve(len(exact), accuracy=1e-3 if quick else 1e-8, bounds=True)
            passed &= bool(((bounded.lower_bounds <= exact) & (exact <= bounded.upper_bounds)).all())
            width = f"{(bounded.upper_bounds / bounded.lower_bounds).max() - 1:.0e}"
        passed &= outcome.passed
        print(
            f"| {name} | {len(exact)} | {accuracy:.0e} | {result.degree} | {len(result.vectors):,} | "
            f"{outcome.error:.0e} | {result.error_estimates.max():.0e} | {seconds:.1f} s | {width} |",
            flush=True,
        )
    return passed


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


class Run(NamedTuple):
    name: str
    problem: Any
    exact: Any
    accuracy: float
    options: dict[str, Any]


def at_given_degrees() -> Iterator[Run]:
    disk = Case("curved disk", fg.load_mesh(MESHES / "disk.msh"), [jn_zeros(m, 1)[0] ** 2 for m in (0, 1, 1)], {})
    runs = [(case, *run) for case in cases() for run in GIVEN[case.mesh.dimension].items()]
    for case, degree, accuracy in [*runs, (disk, 1, 1e-3), (disk, 2, 1e-5)]:
        yield Run(case.name, fg.Problem(case.mesh, degree=degree, **case.physics), case.exact, accuracy, {})


def at_chosen_degrees() -> Iterator[Run]:
    for case in cases():
        # The box that stands for all space is the larger error beyond these.
        least = {"hydrogen": 1e-3, "hydrogen in the plane": 1e-6}.get(case.name, 0)
        for accuracy in (each for each in CHOSEN[case.mesh.dimension] if each >= least):
            yield Run(case.name, fg.Problem(case.mesh, **case.physics), case.exact, accuracy, {})
    for name, problem, exact, accuracies, options in other_equations():
        yield from (Run(name, problem, exact, accuracy, options) for accuracy in accuracies)


def other_equations() -> Iterator[tuple[str, Any, Any, tuple[float, ...], dict[str, Any]]]:
    """Values that are no closed form and have no source were computed for this project with NGSolve, at two orders."""
    lshape, square, both = fg.load_mesh(MESHES / "lshape.msh"), fg.box([(0, 1)] * 2, 3), (1e-3, 1e-6)
    steklov = [0.3872154942104, 0.7959481053469, 1.580701757002]
    yield "Steklov, L-shape", fg.Problem(lshape, steklov="all"), steklov, both, {"k": 4}
    waves = np.pi / 2 * np.arange(1, 4)
    yield "sloshing", fg.Problem(fg.box([(0, 2), (0, 1)], 2), steklov="top"), waves * np.tanh(waves), both, {"k": 4}
    for poisson, exact in {0.3: [0.4595150137, 2.764769639], 0.4999: [0.4921941364, 3.416761168]}.items():
        solid = fg.Elasticity(square, young=1, poisson=poisson, density=1, plane="strain", fixed="bottom")
        yield f"plane strain, ν = {poisson}", solid, exact, both, {}
    beam = fg.Elasticity(
        fg.box([(0, 1), (0, 0.1), (0, 0.05)], [8, 1, 1]), young=210e9, poisson=0.3, density=7850, fixed="left"
    )
    yield "cantilever", beam, (2 * np.pi * np.array([41.873016, 83.130928])) ** 2, (1e-3,), {}
    yield "Maxwell, L-shape", fg.Maxwell(lshape), [1.47562182397, 3.53403136678], both, {}  # Dauge's benchmark.
    board = fg.box([(-1, 1)] * 2, 2)
    board = replace(board, cell_data={"eps": np.where(board.points[board.cells].mean(1).prod(1) > 0, 0.1, 1)})
    yield "Maxwell, chequerboard", fg.Maxwell(board, permittivity="eps"), [4.53385187167, 6.25031938555], (1e-3,), {}
    block = fg.box([(-1, 1), (-1, 1), (0, 1)], [2, 2, 1])
    x, y, _ = block.points[block.cells].mean(axis=1).T
    kept, cells = np.unique(block.cells[(x < 0) | (y > 0)], return_inverse=True)
    thick = fg.Mesh("tetra", block.points[kept], cells.reshape(-1, 4).astype(np.int32))
    yield "Maxwell, thick L", fg.Maxwell(thick), [LSHAPE[0], 1.47562182397 + np.pi**2], (1e-3,), {}
    yield "L-shape, modes 101 and 102", fg.Problem(lshape), [485.7175246371, 490.159981726], both, {"target": 487}


def survey(runs: Iterator[Run], quick: bool, most: float) -> bool:
    print("| Problem | Accuracy | Degree | Unknowns | True error | Estimate / error | Time |")
    print("|---" * 7 + "|")
    outcomes = []
    for name, problem, exact, accuracy, options in list(runs)[:: 12 if quick else 1]:
        start = time.process_time()
        result = problem.solve(**{"k": len(exact)} | options, accuracy=accuracy)
        outcomes.append(outcome := judge(result, exact, accuracy, most))
        print(
            f"| {name} | {accuracy:.0e} | {result.degree} | {len(result.vectors):,} | {outcome.error:.1e} | "
            f"{outcome.low:.1f} to {outcome.high:.1f} | {time.process_time() - start:.1f} s |"
            f"{'' if outcome.passed else ' failed'}",
            flush=True,
        )
    _, low, high, passed = np.array(outcomes).T
    print(
        f"\n{passed.sum():.0f} of {len(passed)} runs pass; estimate / error from {low.min():.1f} to {high.max():.1f}, "
        f"and the median of the runs' least is {np.median(low):.1f}\n"
    )
    return bool(passed.all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="corners|given|chosen", help="all by default")
    parser.add_argument("--quick", action="store_true", help="fewer digits, and a few of the surveys' runs")
    given = parser.parse_args()
    parts = {
        "corners": lambda: corners(given.quick),
        "given": lambda: survey(at_given_degrees(), given.quick, most=5),
        "chosen": lambda: survey(at_chosen_degrees(), given.quick, most=np.inf),
    }
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", fg.FemgrassWarning)  # The slit's double nodes, and k inside multiple eigenvalues.
    sys.stdout.reconfigure(encoding="utf-8")
    failures = [name for name in given.parts or parts if not parts[name]()]
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

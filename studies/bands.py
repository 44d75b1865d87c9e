"""A band diagram by `replace`, against a separate problem for each wave vector.

    python studies/bands.py [--quick] [-k 6]

The crystal is a square lattice of rods with ε = 8.9 and radius 0.2, on 102,400 unknowns of degree 2. The 30 wave
vectors go round Γ-X-M. Both sides start from the same mesh in memory, and take turns at each wave vector.
"""

import argparse
import time
import warnings

import numpy as np

import femgrass as fg

CRYSTAL = {"density": "where((x - 0.5)^2 + (y - 0.5)^2 < 0.2^2, 8.9, 1)", "periodic": "all", "refine": 2}
CORNERS = np.pi * np.array([[0, 0], [1, 0], [1, 1], [0, 0]])
PATH = np.linspace(CORNERS[:-1], CORNERS[1:], 10, endpoint=False, axis=1).reshape(-1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("-k", type=int, default=6)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fg.FemgrassWarning)  # At Γ and M any k may cut a multiple eigenvalue.
    mesh, k = fg.box([(0, 1), (0, 1)], 12 if arguments.quick else 40), arguments.k
    fg.Problem(mesh, bloch=PATH[1], **CRYSTAL).solve(k)  # Loads the kernels.

    start = time.perf_counter()
    crystal = fg.Problem(mesh, **CRYSTAL)
    seconds, iterations, difference = np.array([0, time.perf_counter() - start]), np.zeros(2, int), 0.0
    for bloch in PATH:
        times = [time.perf_counter()]
        separate = fg.Problem(mesh, bloch=bloch, **CRYSTAL).solve(k)
        times.append(time.perf_counter())
        swept = crystal.replace(bloch=bloch).solve(k)
        seconds += np.diff([*times, time.perf_counter()])
        assert separate.converged and swept.converged
        iterations += separate.iterations, swept.iterations
        difference = max(difference, abs(swept.eigenvalues - separate.eigenvalues).max() / separate.eigenvalues[-1])
    print(f"{crystal.dofs:,} unknowns, k = {k}; the eigenvalues differ by {difference:.0e} of the highest")
    print(f"separate: {seconds[0]:.1f} s, {iterations[0]} iterations")
    print(f"replace:  {seconds[1]:.1f} s, {iterations[1]} iterations, {seconds[1] / seconds[0]:.2f} of the time")


if __name__ == "__main__":
    main()

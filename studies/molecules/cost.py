"""What each model costs on a large molecule, and what localised orbitals could spare exact exchange.

    python studies/molecules/cost.py [lda pbe b3lyp pairs] [--xyz FILE] [--no-verify] [--keep FILE]

Each run has a process of its own, so that its peak memory is its own. Times are wall seconds with every default.
`pairs` finds the exchange energy of every pair of Foster-Boys orbitals, on a coarse mesh in the LDA.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from _kept import parser, rows

import femgrass as fg
from femgrass.molecules.space.layout import pair_space_of


def cost(xyz: Path, model: str, verify: bool | None) -> dict[str, Any]:
    stamps = [time.perf_counter()]
    state = fg.load_molecule(xyz).solve(model, verify=verify, callback=lambda _: stamps.append(time.perf_counter()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    found = {name: getattr(state, name) for name in ("dofs", "energy", "gap", "iterations", "converged", "verified")}
    return found | {"minimised": stamps[-1] - stamps[0], "wall": time.perf_counter() - stamps[0], "GB": peak / 1e9}


def pairs(xyz: Path) -> dict[str, Any]:
    """The share of the pairs that could be skipped for a given loss of B3LYP's energy per atom."""
    state = fg.load_molecule(xyz).solve(accuracy=1e-2, verify=False, empty=0)
    space = pair_space_of(state._layout)  # Neither the space nor the localised orbitals are public.
    phi, energies = space.values(state.vectors @ state._localisation[0]), []
    for i in range(1, len(phi)):
        energies += list(space.coulomb(charges := phi[i] * phi[:i]) * charges @ space.weights)
    lost = 0.2 * 2 * np.cumsum(np.sort(energies)) / len(state.symbols)
    return {f"{loss:g}": (lost < loss).sum() / (len(lost) + len(phi)) for loss in (1e-5, 1e-6, 1e-7)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--xyz", type=Path, default=Path(__file__).with_name("cinchonidine.xyz"))
    arguments.add_argument("--no-verify", dest="verify", action="store_const", const=False)
    given = arguments.parse_args()

    def run(name: str) -> dict[str, Any]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            task = (
                pool.submit(pairs, given.xyz) if name == "pairs" else pool.submit(cost, given.xyz, name, given.verify)
            )
            return task.result()

    for row in rows(given, ["lda", "pbe", "b3lyp", "pairs"], run):
        print(
            *(
                f"{key}={value:.8g}" if isinstance(value, float) else f"{key}={value}"
                for key, value in row.items()
                if key != "seconds"
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()

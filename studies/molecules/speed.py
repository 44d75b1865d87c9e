"""Speed of molecules, side by side in one run.

    python studies/molecules/speed.py water       beside PySCF and eminus, where they are installed
    python studies/molecules/speed.py iteration   one iteration on cinchonidine, beside its matrix products
    python studies/molecules/speed.py methods     every method on benzene, in CPU seconds

Water: each program gets a ladder of settings, and is judged by its fastest that is within 1e-4 hartree per atom.
Times are wall seconds from the geometry to the energy, without imports: the median of up to seven runs.
Only femgrass also computes forces.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import femgrass as fg

SYMBOLS = ["O", "H", "H"]
POSITIONS = np.array([[0, 0, 0.119262], [0, 0.763239, -0.477047], [0, -0.763239, -0.477047]])  # ångström, G2 set
ENERGY = -17.1832955  # Teter-Padé and HGH, by continuous tensor-product elements; two meshes agree to 1e-7
TARGET = 1e-4
ROUNDS = 7

Ladder = Iterator[tuple[str, Callable[[], float]]]


def femgrass_ladder() -> Ladder:
    def energy(accuracy: float) -> float:
        return fg.Molecule(SYMBOLS, POSITIONS).solve(accuracy=accuracy).energy

    for accuracy in (7e-4, 1e-4):
        yield f"accuracy {accuracy:.0e}", partial(energy, accuracy)


def pyscf_ladder() -> Ladder:
    """With density fitting and a coarse grid. The last basis was tuned for this molecule, and is the fastest found."""
    from pyscf import dft, gto

    def uncontracted(name: str, symbol: str, lowest_l: int = 0) -> list:
        """Without the core functions that a pseudopotential has no use for."""
        shells = gto.uncontract(gto.load(name, symbol))
        return [shell for shell in shells if shell[1][0] < 300 and lowest_l <= shell[0] < 5]

    def tempered(l: int, smallest: float) -> list:
        return [[l, [exponent, 1.0]] for exponent in np.exp(np.arange(np.log(smallest), np.log(40), np.log(2.2)))]

    def energy(oxygen: list | str, hydrogen: list | str) -> float:
        atoms = list(zip(SYMBOLS, POSITIONS, strict=True))
        molecule = gto.M(atom=atoms, basis={"O": oxygen, "H": hydrogen}, pseudo="gth-pade", verbose=0)
        solver = dft.RKS(molecule, xc="LDA_XC_TETER93").density_fit("def2-universal-jkfit")
        solver.grids.level, solver.conv_tol = 2, 1e-6
        with threadpool_limits(1, user_api="blas"):  # Left alone, BLAS fights PySCF's own threads.
            return solver.kernel()

    yield "gth-qzv3p", partial(energy, "gth-qzv3p", "gth-qzv3p")
    yield "uncontracted aug-pc-3", partial(energy, uncontracted("aug-pc-3", "O"), uncontracted("pc-3", "H"))
    oxygen = tempered(0, 0.07) + tempered(1, 0.05) + uncontracted("aug-cc-pvqz", "O", 2)
    yield "even-tempered with aug-cc-pvqz", partial(energy, oxygen, tempered(0, 0.08) + uncontracted("cc-pvqz", "H", 1))


def eminus_ladder() -> Ladder:
    from eminus import SCF, Atoms

    def energy(cutoff: float, edge: float) -> float:
        atoms = Atoms(SYMBOLS, POSITIONS / 0.529177210903, ecut=cutoff, a=edge, center=True, verbose="critical")
        return SCF(atoms, xc=":LDA_XC_TETER93", etol=1e-5, verbose="critical").run()

    yield "120 hartree, box of 14 bohr", partial(energy, 120, 14)  # The target would take a larger and slower box.


LADDERS = {"femgrass": femgrass_ladder, "pyscf": pyscf_ladder, "eminus": eminus_ladder}


def water(programs: list[str]) -> None:
    """The entries take turns, so that a change in the machine's speed meets them all."""
    fg.Molecule(["He"], [[0, 0, 0]]).solve(accuracy=1e-2)  # Loads what femgrass imports on use.
    entries = {(name, settings): solve for name in programs if find_spec(name) for settings, solve in LADDERS[name]()}
    times: dict[tuple[str, str], list[float]] = {entry: [] for entry in entries}
    errors = {}
    for _ in range(ROUNDS):
        for entry, solve in entries.items():
            if sum(times[entry]) < 20:
                start, energy = time.perf_counter(), solve()
                times[entry].append(time.perf_counter() - start)
                errors[entry] = (energy - ENERGY) / len(SYMBOLS)
    print("| Program | Settings | Error per atom | Seconds | Ratio |\n|---|---|---|---|---|")
    medians = {entry: np.median(runs) for entry, runs in times.items()}
    for entry, seconds in medians.items():
        error = f"{errors[entry]:.1e}{'' if abs(errors[entry]) <= TARGET else ' (misses)'}"
        print(f"| {' | '.join(entry)} | {error} | {seconds:.3f} | {seconds / next(iter(medians.values())):.1f} |")
    for name in programs:
        if not find_spec(name):
            print(f"| {name} | skipped: not installed | | | |")


def peak_rate() -> float:
    """Operations per second of NumPy's product of large square matrices."""
    a, best = np.ones((3000, 3000)), np.inf
    for _ in range(4):
        start = time.perf_counter()
        a @ a
        best = min(best, time.perf_counter() - start)
    return 2 * len(a) ** 3 / best


def operations(state: fg.GroundState) -> float:
    """Those in the matrix products of one DIIS iteration. The shapes of the mesh are private, so this looks inside."""

    def transform(key: str) -> float:
        (p, i), (q, j), (r, k) = (axis[key].shape for axis in state._layout["axes"])
        return 2 * p * k * (i * j + q * j + q * r)

    n, N = state.vectors.shape
    projectors = sum(symbol != "H" for symbol in state.symbols)
    # Λ, R and the residuals take one product each; the tangent and the projection, two; the non-local term, two.
    return 2 * N * transform("modes") + 2 * transform("far_modes") + 2 * n * N * (7 * N + 2 * projectors)


def iteration(xyz: Path, accuracy: float) -> None:
    stamps: list[float] = []
    rate = peak_rate()
    molecule = fg.load_molecule(xyz)
    state = molecule.solve(accuracy=accuracy, callback=lambda _: stamps.append(time.perf_counter()))
    rate, seconds, count = max(rate, peak_rate()), np.median(np.diff(stamps)), operations(state)
    print(f"energy {state.energy:.5f}, highest orbital {state.eigenvalues[-1]:.5f}")
    print(f"{state.dofs:,} unknowns; {count / 1e9:.1f} GFLOP at {rate / 1e9:.0f} GFLOP/s take {count / rate:.2f} s")
    print(f"the median of {state.iterations} iterations takes {seconds:.2f} s: a ratio of {seconds * rate / count:.2f}")


def methods() -> None:
    angles = np.arange(6) * np.pi / 3
    ring = np.column_stack([np.sin(angles), np.cos(angles), np.zeros(6)])
    benzene = fg.Molecule("C " * 6 + "H " * 6, np.vstack([1.395248 * ring, 2.48236 * ring]))
    benzene.solve(accuracy=1e-2)  # Loads what femgrass imports on use.
    print("| Method | Energy | Iterations | CPU s |\n|---|---|---|---|")
    for method in ("projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"):
        start, state = time.process_time(), benzene.solve(accuracy=1e-3, tol=1e-5, method=method)
        print(
            f"| `{method}` | {state.energy:.7f} | {state.iterations} | {time.process_time() - start:.1f} |", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["water", "iteration", "methods"])
    parser.add_argument("--xyz", type=Path, default=Path(__file__).with_name("cinchonidine.xyz"))
    parser.add_argument("--accuracy", type=float, default=1e-4)
    parser.add_argument("--peers", nargs="*", choices=list(LADDERS)[1:], default=list(LADDERS)[1:])
    given = parser.parse_args()
    {
        "water": partial(water, ["femgrass", *given.peers]),
        "iteration": partial(iteration, given.xyz, given.accuracy),
        "methods": methods,
    }[given.case]()

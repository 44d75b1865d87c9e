"""Speed of molecules beside PySCF, side by side in one run.

    python studies/molecules/speed.py water|benzene [--models pbe pbe0]

Times are wall seconds from the geometry to the energy, without imports: the median of up to three runs. Errors are per
atom. "bare" is the energy and forces alone; the default also finds the gap and checks for a saddle. PySCF gives the
energy alone, with density fitting, a coarse grid and a basis that was tuned to be small for its error.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from ase import Atoms
from ase.collections import g2
from pyscf import dft, gto
from threadpoolctl import threadpool_limits

import femgrass as fg

MOLECULES = {"water": "H2O", "benzene": "C6H6"}
LIMITS = {  # By femgrass at accuracy 3e-6. For water in PBE, PySCF with 332 Gaussians gives −17.22487(3).
    ("water", "pbe"): -17.224869,
    ("water", "pbe0"): -17.218000,
    ("benzene", "pbe"): -37.700807,
    ("benzene", "pbe0"): -37.695534,
}
EXPONENTS = {"H": [(0.08, 25)], "C": [(0.09, 12), (0.07, 12)], "O": [(0.07, 40), (0.05, 40)]}  # of s, and of p
ROUNDS, ENOUGH = 3, 3  # An entry that has had so many seconds is not repeated.


def ours(atoms: Atoms, model: str, accuracy: float, bare: bool) -> float:
    options = {"verify": False, "empty": 0} if bare else {}
    return fg.Molecule(atoms.symbols, atoms.positions).solve(model, accuracy=accuracy, **options).energy


def basis(symbol: str, polarisation: str) -> list:
    """Even-tempered functions for the occupied shells, and the higher ones of a standard basis."""
    ranges = [np.arange(*np.log([low, high, 2.2])) for low, high in EXPONENTS[symbol]]
    name = f"aug-{polarisation}" if symbol == "O" else polarisation
    higher = [shell for shell in gto.uncontract(gto.load(name, symbol)) if shell[0] >= len(ranges)]
    return [[l, [exponent, 1.0]] for l, steps in enumerate(ranges) for exponent in np.exp(steps)] + higher


def theirs(atoms: Atoms, model: str, polarisation: str) -> float:
    bases = {symbol: basis(symbol, polarisation) for symbol in set(atoms.symbols)}
    geometry = list(zip(atoms.symbols, atoms.positions, strict=True))
    molecule = gto.M(atom=geometry, basis=bases, pseudo="gth-pbe", verbose=0, max_memory=8000)
    solver = dft.RKS(molecule, xc=model).density_fit("def2-universal-jkfit")
    solver.grids.level, solver.conv_tol, solver.conv_check = 2, 1e-5, False
    with threadpool_limits(1, user_api="blas"):  # Left alone, BLAS fights PySCF's own threads.
        return solver.kernel()


def race(entries: dict[str, Callable[[], float]], limit: float, atoms: int) -> None:
    """The entries take turns, so that a change in the machine's speed meets them all."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    errors = {}
    for _ in range(ROUNDS):
        for name, solve in entries.items():
            if sum(times[name]) < ENOUGH:
                start, energy = time.perf_counter(), solve()
                times[name].append(time.perf_counter() - start)
                errors[name] = (energy - limit) / atoms
    for name, runs in times.items():
        print(f"| {name} | {errors[name]:.1e} | {np.median(runs):.3f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=list(MOLECULES))
    parser.add_argument("--models", nargs="*", choices=["pbe", "pbe0"], default=["pbe", "pbe0"])
    parser.add_argument("--accuracies", nargs="*", type=float, default=[3e-4, 1e-4])
    parser.add_argument("--bases", nargs="*", default=["cc-pvqz"], help="of PySCF's higher shells")
    given = parser.parse_args()
    atoms = g2[MOLECULES[given.name]]
    print("| Model | Program | Error | Seconds |\n|---|---|---|---|")
    for model in given.models:
        ours(g2["H2"], model, 1e-2, bare=False)  # Both load what they import on use.
        theirs(g2["H2"], model, "cc-pvdz")
        entries = {
            f"{model} | femgrass, accuracy {accuracy:.0e}{', bare' * bare}": partial(ours, atoms, model, accuracy, bare)
            for accuracy in given.accuracies
            for bare in (True, False)
        }
        entries |= {f"{model} | PySCF, {name}": partial(theirs, atoms, model, name) for name in given.bases}
        race(entries, LIMITS[given.name, model], len(atoms))


if __name__ == "__main__":
    main()

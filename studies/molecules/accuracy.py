"""Does the mesh that `accuracy` chooses reach it? Compounds of every element from H to Ar, against a far finer mesh.

    python studies/molecules/accuracy.py [NAME ...]

Prints the energy's error per atom as a share of the accuracy asked for, and the largest error of a force. The exit
status is 1 if a share exceeds 1. The geometries are ASE's G2 set, and rough bond lengths for what that lacks.
"""

import argparse
import sys

import numpy as np
from ase.build import molecule

import femgrass as fg

ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
REFERENCE = 1e-7
G2 = "H2 LiH LiF CH4 C2H2 CO N2 NH3 H2O HF F2 Na2 NaCl SiH4 SiO PH3 SH2 SO2 HCl Cl2 ClF"
CHAINS = {"He": [0], "H Be H": [-1.33, 0, 1.33], "B F": [0, 1.26], "Ne": [0], "Mg O": [0, 1.75], "Al F": [0, 1.65]}
CHAINS |= {"P N": [0, 1.49], "Ar": [0]}


def molecules() -> dict[str, fg.Molecule]:
    found = {name: fg.Molecule((atoms := molecule(name)).symbols, atoms.positions) for name in G2.split()}
    return found | {name.replace(" ", ""): fg.Molecule(name, np.outer(z, [0, 0, 1])) for name, z in CHAINS.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="all by default")
    known, rows = molecules(), []
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"unknown molecule {unknown.pop()!r}; choose from {', '.join(known)}")
    print(f"{'':8}" + "".join(f"{accuracy:>16.0e}" for accuracy in ACCURACIES))
    for name in names:
        each = known[name]
        best, row = each.solve(accuracy=REFERENCE), []
        for accuracy in ACCURACIES:
            state = each.solve(accuracy=accuracy)
            share = (state.energy - best.energy) / len(each.symbols) / accuracy
            row.append((share, abs(state.forces - best.forces).max()))
        rows.append(row)
        show(name, row)
    show("largest", np.abs(rows).max(axis=0))
    show("median", np.median(np.abs(rows), axis=0))
    return int(np.abs(rows)[..., 0].max() > 1)


def show(name: str, row: list[tuple[float, float]]) -> None:
    print(f"{name:8}" + "".join(f"{share:8.2f}{force:8.0e}" for share, force in row), flush=True)


if __name__ == "__main__":
    sys.exit(main())

"""Does the mesh that `accuracy` chooses reach it? Compounds of the elements up to xenon, against a far finer mesh.

    python studies/molecules/accuracy.py [NAME ...] [--model pbe] [--accuracies 1e-3 1e-4] [--keep FILE]

Prints the energy's error per atom as a share of the accuracy asked for, and the largest error of a force. The exit
status is 1 if a share exceeds 1. The geometries are ASE's G2 set, and rough bond lengths for what that lacks.
"""

import sys
from typing import Any

import numpy as np
from _kept import parser, rows
from ase.build import molecule

import femgrass as fg

G2 = "H2 LiH LiF CH4 C2H2 CO N2 NH3 H2O HF F2 Na2 NaCl SiH4 SiO PH3 SH2 SO2 HCl Cl2 ClF"
CHAINS = {"H Be H": [-1.33, 0, 1.33], "B F": [0, 1.26], "Mg O": [0, 1.75], "Al F": [0, 1.65], "P N": [0, 1.49]}
HYDRIDES = {"K": 2.24, "Sc": 1.78, "Cu": 1.46, "Ga": 1.66, "Br": 1.41, "Rb": 2.37, "Ag": 1.62, "In": 1.84, "I": 1.61}
CHAINS |= {f"{symbol} H": [0, bond] for symbol, bond in HYDRIDES.items()} | {"Ge O": [0, 1.62], "Sn O": [0, 1.83]}
ATOMS = dict.fromkeys(["He", "Ne", "Ar", "Ca", "Zn", "Kr", "Sr", "Pd", "Cd", "Xe"], 1)  # with their multiplicities
ATOMS |= {"Cr": 7, "Mn": 6, "As": 4, "Mo": 7, "Sb": 4}
FINER = 10  # The reference has the finest accuracy over this.


def molecules() -> dict[str, fg.Molecule]:
    found = {name: fg.Molecule((atoms := molecule(name)).symbols, atoms.positions) for name in G2.split()}
    found |= {name.replace(" ", ""): fg.Molecule(name, np.outer(z, [0, 0, 1])) for name, z in CHAINS.items()}
    return found | {name: fg.Molecule(name, [[0, 0, 0]], multiplicity=spin) for name, spin in ATOMS.items()}


def main() -> int:
    arguments, known = parser(__doc__), molecules()
    arguments.add_argument("--model", default="lda")
    arguments.add_argument("--accuracies", nargs="*", type=float, default=[1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
    given = arguments.parse_args()

    def run(name: str) -> dict[str, Any]:
        accuracies = [min(given.accuracies) / FINER, *given.accuracies]
        best, *states = (known[name].solve(given.model, accuracy=x, verify=False, empty=0) for x in accuracies)
        shares = [(state.energy - best.energy) / len(best.symbols) for state in states] / np.array(given.accuracies)
        return {"errors": [(share, abs(s.forces - best.forces).max()) for share, s in zip(shares, states, strict=True)]}

    print(f"{'':8}" + "".join(f"{accuracy:>16.0e}" for accuracy in given.accuracies))
    table = []
    for row in rows(given, list(known), run):
        table.append(row["errors"])
        show(row["name"], row["errors"])
    show("largest", np.abs(table).max(axis=0))
    show("median", np.median(np.abs(table), axis=0))
    return int(np.abs(table)[..., 0].max() > 1)


def show(name: str, row: list[tuple[float, float]]) -> None:
    print(f"{name:8}" + "".join(f"{share:8.2f}{force:8.0e}" for share, force in row), flush=True)


if __name__ == "__main__":
    sys.exit(main())

"""Do all 162 atoms and molecules of the G2 set converge in PBE, with every default?

    python studies/molecules/g2.py [NAME ...] [--keep FILE]

Geometries and magnetic moments are ASE's. The exit status is 1 if one does not converge, or ends at a saddle.
"""

import sys
from typing import Any

import numpy as np
from _kept import parser, rows
from ase.collections import g2

import femgrass as fg


def run(name: str) -> dict[str, Any]:
    atoms = g2[name]
    state = fg.Molecule(atoms.symbols, atoms.positions, magnetic_moments=atoms.get_initial_magnetic_moments()).solve(
        "pbe"
    )
    names = "multiplicity", "energy", "gap", "s_squared", "iterations", "converged", "verified", "warnings"
    return {name: getattr(state, name) for name in names}


def main() -> int:
    found = []
    for row in rows(parser(__doc__).parse_args(), list(g2.names), run):
        found.append(row)
        print(
            "{name:24}{multiplicity:2}{energy:13.5f}{iterations:4}{seconds:7.1f} s".format(**row),
            *row["warnings"],
            flush=True,
        )
    iterations = [row["iterations"] for row in found]
    good = sum(row["converged"] and row["verified"] is not False for row in found)
    print(f"{good} of {len(found)} converge; iterations: median {np.median(iterations):g}, most {max(iterations)}")
    return int(good < len(found))


if __name__ == "__main__":
    sys.exit(main())

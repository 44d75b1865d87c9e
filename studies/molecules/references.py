"""Energies, forces and more at the default accuracy, against the independent figures of references.json.

    python studies/molecules/references.py [NAME ...] [--keep FILE]

Each molecule is turned at random first. The exit status is 1 if an energy errs by more than 1e-4 hartree per atom, or
a force by more than 1e-3 hartree/bohr.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from _kept import parser, rows
from scipy.spatial.transform import Rotation

import femgrass as fg

REFERENCES = json.loads(Path(__file__).with_name("references.json").read_text())["references"]
QUANTITIES = ("energy", "forces", "homo", "dipole", "s_squared")


def run(name: str) -> dict[str, Any]:
    """The largest error in each quantity that has a reference."""
    right, turn = REFERENCES[name], Rotation.random(rng=0).as_matrix()
    molecule = fg.Molecule(
        right["symbols"], right["angstrom"] @ turn, charge=right["charge"], multiplicity=right["multiplicity"]
    )
    state = molecule.solve(
        right["model"], all_electron=right["electrons"] == "all", unrestricted=right.get("unrestricted")
    )
    ours = state.energy, state.forces @ turn.T, state.eigenvalues[-1], state.dipole @ turn.T, state.s_squared
    errors = {key: abs(x - np.array(right[key])).max() for key, x in zip(QUANTITIES, ours, strict=True) if key in right}
    errors["energy"] = errors["energy"] / len(state.symbols) if state.converged else np.inf
    return errors


def show(name: str, errors: dict[str, float]) -> None:
    print(
        f"{name:30}" + "".join(f"{errors[key]:11.1e}" if key in errors else " " * 11 for key in QUANTITIES), flush=True
    )


def main() -> int:
    print(" " * 30 + "".join(f"{key:>11}" for key in QUANTITIES))
    found = []
    for row in rows(parser(__doc__).parse_args(), list(REFERENCES), run):
        found.append(row)
        show(row["name"], row)
    columns = {key: errors for key in QUANTITIES if (errors := [row[key] for row in found if key in row])}
    show("median", {key: float(np.median(errors)) for key, errors in columns.items()})
    show("largest", largest := {key: max(errors) for key, errors in columns.items()})
    return int(largest["energy"] > 1e-4 or largest.get("forces", 0) > 1e-3)


if __name__ == "__main__":
    sys.exit(main())

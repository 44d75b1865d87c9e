"""The paper's experiment: cinchonidine in the LDA on four meshes, by Algorithm 1 alone and with DIIS.

python studies/molecules/cinchonidine.py [--xyz FILE] [--figure cinchonidine.png]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import femgrass as fg

ACCURACIES = (1e-2, 1e-3, 3e-4, 1e-4)
METHODS = {"projected-gradient": "Algorithm 1", "diis": "DIIS"}
TOL = 2e-4  # the default on the finest mesh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--xyz", type=Path, default=Path(__file__).with_name("cinchonidine.xyz"))
    parser.add_argument("--figure", type=Path, default=Path("cinchonidine.png"))
    given, figure = parser.parse_args(), Figure(figsize=(9, 3.25), layout="constrained")
    molecule, panels = fg.load_molecule(given.xyz), figure.subplots(1, 2, sharex=True, sharey=True)
    print("| Accuracy | Unknowns | Method | Energy | Iterations |\n|---|---|---|---|---|")
    for panel, (method, name) in zip(panels, METHODS.items(), strict=True):
        for accuracy in ACCURACIES:
            state = molecule.solve(accuracy=accuracy, method=method, tol=TOL, verify=False, empty=0)
            print(f"| {accuracy:.0e} | {state.dofs:,} | {name} | {state.energy:.5f} | {state.iterations} |", flush=True)
            panel.semilogy([row.residual for row in state.history], ".-", label=f"{state.dofs:,} unknowns")
        panel.set(title=name, xlabel="iteration", ylabel="largest residual")
        panel.legend(frameon=False)
    figure.savefig(given.figure, dpi=110)


if __name__ == "__main__":
    main()

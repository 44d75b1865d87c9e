"""Each functional and its derivatives against libxc, through PySCF, at random points.

    python studies/molecules/libxc.py

The densities span 1e-6 to 1e3. Errors are relative to Slater's exchange there. The exit status is 1 above 1e-6.
"""

import sys

import numpy as np
from pyscf.dft.numint import NumInt

from femgrass.molecules.xc.functionals import MODELS
from femgrass.molecules.xc.pointwise import evaluate

NAMES = {
    "lda": "LDA_XC_TETER93",
    "lda-vwn": "LDA_X,LDA_C_VWN",
    "pbe": "PBE",
    "pbe0": "PBE0",
    "b3lyp": "HYB_GGA_XC_B3LYP",
}
POINTS = 10_000


def errors(name: str, count: int) -> list[float]:
    """In e, ∂e/∂ρ and ∂e/∂∇ρ, for one density or two."""
    rng, components = np.random.default_rng(0), 3 * MODELS[name].gradients
    densities = 10 ** rng.uniform(-6, 3, POINTS) * rng.uniform(0.02, 1, (count, POINTS))
    gradients = 5 * densities[:, None] ** (4 / 3) * rng.normal(size=(count, components, POINTS))
    ours, total = evaluate(MODELS[name], densities, gradients), densities.sum(axis=0)
    fields = np.concatenate([densities[:, None], gradients], axis=1)
    per_electron, slopes = NumInt().eval_xc_eff(NAMES[name], fields.squeeze(), spin=count - 1)[:2]
    slopes = slopes.reshape(fields.shape)
    return [
        (abs(ours.energy - per_electron * total) / total ** (4 / 3)).max(),
        (abs(ours.potentials - slopes[:, 0]) / total ** (1 / 3)).max(),
        abs(ours.fluxes - slopes[:, 1:]).max(initial=0),
    ]


if __name__ == "__main__":
    table = {
        (name, spins): errors(name, count) for name in NAMES for count, spins in enumerate(("paired", "by spin"), 1)
    }
    print(f"{'':18}{'energy':>10}{'by density':>12}{'by gradient':>12}")
    for (name, spins), row in table.items():
        print(f"{name:9}{spins:9}" + "{:10.0e}{:12.0e}{:12.0e}".format(*row))
    sys.exit(int(np.max(list(table.values())) > 1e-6))

"""Real solid harmonics."""

import numpy as np

from femgrass.linalg.types import Array


def solid_harmonics(l: int, offsets: Array) -> Array:
    """The 2l + 1 polynomials rˡ Yₗₘ at 3 × m points, with Yₗₘ real and orthonormal on the sphere.

    Racah's normalisation obeys simple recurrences in l. They hold for complex points too.
    """
    x, y, z = offsets
    below: dict[int, Array] = {}
    row = {0: np.ones_like(x)}
    for j in range(l):
        above = {m: (2 * j + 1) * z * S for m, S in row.items()}
        for m, S in below.items():
            above[m] -= np.sqrt(j * j - m * m) * (x * x + y * y + z * z) * S
        above = {m: S / np.sqrt((j + 1) ** 2 - m * m) for m, S in above.items()}
        factor = np.sqrt((2 * j + 1) / (2 * j + 2))
        above[j + 1] = factor * (x * row[j] - y * row[-j]) if j else x
        above[-j - 1] = factor * (y * row[j] + x * row[-j]) if j else y
        below, row = row, above
    return np.sqrt((2 * l + 1) / (4 * np.pi)) * np.array(list(row.values()))

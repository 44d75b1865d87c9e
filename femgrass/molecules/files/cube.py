"""Gaussian cube files."""

from collections.abc import Callable, Sequence

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, replacing
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.elements import atomic_number

MAX_POINTS = 30_000_000
SPACING = 0.2  # bohr
_MARGIN = 6.0  # bohr; the density is below 1e-5 there


def cube_grid(positions: Array, spacing: float = SPACING) -> tuple[Array, Array]:
    """The corner of a uniform grid around the atoms, and its number of points along each axis."""
    if not (isinstance(spacing, int | float) and 0.001 < spacing <= 2):
        raise InputError(f"the spacing must lie between 0.001 and 2 bohr, not {spacing!r}")
    origin = np.round(positions.min(axis=0) - _MARGIN, 6)
    counts = np.ceil((positions.max(axis=0) + _MARGIN - origin) / spacing).astype(int) + 1
    if (total := counts.prod(dtype=float)) > MAX_POINTS:
        raise InputError(f"the cube would have {total:.3g} points; the limit is {MAX_POINTS:,}")
    return origin, counts


def write_cube(
    path: PathLike,
    title: str,
    field: Callable[[Array], Array],
    symbols: Sequence[str],
    positions: Array,
    spacing: float,
) -> None:
    """Sample `field`, a function of m × 3 points, on that grid. Lengths are in bohr."""
    origin, counts = cube_grid(positions, spacing)
    header = [(len(symbols), *origin), *zip(counts, *(spacing * np.eye(3)), strict=True)]
    header += [(Z, Z, *position) for Z, position in zip(map(atomic_number, symbols), positions, strict=True)]
    values = field(origin + spacing * np.indices(tuple(counts)).reshape(3, -1).T)
    values[np.abs(values) < 1e-30] = 0  # A three-digit exponent would break the columns.
    row = "\n".join("%13.5E" * min(6, counts[2] - start) for start in range(0, counts[2], 6)) + "\n"
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(f"femgrass: {title}\nOUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z\n")
        file.writelines(f"{first:5d}" + "".join(f" {x:11.6f}" for x in rest) + "\n" for first, *rest in header)
        file.writelines(row % tuple(line) for line in values.reshape(-1, counts[2]))

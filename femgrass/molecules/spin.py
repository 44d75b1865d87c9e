"""The multiplicity and the atoms' magnetic moments, as users give them."""

from typing import Any

import numpy as np

from femgrass.base.errors import InputError, warn
from femgrass.grassmann.options import require_count
from femgrass.linalg.types import Array

_ROUNDED = 0.25  # Moments are a guess, given to a few digits. So near a whole number, their sum stands for it.
_MOST_UNPAIRED = 20  # No atom has so many electrons outside closed shells.


def collinear_moments(given: Any, atoms: int) -> Array | None:
    """One number for each atom, with a sum of at least 0; None if all are 0. Vectors must lie along one axis."""
    if given is None:
        return None
    try:
        moments = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("magnetic moments must be real numbers, one for each atom") from None
    if moments.shape not in ((atoms,), (atoms, 3)):
        raise InputError(f"{atoms} atoms need {atoms} magnetic moments, not an array of shape {moments.shape}")
    if not (abs(moments) < _MOST_UNPAIRED).all():
        raise InputError(f"magnetic moments must be finite and below {_MOST_UNPAIRED}")
    if moments.ndim == 2:
        _, lengths, directions = np.linalg.svd(moments, full_matrices=False)
        if lengths[1:].sum() > 1e-3 * lengths[0]:
            raise InputError("the magnetic moments are not along one axis; only collinear spins are supported")
        moments = moments @ directions[0]
    return None if not moments.any() else -moments if moments.sum() < 0 else moments


def checked_multiplicity(given: Any, electrons: int, moments: Array | None) -> int:
    """The given one, or else the nearest to the moments' sum that this many electrons can have."""
    odd = electrons % 2
    if given is not None:
        require_count("multiplicity", given, 1)
        if given % 2 == odd:
            possible = "2, 4, 6" if odd else "1, 3, 5"
            raise InputError(f"{electrons} electrons cannot have multiplicity {given}, only {possible} and so on")
        return int(given)
    total = 0.0 if moments is None else float(moments.sum())
    unpaired = odd + 2 * max(int(np.ceil((total - odd - 1 - 1e-6) / 2)), 0)  # A tie goes to the lower.
    if moments is not None and abs(total - unpaired) > _ROUNDED:
        warn(
            f"the magnetic moments sum to {total:.3g}, which {electrons} electrons cannot have; "
            f"multiplicity {unpaired + 1} is used"
        )
    return unpaired + 1

"""What an XYZ file declares of its charge, spin and unit."""

import re
from numbers import Integral
from typing import Any

from femgrass.base.errors import InputError, warn
from femgrass.linalg.types import Array

_EQUALS = r'(?:\s*[=:]\s*"?|\s+(?=[+-]?\d\b(?!\.\d)))'  # A blank will do before a single digit.
_ROUNDED = 0.1  # Partial charges are given to a few digits. So near a whole number, their sum stands for it.


def charge_and_spin(
    comment: str, protons: int, charges: Array | None, charge: Any, multiplicity: Any
) -> dict[str, Any]:
    """The arguments of `Molecule`: those given, or else the file's."""
    comment = comment.replace("−", "-")
    if bare := re.fullmatch(r"\s*([+-]?\d)\s+([1-9])\s*", comment):
        comment = f"charge={bare[1]} multiplicity={bare[2]}"
    overruled = charge is not None
    charge = charge if overruled else _charge(comment, charges)
    if multiplicity is None and isinstance(charge, Integral):
        odd = (protons - int(charge)) % 2
        if stated := re.search(rf"(?i)\b(?:spin_)?mult(?:i|iplicity)?{_EQUALS}(\d{{1,9}})", comment):
            multiplicity = int(stated[1])
            if overruled and multiplicity % 2 == odd:  # It belongs to the file's own charge.
                multiplicity = None
        elif stated := re.search(r'(?i)\b(?:spin|uhf)\s*=\s*"?(\d{1,2})(?:\.0*)?(?![\d./])', comment):
            multiplicity = int(stated[1]) + (int(stated[1]) % 2 == odd)  # 2S or 2S + 1; the parity tells which.
    return {"charge": charge, "multiplicity": multiplicity}


def _charge(comment: str, charges: Array | None) -> int:
    """From `charge=-1`, or else the sum of the atoms' charges."""
    total = 0.0 if charges is None else float(charges.sum())
    if stated := re.search(rf"(?i)\b(?:total_|net_)?charge{_EQUALS}([+-]?\d{{1,4}}(\.\d*)?)", comment):
        if not (charge := float(stated[1])).is_integer():
            raise InputError(f"its comment declares the charge {charge:g}, which is not a whole number")
        if abs(total) > _ROUNDED and abs(total - charge) > _ROUNDED:
            warn(f"the initial_charges sum to {total:.3g}, but the comment's charge of {charge:g} is used")
        return int(charge)
    if not abs(total) < 1e4 or abs(total - round(total)) > _ROUNDED:
        raise InputError(f"its initial_charges sum to {total:.3g}, which is no possible charge; give the charge")
    return round(total)


def unit_of(count_line: list[str], comment: str) -> str:
    """From a word after the count, or from a comment such as `units=bohr` or `water, in bohr`."""
    text = comment.lower()
    stated = re.search(r'(?<!energy )\bunits?\s*[=:][\s"]*([\w.]+)', text)
    for word in (*count_line[1:2], *(stated.groups() if stated else ())):
        if word.lower() in ("bohr", "bohrs", "atomic", "au", "a.u.") and word != "Au":
            return "bohr"
        if word.lower().startswith(("ang", "ång")):
            return "angstrom"
        if word in ("nm", "pm"):
            raise InputError(f"it declares the unit {word}; the coordinates must be in ångström or bohr")
    if "bohr" not in text or "ngstr" in text:
        return "angstrom"
    if re.search(r"(^|\bin |[,(])\s*bohr", text):
        return "bohr"
    warn("the comment mentions bohr, but the coordinates are read as ångström; give the unit if that is wrong")
    return "angstrom"

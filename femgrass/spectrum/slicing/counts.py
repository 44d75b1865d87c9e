"""How many eigenvalues lie below a shift: by Sylvester's law, as many as A − σM has negative pivots.

With a singular M some pivots are negative at every σ, such as those of multipliers. The count far below the spectrum
tells how many. With an indefinite M and a definite A, the negative pivots count the eigenvalues between 0 and σ.
"""

from bisect import insort
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import cached_property

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.definite import is_semidefinite
from femgrass.linalg.ldl.factor import LDL, Analysis, SingularError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.spectrum.reciprocal import BOTH_INDEFINITE
from femgrass.spectrum.slicing.staircase import RESOLUTION, Mark, Staircase

_NUDGES = np.append(0, RESOLUTION * 30.0 ** np.arange(12))  # Of its size: how far a shift on an eigenvalue moves.
_INFINITE = 1e6  # Times the stiffest row. An eigenvalue beyond it comes from a singular M, or from rounding in one.

_SHARED_NULL_VECTOR = (
    "A − σM is singular for every σ: A and M share a null vector, so every number is an eigenvalue. Remove one unknown "
    "of a pressure that is known only up to a constant, repeated multipliers, and unknowns that nothing acts on. A "
    "contrast beyond double precision has the same effect"
)


class Mass(Enum):
    """What M is. The value says which eigenvalues the questions are about."""

    DEFINITE = ""
    SEMIDEFINITE = "finite"
    INDEFINITE = "positive"

    @classmethod
    def of(cls, pencil: Pencil, definite: bool) -> "Mass":
        """`definite` is what the preparation found, which takes our own masses on trust."""
        if definite:
            return cls.DEFINITE if pencil.masses.all() else cls.SEMIDEFINITE
        return cls.SEMIDEFINITE if is_semidefinite(pencil.M.matrix) else cls.INDEFINITE


class Counts(Staircase):
    """The counts of one pencil."""

    def __init__(self, analysis: Analysis, rounding: Rounding, mass: Mass) -> None:
        super().__init__(self.at, rounding.scale)
        self.analysis, self._rounding, self._mass, self._offset = analysis, rounding, mass, 0
        self._last: tuple[Mark, LDL] | None = None
        if mass is Mass.SEMIDEFINITE:  # Penalties raise eigenvalues, so the diagonal has no say in the lower end.
            diagonal = np.maximum(rounding.pencil.A.matrix.diagonal().real, 0)
            self._offset = self._beyond(rounding.rows[0] - diagonal, -1)
        if mass is Mass.INDEFINITE:
            if (found := self._first_certain([0.0])) is None or found[1].negative:
                raise InputError(BOTH_INDEFINITE)
            self.marks.append(Mark(0.0, 0))

    @cached_property
    def total(self) -> int:
        """The number of eigenvalues that can be asked for."""
        if self._mass is Mass.DEFINITE:
            return self._rounding.pencil.size
        return self._beyond(self._rounding.rows[0], 1) - self._offset

    def at(self, sigma: float, sign: int = 1) -> Mark:
        """The count at σ or, if rounding leaves that in doubt, a little to the side that `sign` gives."""
        return next((mark for mark in self.marks if mark.at == sigma), None) or self.factors(sigma, sign)[0]

    def factors(self, sigma: float, sign: int = 1) -> tuple[Mark, LDL]:
        """The same with the factors there. Only the last are kept."""
        if self._last and self._last[0].at == sigma:
            return self._last
        if (found := self._first_certain(sigma + sign * self.size(sigma) * _NUDGES)) is None:
            raise InputError(_SHARED_NULL_VECTOR)
        at, F = found
        mark = Mark(at, -F.negative if self._mass is Mass.INDEFINITE and at < 0 else F.negative - self._offset)
        if mark not in self.marks:
            insort(self.marks, mark)
        self._last = mark, F
        return self._last

    def _beyond(self, stiffness: np.ndarray, sign: int) -> int:
        """The negative pivots beyond one end of the spectrum, for rows of this stiffness."""
        mass = self._rounding.rows[1]
        far = sign * _INFINITE * (stiffness[mass > 0] / mass[mass > 0]).max(initial=self.scale)
        if (found := self._first_certain([far, far / 100])) is None:
            raise InputError(_SHARED_NULL_VECTOR)
        return found[1].negative

    def _first_certain(self, shifts: Iterable[float]) -> tuple[float, LDL] | None:
        self._last = None
        for sigma in map(float, shifts):
            with suppress(SingularError):
                if (F := self.analysis.factorise(sigma)).certain:
                    return sigma, F
        return None

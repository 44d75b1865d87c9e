"""Where a run starts: from its checkpoint, from an earlier result, or from atomic orbitals."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.checkpoint import kept_if_foreign, saved_result
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.lcao import atomic_start


class Start:
    """Orbitals with their `levels`, and `notes` for the user."""

    def __init__(self, energy: Energy, earlier: GroundState | None, options: Options) -> None:
        self._energy, shape = energy, (energy.space.size, energy.system.orbitals)
        saved = saved_result(options, shape)
        source = saved or earlier
        source = self._by_spin(source) if source and source.vectors.shape == shape else None
        if saved and not source:
            raise InputError(f"the checkpoint {options.checkpoint} has another multiplicity; remove it or name another")
        self.notes = kept_if_foreign(source if saved else None, options, lambda Phi: energy(Phi)[0])
        if source:
            self.levels, self._Phi = source.eigenvalues, source.vectors
        else:
            self.levels, self._Phi, levels, empty = atomic_start(energy)
            self.antibonding = levels, empty

    def take(self) -> Array:
        """The orbitals, once: their memory is not held through the run."""
        Phi = np.asfortranarray(self._Phi)
        del self._Phi
        return Phi

    @cached_property
    def antibonding(self) -> tuple[Array, Array]:
        """Rough empty levels, and their orbitals."""
        return atomic_start(self._energy)[2:]

    def _by_spin(self, result: Result) -> Result | None:
        """With the up spins first, as a run that was cut off has them; None if it has other spins than the system."""
        if not isinstance(result, GroundState):
            return result
        order = np.argsort(result._spins, kind="stable")
        if not np.array_equal(result._spins[order], self._energy.system.spins):
            return None
        return replace(result, eigenvalues=result.eigenvalues[order], vectors=result.vectors[:, order])

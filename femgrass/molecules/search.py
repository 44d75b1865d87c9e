"""From a stationary point to the ground state: fill the lowest orbitals, and leave saddles."""

from dataclasses import dataclass

import numpy as np

from femgrass.grassmann.loop import deferred_interrupt
from femgrass.grassmann.objective import Objective
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.grassmann.stability import MOST_SADDLES, Resume, below_saddle, judged
from femgrass.molecules.energy.total import Energy, Hamiltonian
from femgrass.molecules.hessian import Hessian
from femgrass.molecules.start import Start
from femgrass.molecules.virtual_orbitals import Empty, empty_orbitals
from femgrass.molecules.xc.functionals import MODELS

_EQUAL_LEVELS = 1e-3  # hartree; orbital energies nearer than this count as equal
_WIDE_GAP = 0.18  # hartree; where the spins of stretched H₂ part, its gap is 0.13 in the LDA and 0.16 in PBE


@dataclass
class Stationary:
    """A run's result with what is known of it. None stands for what was not looked into."""

    result: Result
    A: Hamiltonian
    empty: Empty | None = None
    lowest_occupied: bool | None = None
    spin_stable: bool | None = None


@dataclass
class Search:
    """What the search needs. `empty` and `verify` are as for `Molecule.solve`."""

    J: Objective
    energy: Energy
    descend: Resume
    start: Start
    options: Options
    empty: int
    verify: bool | None

    def ground_state(self) -> Stationary:
        """Descend, and go on for as long as a way further down is found."""
        result, restarts = self.descend(self.start.take(), ()), 0
        while True:
            state, final = self._examine(result), restarts == MOST_SADDLES
            lower = None if final else self._after_swap(state)
            if lower is None and result.converged and self._needs_hessian(state):
                lower = self._after_saddle(state, final)
            if lower is None:
                return state
            result, restarts = lower, restarts + 1
            del state, lower

    def _examine(self, result: Result) -> Stationary:
        with deferred_interrupt():
            state = Stationary(result, self.energy.operator(result.vectors))
            if result.converged and self.empty:
                state.empty = empty_orbitals(state.A, self.empty, self.start.antibonding[1], self.options.seed)
                state.lowest_occupied = bool(self._inversion(state)[0] < _EQUAL_LEVELS)
        return state

    def _inversion(self, state: Stationary) -> tuple[float, int, int]:
        """The most by which an occupied level lies above an empty one of its spin, and the indices of the two."""
        assert state.empty
        alike = np.equal.outer(self.energy.system.spins, state.empty.spins)
        excess = np.where(alike, np.subtract.outer(state.result.eigenvalues, state.empty.energies), -np.inf)
        occupied, empty = divmod(int(excess.argmax()), excess.shape[1])
        return float(excess.max()), occupied, empty

    def _after_swap(self, state: Stationary) -> Result | None:
        """The run from a lower empty orbital in place of an occupied one, if it ends lower."""
        if state.empty is None or state.lowest_occupied:
            return None
        _, occupied, empty = self._inversion(state)
        Phi = state.result.vectors.copy(order="F")
        Phi[:, occupied] = state.empty.vectors[:, empty]
        other = self.descend(Phi, state.result.history)
        return other if other.energy < state.result.energy - self.energy.system.accuracy / 10 else None

    def _needs_hessian(self, state: Stationary) -> bool:
        """The Hessian is the gap less an attraction between electron and hole, which exact exchange strengthens."""
        if self.verify is not None or state.empty is None:
            return self.verify is None or bool(self.verify)
        semilocal = 1 - MODELS[self.energy.system.model].exact_exchange
        return -self._inversion(state)[0] * semilocal**2 < _WIDE_GAP

    def _after_saddle(self, state: Stationary, final: bool) -> Result | None:
        """The run from below a saddle; or None, with the verdict left in the state.

        A closed shell is first tried with its spins moving oppositely. That spares them the Hartree term's resistance
        to any change of the density: if it does not lower the energy, neither does moving them together.
        """
        curvature = Hessian(self.J, state.A, state.result, *self.start.antibonding, self.options).lowest
        convex = None
        if self.energy.system.occupation == 2:
            convex = state.spin_stable = curvature(opposite=True).convex
        if not convex:
            _, direction, convex = curvature(opposite=False)
            if convex is False and not final and (Phi := below_saddle(self.J, state.result, direction)) is not None:
                del direction
                return self.descend(Phi, state.result.history)
        state.result = judged(state.result, convex)
        return None

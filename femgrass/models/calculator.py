"""femgrass as a calculator of the Atomic Simulation Environment."""

from typing import Any

import numpy as np

from femgrass.base.errors import FemgrassError, InputError
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.molecule import Molecule

try:
    from ase import units
    from ase.calculators import calculator
except ImportError:
    raise ImportError("the calculator needs ASE; install femgrass with its extra [ase]") from None


class NotConvergedError(FemgrassError, calculator.SCFError):
    """ASE cannot mark a result as unconverged, so it gets none."""


class Calculator(calculator.Calculator):
    """Energy and forces of an isolated molecule. The keywords are `charge` and those of `Molecule.solve`.

    Each geometry starts from the last one's orbitals, on the same mesh for as long as that is accurate.
    """

    implemented_properties = ("energy", "free_energy", "forces")
    discard_results_on_any_change = True
    state: GroundState | None = None
    """The last result."""

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """What has changed since the last result. ASE itself does not look at `atoms.info`."""
        changes = super().check_state(atoms, tol)
        return changes if changes or _charge(atoms) == _charge(self.atoms) else ["initial_charges"]

    def calculate(self, atoms: Any = None, properties: Any = ("energy",), system_changes: Any = ()) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any():
            raise InputError("only isolated molecules are supported; set atoms.pbc = False")
        if (spin := np.linalg.norm(self.atoms.get_initial_magnetic_moments().sum(axis=0))) > 1.5:
            raise InputError(f"only closed shells are supported, but the initial magnetic moments sum to {spin:g}")
        options = dict(self.parameters)
        if unfit := sorted({"start", "checkpoint"} & options.keys()):
            raise InputError(f"{unfit[0]} belongs to one geometry, so the calculator cannot take it")
        charge = options.pop("charge", _charge(self.atoms))
        molecule = Molecule(self.atoms.symbols, self.atoms.positions / units.Bohr, charge=charge, unit="bohr")
        self.state = state = molecule.solve(start=self.state, **options)
        if not state.converged:
            raise NotConvergedError(state.warnings[-1])
        energy = state.energy * units.Hartree
        self.results = {"energy": energy, "free_energy": energy, "forces": state.forces * units.Hartree / units.Bohr}


def _charge(atoms: Any) -> Any:
    return atoms.info.get("charge", round(atoms.get_initial_charges().sum()))

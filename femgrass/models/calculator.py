"""femgrass as a calculator of the Atomic Simulation Environment."""

from typing import Any

from femgrass.base.errors import FemgrassError, InputError
from femgrass.models.ground_state import GroundState
from femgrass.models.molecule import Molecule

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

    def calculate(self, atoms: Any = None, properties: Any = ("energy",), system_changes: Any = ()) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any():
            raise InputError("only isolated molecules are supported; set atoms.pbc = False")
        options = dict(self.parameters)
        charge = options.pop("charge", self.atoms.info.get("charge", round(self.atoms.get_initial_charges().sum())))
        molecule = Molecule(self.atoms.symbols, self.atoms.positions / units.Bohr, charge=charge, unit="bohr")
        self.state = state = molecule.solve(start=self.state, **options)
        if not state.converged:
            raise NotConvergedError(state.warnings[-1])
        energy = state.energy * units.Hartree
        self.results = {"energy": energy, "free_energy": energy, "forces": state.forces * units.Hartree / units.Bohr}

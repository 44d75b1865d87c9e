"""femgrass as a calculator of the Atomic Simulation Environment."""

from typing import Any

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
    """Energy, forces and moments of an isolated molecule. The keywords are those of `Molecule.solve`, with `charge` and
    `multiplicity`. These default to the entries of `atoms.info`, or else follow the initial charges and moments.

    Each geometry starts from the last one's orbitals, on the same mesh for as long as that is accurate.
    """

    implemented_properties = ("energy", "free_energy", "forces", "dipole", "magmom")
    discard_results_on_any_change = True
    state: GroundState | None = None
    """The last result."""

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """What has changed since the last result. ASE itself does not look at `atoms.info`."""
        changes = super().check_state(atoms, tol)
        return changes if changes or _declared(atoms) == _declared(self.atoms) else ["initial_charges"]

    def calculate(self, atoms: Any = None, properties: Any = ("energy",), system_changes: Any = ()) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any():
            raise InputError("only isolated molecules are supported; set atoms.pbc = False")
        options = dict(self.parameters)
        if unfit := sorted({"start", "checkpoint"} & options.keys()):
            raise InputError(f"{unfit[0]} belongs to one geometry, so the calculator cannot take it")
        declared = {name: options.pop(name, value) for name, value in _declared(self.atoms).items()}
        positions, moments = self.atoms.positions / units.Bohr, self.atoms.get_initial_magnetic_moments()
        molecule = Molecule(self.atoms.symbols, positions, **declared, magnetic_moments=moments, unit="bohr")
        restart = None if "initial_magmoms" in system_changes else self.state  # New moments ask for a new start.
        self.state = state = molecule.solve(start=restart, **options)
        if not state.converged:
            raise NotConvergedError(state.warnings[-1])
        energy, down = state.energy * units.Hartree, moments.ndim == 1 and moments.sum() < 0
        self.results = {
            "energy": energy,
            "free_energy": energy,
            "forces": state.forces * units.Hartree / units.Bohr,
            "dipole": state.dipole * units.Debye,
            "magmom": (state.multiplicity - 1.0) * (-1 if down else 1),
        }


def _declared(atoms: Any) -> dict[str, Any]:
    charge = atoms.info.get("charge", round(atoms.get_initial_charges().sum()))
    return {"charge": charge, "multiplicity": atoms.info.get("multiplicity")}

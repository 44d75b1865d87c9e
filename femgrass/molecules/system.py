"""The physics of a calculation, apart from any mesh."""

from dataclasses import dataclass
from numbers import Real

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.grassmann.options import require_choice
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.atom import solve_atom
from femgrass.molecules.atoms.elements import atomic_number
from femgrass.molecules.atoms.pseudo import Pseudopotential, bare_nucleus
from femgrass.molecules.energy.electrons import MODELS
from femgrass.molecules.files.cp2k import load_pseudopotentials

FINEST, COARSEST = 1e-7, 1e-2  # hartree per atom


@dataclass(frozen=True, eq=False)
class System:
    """Ions at fixed positions, and the electrons among them."""

    symbols: tuple[str, ...]
    positions: Array
    ions: tuple[Pseudopotential, ...]
    electrons: int
    model: str
    accuracy: float

    @property
    def occupation(self) -> int:
        """Electrons in each orbital."""
        return min(self.electrons, 2)

    @property
    def orbitals(self) -> int:
        return self.electrons // self.occupation

    @property
    def charge(self) -> int:
        return sum(ion.charge for ion in self.ions) - self.electrons

    @property
    def atomic_orbitals(self) -> int:
        return sum(2 * shell.l + 1 for ion in self.ions for shell in solve_atom(ion))


def describe(
    symbols: tuple[str, ...],
    positions: Array,
    charge: int,
    model: str,
    accuracy: float,
    all_electron: bool = False,
    pseudopotentials: PathLike | None = None,
) -> System:
    """Check the arguments of `Molecule.solve`, and refuse what has no closed shell."""
    require_choice("model", model or "", MODELS)
    if not (isinstance(accuracy, Real) and FINEST <= accuracy < 1):
        raise InputError(f"the accuracy must be from {FINEST:g} to below 1 hartree per atom, not {accuracy!r}")
    if all_electron not in (True, False):
        raise InputError(f"all_electron must be True or False, not {all_electron!r}")
    accuracy = min(float(accuracy), COARSEST)
    if not all_electron:
        table = load_pseudopotentials(set(symbols), pseudopotentials)
    elif pseudopotentials is not None:
        raise InputError("an all-electron run takes no pseudopotentials")
    elif heavy := sorted({symbol for symbol in symbols if atomic_number(symbol) > 10}):
        raise InputError(f"all-electron runs are for H to Ne, not for {', '.join(heavy)}")
    else:
        table = {symbol: bare_nucleus(atomic_number(symbol), accuracy) for symbol in set(symbols)}
    ions = tuple(table[symbol] for symbol in symbols)
    electrons = sum(ion.charge for ion in ions) - charge
    kind = "electrons" if all_electron else "valence electrons"
    if electrons < 1:
        raise InputError(f"a charge of {charge} leaves no {kind}")
    if electrons % 2 and (electrons, model) != (1, "hf"):
        advice = "a single electron needs the model hf" if electrons == 1 else "check the atoms and the charge"
        raise InputError(f"the number of {kind} is odd ({electrons}), but only closed shells are supported; {advice}")
    system = System(symbols, positions, ions, electrons, model, accuracy)
    if system.orbitals > system.atomic_orbitals:
        raise InputError(f"a charge of {charge} is more than the atoms' valence shells can hold")
    return system

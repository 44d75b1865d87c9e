"""The physics of a calculation, apart from any mesh."""

from dataclasses import dataclass
from numbers import Real
from typing import Protocol

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.grassmann.options import require_choice
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.atom import solve_atom
from femgrass.molecules.atoms.elements import atomic_number
from femgrass.molecules.atoms.pseudo import Pseudopotential, bare_nucleus
from femgrass.molecules.files.cp2k import load_pseudopotentials
from femgrass.molecules.xc.functionals import MODELS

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
    all_electron: bool = False
    unpaired: int | None = None  # How many more electrons have spin up than down; None for a closed shell.
    moments: Array | None = None  # The atoms' unpaired electrons at the start.

    @property
    def occupation(self) -> int:
        """Electrons in each orbital."""
        return 2 if self.unpaired is None else 1

    @property
    def sizes(self) -> list[int]:
        """The orbitals of each spin that has any. A closed shell has one set."""
        if self.unpaired is None:
            return [self.electrons // 2]
        return [size for sign in (1, -1) if (size := (self.electrons + sign * self.unpaired) // 2)]

    @property
    def spins(self) -> Array:
        """That of each column of Φ: 0 for up or paired, 1 for down."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def orbitals(self) -> int:
        return sum(self.sizes)

    @property
    def charge(self) -> int:
        return sum(ion.charge for ion in self.ions) - self.electrons

    @property
    def has_rough_cores(self) -> bool:
        """A projector leaves a hole in the density at its nucleus, where the terms of B3LYP are nearly singular."""
        return self.model == "b3lyp" and any(ion.channels for ion in self.ions)

    @property
    def atomic_orbitals(self) -> int:
        return sum(2 * shell.l + 1 for ion in self.ions for shell in solve_atom(ion))


class Atoms(Protocol):
    """What a `Molecule` says of itself."""

    symbols: tuple[str, ...]
    positions: Array
    charge: int
    multiplicity: int
    magnetic_moments: Array | None


def describe(
    atoms: Atoms,
    model: str,
    accuracy: float,
    all_electron: bool = False,
    pseudopotentials: PathLike | None = None,
    unrestricted: bool | None = None,
) -> System:
    """Check the arguments of `Molecule.solve`."""
    require_choice("model", model or "", MODELS)
    if not (isinstance(accuracy, Real) and FINEST <= accuracy < 1):
        raise InputError(f"the accuracy must be from {FINEST:g} to below 1 hartree per atom, not {accuracy!r}")
    if all_electron not in (True, False):
        raise InputError(f"all_electron must be True or False, not {all_electron!r}")
    accuracy = min(float(accuracy), COARSEST)
    ions = _ions(atoms.symbols, model, accuracy, all_electron, pseudopotentials)
    electrons = sum(ion.charge for ion in ions) - atoms.charge
    kind = "electrons" if all_electron else "valence electrons"
    if electrons < 1:
        raise InputError(f"a charge of {atoms.charge} leaves no {kind}")
    if atoms.multiplicity > electrons + 1:
        raise InputError(f"{electrons} {kind} cannot have multiplicity {atoms.multiplicity}")
    spin = _unpaired(atoms, electrons, unrestricted), atoms.magnetic_moments
    system = System(atoms.symbols, atoms.positions, ions, electrons, model, accuracy, all_electron, *spin)
    if system.sizes[0] > system.atomic_orbitals:
        state = f"a charge of {atoms.charge} with multiplicity {atoms.multiplicity}"
        raise InputError(f"{state} is more than the atoms' valence shells can hold")
    return system


def _ions(
    symbols: tuple[str, ...], model: str, accuracy: float, all_electron: bool, path: PathLike | None
) -> tuple[Pseudopotential, ...]:
    if not all_electron:
        table = load_pseudopotentials(set(symbols), path, MODELS[model].pseudopotentials)
    elif path is not None:
        raise InputError("an all-electron run takes no pseudopotentials")
    elif heavy := sorted({symbol for symbol in symbols if atomic_number(symbol) > atomic_number("Ne")}):
        raise InputError(f"all-electron runs are for H to Ne, not for {', '.join(heavy)}")
    else:
        table = {symbol: bare_nucleus(atomic_number(symbol), accuracy) for symbol in set(symbols)}
    return tuple(table[symbol] for symbol in symbols)


def _unpaired(atoms: Atoms, electrons: int, unrestricted: bool | None) -> int | None:
    """By default a singlet is a closed shell, unless its atoms start with opposite moments."""
    if unrestricted not in (None, True, False):
        raise InputError(f"unrestricted must be True or False, not {unrestricted!r}")
    unpaired, moments = atoms.multiplicity - 1, atoms.magnetic_moments
    if (electrons - unpaired) % 2:  # A core from a file, such as a lanthanide's, holds an odd electron.
        unpaired = abs(unpaired - 1)
    if unrestricted is None:
        unrestricted = unpaired > 0 or (moments is not None and moments.min() < 0 < moments.max())
    if unpaired and not unrestricted:
        raise InputError(f"multiplicity {unpaired + 1} is an open shell, which is always unrestricted")
    return unpaired if unrestricted else None

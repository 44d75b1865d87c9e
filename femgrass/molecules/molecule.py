"""`Molecule`: atoms, charge and spin, as users give them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.grassmann.options import require_choice
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.elements import BOHR, atomic_number, element
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.solve import find_ground_state
from femgrass.molecules.spin import checked_multiplicity, collinear_moments
from femgrass.molecules.system import describe

MAX_ATOMS = 1000
_MAX_EXTENT = 2000.0  # bohr
_MIN_DISTANCE = 0.5  # bohr; the shortest bond, that of H₂, is 1.4
UNITS = {"angstrom": 1 / BOHR, "bohr": 1.0}


class Molecule:
    """Atoms in free space, with a net `charge`. Positions come in "angstrom" or "bohr", and are kept in bohr.

    `magnetic_moments` gives each atom's unpaired electrons at the start, negative for spin down. The `multiplicity`
    2S + 1 follows from their sum by default, or else is the lowest: 1, or 2 for an odd number of electrons.
    """

    def __init__(
        self,
        symbols: Iterable[str | int],
        positions: Any,
        *,
        charge: int = 0,
        multiplicity: int | None = None,
        magnetic_moments: Any = None,
        unit: str = "angstrom",
    ) -> None:
        require_choice("unit", unit or "", UNITS)
        if isinstance(charge, bool) or not isinstance(charge, Integral):
            raise InputError(f"the charge must be a whole number, not {charge!r}")
        if not isinstance(symbols, Iterable):
            raise InputError("symbols must be a list such as ['O', 'H', 'H']")
        self.symbols: tuple[str, ...] = tuple(map(element, symbols.split() if isinstance(symbols, str) else symbols))
        self.positions: Array = _checked(positions, self.symbols, UNITS[unit])
        self.charge: int = int(charge)
        self.magnetic_moments: Array | None = collinear_moments(magnetic_moments, len(self.symbols))
        electrons = sum(map(atomic_number, self.symbols)) - self.charge
        self.multiplicity: int = checked_multiplicity(multiplicity, electrons, self.magnetic_moments)

    def solve(
        self,
        model: str = "lda",
        *,
        accuracy: float = 1e-4,
        all_electron: bool = False,
        pseudopotentials: PathLike | None = None,
        unrestricted: bool | None = None,
        empty: int = 1,
        verify: bool | None = None,
        mesh: Any = None,
        start: GroundState | None = None,
        **options: Any,
    ) -> GroundState:
        """The ground state of this multiplicity.

        Args:
            model: "lda" (Teter-Padé), "lda-vwn" (Slater and VWN5), "pbe", "pbe0", "b3lyp" or "hf" (Hartree-Fock).
            accuracy: The error of the energy in hartree per atom, from which the mesh and `tol` are chosen.
            all_electron: Use bare nuclei (H to Ne) instead of pseudopotentials.
            pseudopotentials: A file of GTH potentials in CP2K's format. They take precedence over the built-in ones.
            unrestricted: Let the two spins of a singlet differ. Those of an open shell always do.
            empty: How many of the lowest empty orbitals to find, for each spin.
            verify: Check that the Hessian is positive, and leave any saddle. By default, unless the gap is wide.
            mesh: A 3D mesh in bohr, to be used with elements of degree 2. Its error is not controlled by `accuracy`.
            start: The state of a nearby geometry. Its mesh and orbitals are reused if they are good enough.

        The other options are `method` ("diis" by default), `tol`, `step`, `projection`, `maxiter`, `seed`, `callback`
        and `checkpoint`, as for `minimize`.
        """
        system = describe(self, model, accuracy, all_electron, pseudopotentials, unrestricted)
        return find_ground_state(system, mesh, start, empty, verify, options)

    def __repr__(self) -> str:
        formula = "".join(f"{symbol}{self.symbols.count(symbol)}" for symbol in sorted(set(self.symbols)))
        spin = f" and multiplicity {self.multiplicity}" if self.multiplicity > 1 else ""
        return f"<Molecule {formula} of charge {self.charge}{spin}>"


def _checked(given: Any, symbols: tuple[str, ...], scale: float) -> Array:
    if not 0 < len(symbols) <= MAX_ATOMS:
        raise InputError(f"a molecule has from 1 to {MAX_ATOMS} atoms, not {len(symbols)}")
    try:
        positions = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("positions must be real numbers, three to a row") from None
    if positions.shape != (len(symbols), 3):
        raise InputError(f"{len(symbols)} atoms need positions of shape {(len(symbols), 3)}, not {positions.shape}")
    if not (abs(positions) < 1e8).all():
        raise InputError("positions must be finite and below 1e8")
    positions *= scale
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    if distances.max() > _MAX_EXTENT:
        raise InputError(f"the atoms span {distances.max():.3g} bohr; the limit is {_MAX_EXTENT:g}")
    np.fill_diagonal(distances, np.inf)
    if (gap := distances.min()) < _MIN_DISTANCE:
        a, b = divmod(int(distances.argmin()), len(symbols))
        raise InputError(
            f"atoms {a + 1} ({symbols[a]}) and {b + 1} ({symbols[b]}) overlap: they are {gap * BOHR:.3g} Å apart, "
            f"and the limit is {_MIN_DISTANCE * BOHR:.2f} Å"
        )
    positions.flags.writeable = False
    return positions

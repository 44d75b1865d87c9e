"""The result of a calculation on a molecule."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, require_writable
from femgrass.fem.modes import checked_points
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.types import Array
from femgrass.molecules.files.cube import SPACING, write_cube
from femgrass.molecules.localize import boys_rotation
from femgrass.molecules.space.interface import Space
from femgrass.molecules.space.layout import Layout, space_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroundState(Result):
    """A `Result` whose vectors are the canonical orbitals and whose eigenvalues are their energies. Atomic units."""

    symbols: tuple[str, ...]
    positions: Array
    electrons: int
    model: str
    terms: dict[str, float]
    """The parts of `energy`, by name."""
    forces: Array
    """One row for each atom."""
    lowest_occupied: bool | None
    """Whether no empty orbital was found below an occupied one of its spin; None if none was sought."""
    dipole: Array | None = None
    """In debye, from negative to positive charge."""
    s_squared: float | None = None
    """⟨S²⟩ of the determinant."""
    spins: Array | None = None
    """For each orbital 0 (up) or 1 (down); None for a closed shell, whose orbitals hold both."""
    empty_energies: Array | None = None
    """The lowest empty levels, ascending."""
    empty_spins: Array | None = None
    spin_stable: bool | None = None
    """Whether a closed shell is a local minimum among open ones too; None if that was not checked."""
    _empty_vectors: Array | None = field(default=None, repr=False)
    _layout: Layout = field(repr=False)

    @property
    def dofs(self) -> int:
        """The number of unknowns of one orbital."""
        return len(self.vectors)

    @property
    def multiplicity(self) -> int:
        """2S + 1."""
        return 1 + (self.electrons % 2 if self.spins is None else self.electrons - 2 * int(self.spins.sum()))

    @property
    def gap(self) -> float | None:
        """From the highest occupied level to the lowest empty one, of either spin."""
        return None if self.empty_energies is None else float(self.empty_energies[0] - self.eigenvalues[-1])

    def density(self, points: Any) -> Array:
        """Electrons per bohr³ at points (..., 3)."""
        return np.maximum(self._weighted_density(points, np.full(len(self._spins), self._occupation)), 0)

    def spin_density(self, points: Any) -> Array:
        """The density of spin up less that of spin down."""
        return self._weighted_density(points, (1 - 2 * self._spins) * (self._occupation == 1))

    def orbital(self, index: int, points: Any, *, localized: bool = False) -> Array:
        """An orbital at points (..., 3). 0 is the lowest and −1 the highest occupied; the empty ones count on."""
        occupied, empty = len(self.eigenvalues), self._empty_vectors
        count = occupied + (0 if empty is None else empty.shape[1])
        if not (isinstance(index, Integral) and -occupied <= index < count):
            raise InputError(f"there is no orbital {index!r}; they count from 0 to {count - 1}")
        if empty is not None and index >= occupied:
            phi = empty[:, [index - occupied]]
        else:
            phi = self.vectors @ self._localisation[0][:, [index]] if localized else self.vectors[:, [index]]
        return self._at(points, self._space.values(phi)[0])

    def localized_centers(self) -> Array:
        """The centre ⟨φ|x|φ⟩ of each localised orbital, one to a row. Each spin is localised by itself."""
        return self._localisation[1].copy()

    def write_cube(
        self,
        path: PathLike,
        *,
        orbital: int | None = None,
        localized: bool = False,
        spin: bool = False,
        spacing: float = SPACING,
    ) -> None:
        """Write the density, the spin density or one orbital as a Gaussian cube file, with this spacing in bohr."""
        require_writable(path)
        if orbital is None:
            title, sample = ("spin density", self.spin_density) if spin else ("electron density", self.density)
        elif spin:
            raise InputError("a cube holds either an orbital or the spin density")
        else:
            title = f"{'localised' if localized else 'canonical'} orbital"
            sample = partial(self.orbital, orbital, localized=localized)
        write_cube(path, title, sample, self.symbols, self.positions, spacing)

    @property
    def _spins(self) -> Array:
        return np.zeros(len(self.eigenvalues), int) if self.spins is None else self.spins

    @property
    def _occupation(self) -> int:
        return self.electrons // len(self.eigenvalues)

    def _weighted_density(self, points: Any, weights: Array) -> Array:
        squares = (self._space.values(phi[:, None])[0] ** 2 for phi in self.vectors.T)
        return self._at(points, np.asarray(sum(w * square for w, square in zip(weights, squares, strict=True))))

    @cached_property
    def _space(self) -> Space:
        return space_of(self._layout)

    @cached_property
    def _localisation(self) -> tuple[Array, Array]:
        """The rotation from canonical to localised orbitals, and their centres."""
        space, center = self._space, self.positions.mean(axis=0)
        values, (_, offsets) = space.values(self.vectors), space.near(center, np.inf)
        X = np.array([self.vectors.T @ space.load(values, x) for x in offsets])
        U = np.zeros_like(X[0])
        for own in (np.flatnonzero(self._spins == spin) for spin in (0, 1)):
            U[np.ix_(own, own)] = boys_rotation(X[:, own][:, :, own])
        return U, center + np.einsum("ji,kjl,li->ik", U, X, U)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the fields alone, not the space with its compiled code."""
        return fields_of(self)

    def _at(self, points: Any, values: Array) -> Array:
        x = checked_points(points, 3)
        return self._space.interpolate(values, x.reshape(-1, 3).T).reshape(x.shape[:-1])

"""The result of a calculation on a molecule."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, require_writable
from femgrass.fem.modes import checked_points
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array
from femgrass.molecules.files.cube import write_cube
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
    """Whether a search found no empty orbital below the highest occupied one; None if the run did not converge."""
    _layout: Layout = field(repr=False)

    @property
    def dofs(self) -> int:
        """The number of unknowns of one orbital."""
        return len(self.vectors)

    def density(self, points: Any) -> Array:
        """Electrons per bohr³ at points (..., 3)."""
        total = sum(self._space.values(phi[:, None])[0] ** 2 for phi in self.vectors.T)
        return np.maximum(self._at(points, min(self.electrons, 2) * np.asarray(total)), 0)

    def orbital(self, index: int, points: Any, *, localized: bool = False) -> Array:
        """An occupied orbital at points (..., 3). Canonical ones count from 0, the lowest; −1 is the highest."""
        count = len(self.eigenvalues)
        if not (isinstance(index, Integral) and -count <= index < count):
            raise InputError(f"there is no orbital {index!r}; they count from 0 to {count - 1}")
        phi = self.vectors @ self._localisation[0][:, [index]] if localized else self.vectors[:, [index]]
        return self._at(points, self._space.values(phi)[0])

    def localized_centers(self) -> Array:
        """The centre ⟨φ|x|φ⟩ of each localised orbital, one to a row."""
        return self._localisation[1].copy()

    def write_cube(
        self, path: PathLike, *, orbital: int | None = None, localized: bool = False, spacing: float = 0.2
    ) -> None:
        """Write the density, or one orbital, as a Gaussian cube file with a grid of this spacing in bohr."""
        require_writable(path)

        def sample(points: Array) -> Array:
            return self.density(points) if orbital is None else self.orbital(orbital, points, localized=localized)

        title = "electron density" if orbital is None else f"{'localised' if localized else 'canonical'} orbital"
        write_cube(path, title, sample, self.symbols, self.positions, spacing)

    @cached_property
    def _space(self) -> Space:
        return space_of(self._layout)

    @cached_property
    def _localisation(self) -> tuple[Array, Array]:
        """The rotation from canonical to localised orbitals, and their centres."""
        space, center = self._space, self.positions.mean(axis=0)
        values, (_, offsets) = space.values(self.vectors), space.near(center, np.inf)
        X = np.array([self.vectors.T @ space.load(values, x) for x in offsets])
        U = boys_rotation(X)
        return U, center + np.einsum("ji,kjl,li->ik", U, X, U)

    def _at(self, points: Any, values: Array) -> Array:
        x = checked_points(points, 3)
        return self._space.interpolate(values, x.reshape(-1, 3).T).reshape(x.shape[:-1])

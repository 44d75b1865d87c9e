"""The product of three graded axes.

In the eigenbasis of each axis M = I, and the Laplacian, its shifted inverse and the Poisson solve are diagonal.
The quadrature points are three dense products away.
"""

import weakref
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from femgrass.linalg.threads import concurrently
from femgrass.linalg.types import Array
from femgrass.models.axis import Axis

_MADELUNG = 1.747564594633182  # of rock salt
_SLAB_POINTS = 30_000


class _Recycler:
    """Arrays whose memory comes back here once nothing refers to them: fresh pages cost more than a pass over them."""

    def __init__(self) -> None:
        self._idle: list[Array] = []

    def empty(self, rows: int, columns: int) -> Array:
        size = rows * columns
        if size < 4_000_000:  # The C library recycles these itself.
            return np.empty((rows, columns))
        fitting = [i for i, memory in enumerate(self._idle) if len(memory) == size]
        if not fitting and len(self._idle) > 3:
            self._idle.clear()
        memory = self._idle.pop(fitting[0]) if fitting else np.empty(size)
        owner = np.frombuffer(memory.data)  # Every view of it refers to `owner`, not to `memory`.
        weakref.finalize(owner, self._idle.append, memory)
        return owner.reshape(rows, columns)


class _Basis:
    """Products of three axes' modes. The first matrix product is done whole; the others go by slabs, in the cache."""

    def __init__(self, modes: Sequence[Array], weights: Sequence[Array]) -> None:
        self.grid, self.shape = zip(*(table.shape for table in modes), strict=True)
        tests = [table.T * weight for table, weight in zip(modes, weights, strict=True)]
        self._modes = [np.ascontiguousarray(table) for table in (modes[0], modes[1], modes[2].T)]
        self._tests = [np.ascontiguousarray(table) for table in (tests[0], tests[1], tests[2].T)]
        height = 1 + _SLAB_POINTS // (self.grid[1] * self.grid[2])
        self._slabs = [slice(start, start + height) for start in range(0, self.grid[0], height)]

    def values(self, coefficients: Array, out: Array) -> Array:
        X, Y, Z = self._modes
        planes, field = (
            (X @ coefficients.reshape(self.shape[0], -1)).reshape(-1, *self.shape[1:]),
            out.reshape(self.grid),
        )
        for slab in self._slabs:
            np.matmul(Y @ planes[slab], Z, out=field[slab])
        return out

    def load(self, field: Array, potential: Array | None, out: Array) -> Array:
        X, Y, Z = self._tests
        planes, f = np.empty((self.grid[0], *self.shape[1:])), field.reshape(self.grid)
        for slab in self._slabs:
            product = f[slab] if potential is None else f[slab] * potential.reshape(self.grid)[slab]
            np.matmul(Y, product @ Z, out=planes[slab])
        np.matmul(X, planes.reshape(len(planes), -1), out=out.reshape(self.shape[0], -1))
        return out


class TensorSpace:
    """A `Space` on a box. Its axes are the columns of `frame`; potentials vanish on a far cube of edge `cube`."""

    M = None

    def __init__(self, axes: Sequence[Axis], origin: Array, frame: Array, cube: float) -> None:
        self.axes, self.origin, self.frame, self.cube = axes, origin, frame, cube
        weights = [axis.weights for axis in axes]
        self._orbitals = _Basis([axis.modes for axis in axes], weights)
        self._potentials = _Basis([axis.far_modes for axis in axes], weights)
        self._energies = reduce(np.add.outer, [axis.eigenvalues / 2 for axis in axes]).ravel()
        self._kernel = 4 * np.pi / reduce(np.add.outer, [axis.far_eigenvalues for axis in axes]).ravel()
        self._memory = _Recycler()
        self.weights = reduce(np.multiply.outer, weights).ravel()
        self.size, self.shape = len(self._energies), self._orbitals.grid

    def _for_orbitals(self, task: Callable[[int], Any], count: int) -> list[Any]:
        return concurrently([partial(task, i) for i in range(count)], work=10 * count * len(self.weights))

    def values(self, Phi: Array) -> Array:
        values = self._memory.empty(Phi.shape[1], len(self.weights))
        self._for_orbitals(lambda i: self._orbitals.values(np.ascontiguousarray(Phi[:, i]), values[i]), len(values))
        return values

    def load(self, values: Array, potential: Array | None = None) -> Array:
        columns = self._memory.empty(len(values), self.size)
        self._for_orbitals(lambda i: self._orbitals.load(values[i], potential, columns[i]), len(values))
        return columns.T

    def project(self, values: Array) -> Array:
        return self.load(values)

    def kinetic_energy(self, Phi: Array) -> float:
        return sum(self._for_orbitals(lambda i: float((self._energies * Phi[:, i]) @ Phi[:, i]), Phi.shape[1]))

    def add_kinetic(self, Phi: Array, out: Array) -> None:
        self._for_orbitals(lambda i: np.add(out[:, i], self._energies * Phi[:, i], out=out[:, i]), Phi.shape[1])

    def coulomb(self, charge: Array) -> Array:
        """The walls of the cube mirror the net charge into a rock-salt lattice, whose potential is taken off again."""
        potential = np.empty_like(charge)
        charges, potentials = np.atleast_2d(charge, potential)

        def task(i: int) -> None:
            coefficients = self._potentials.load(charges[i], None, np.empty_like(self._kernel))
            coefficients *= self._kernel
            self._potentials.values(coefficients, potentials[i])
            potentials[i] += _MADELUNG / self.cube * (self.weights @ charges[i])

        self._for_orbitals(task, len(charges))
        return potential

    def preconditioner(self, shifts: Array) -> Callable[[Array], Array]:
        def apply(R: Array) -> Array:
            W, sigma = self._memory.empty(R.shape[1], self.size), np.broadcast_to(shifts, R.shape[1])
            self._for_orbitals(lambda i: np.divide(R[:, i], self._energies + sigma[i], out=W[i]), len(W))
            return W.T

        return apply

    def near(self, center: Array, radius: float) -> tuple[Array, Array]:
        local = (center - self.origin) @ self.frame
        gaps = [axis.points - x for axis, x in zip(self.axes, local, strict=True)]
        i, j, k = np.nonzero(np.add.outer(gaps[0] ** 2, gaps[1] ** 2)[..., None] < radius**2 - gaps[2] ** 2)
        offsets = self.frame @ np.array([gaps[0][i], gaps[1][j], gaps[2][k]])
        return (i * self.shape[1] + j) * self.shape[2] + k, offsets

    def interpolate(self, field: Array, points: Array) -> Array:
        """The quadrature points are a uniform grid in t, where splines interpolate well. Zero outside the box."""
        from scipy.ndimage import map_coordinates  # Slow to import, and needed only here.

        local = self.frame.T @ (points - self.origin[:, None])
        indices = [axis.index(x) for axis, x in zip(self.axes, local, strict=True)]
        return map_coordinates(field.reshape(self.shape), indices, order=5, mode="constant")

"""The product of three graded axes.

In the eigenbasis of each axis M = I, and the Laplacian, its shifted inverse and the Poisson solve are diagonal.
The quadrature points are three dense products away.
"""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from femgrass.linalg.threads import concurrently
from femgrass.linalg.types import Array
from femgrass.molecules.space.axis import Axis

_MADELUNG = 1.747564594633182  # of rock salt
_POOLED_FROM = 4_000_000  # Entries. The C library recycles smaller arrays itself.
_MOST_IDLE = 3  # Arrays of other sizes that may wait in the pool.


class _MemoryPool:
    """Arrays whose memory comes back here once nothing refers to them: fresh pages cost more than a pass over them."""

    def __init__(self) -> None:
        self._idle: list[Array] = []
        np.empty(_POOLED_FROM)  # Once it has freed a block so large, glibc keeps smaller ones for reuse.

    def empty(self, rows: int, columns: int) -> Array:
        size = rows * columns
        if size < _POOLED_FROM:
            return np.empty((rows, columns))
        fitting = [i for i, memory in enumerate(self._idle) if len(memory) == size]
        if not fitting and len(self._idle) > _MOST_IDLE:
            self._idle.clear()
        memory = self._idle.pop(fitting[0]) if fitting else np.empty(size)
        owner = np.frombuffer(memory.data)  # Every view of it refers to `owner`, not to `memory`.
        weakref.finalize(owner, self._idle.append, memory)
        return owner.reshape(rows, columns)


class TensorSpace:
    """A `Space` on a box. Its axes are the columns of `frame`; potentials vanish on a far cube of edge `cube`."""

    M = None

    def __init__(self, axes: Sequence[Axis], origin: Array, frame: Array, cube: float) -> None:
        from femgrass.molecules.space.transform import Transform  # Loads the compiler.

        self.axes, self.origin, self.frame, self.cube = axes, origin, frame, cube
        weights = [axis.weights for axis in axes]
        self._memory = _MemoryPool()
        self._orbitals = Transform([axis.modes for axis in axes], weights, self._memory.empty)
        self._potentials = Transform([axis.far_modes for axis in axes], weights, self._memory.empty)
        self._energies = reduce(np.add.outer, [axis.eigenvalues / 2 for axis in axes]).ravel()
        self._kernel = 4 * np.pi / reduce(np.add.outer, [axis.far_eigenvalues for axis in axes]).ravel()
        self.weights = reduce(np.multiply.outer, weights).ravel()
        self.size, self.shape = len(self._energies), self._orbitals.grid

    def _for_orbitals(self, task: Callable[[int], Any], count: int) -> list[Any]:
        return concurrently([partial(task, i) for i in range(count)], work=4 * count * self.size)

    def values(self, Phi: Array) -> Array:
        return self._orbitals.values(Phi.T)

    def load(self, values: Array, potential: Array | None = None) -> Array:
        return self._orbitals.load(values, potential).T

    def project(self, values: Array) -> Array:
        return self.load(values)

    def kinetic_energy(self, Phi: Array) -> float:
        return sum(self._for_orbitals(lambda i: float((self._energies * Phi[:, i]) @ Phi[:, i]), Phi.shape[1]))

    def add_kinetic(self, Phi: Array, out: Array) -> None:
        self._for_orbitals(lambda i: np.add(out[:, i], self._energies * Phi[:, i], out=out[:, i]), Phi.shape[1])

    def coulomb(self, charge: Array) -> Array:
        """The walls of the cube mirror the net charge into a rock-salt lattice, whose potential is taken off again."""
        charges = np.atleast_2d(charge)
        coefficients = self._potentials.load(charges)
        coefficients *= self._kernel
        potentials = self._potentials.values(coefficients)
        potentials += _MADELUNG / self.cube * (charges @ self.weights)[:, None]
        return potentials.reshape(charge.shape)

    def gradient(self, field: Array) -> Array:
        """Along the space's own axes."""
        out = np.empty((3, len(field)))
        concurrently([partial(self._differentiate, k, field, out[k]) for k in range(3)], 20 * out.size)
        return out

    def divergence(self, flux: Array) -> Array:
        out = np.empty_like(flux)
        concurrently([partial(self._differentiate, k, flux[k], out[k]) for k in range(3)], 20 * out.size)
        return out.sum(axis=0)

    def _differentiate(self, k: int, field: Array, out: Array) -> None:
        D = self.axes[k].derivative
        if k == 2:
            np.matmul(field.reshape(-1, len(D)), D.T, out=out.reshape(-1, len(D)))
        else:
            shape = -1, len(D), math.prod(self.shape[k + 1 :])
            np.matmul(D, field.reshape(shape), out=out.reshape(shape))

    def preconditioner(self, shifts: Array) -> Callable[[Array], Array]:
        def apply(R: Array) -> Array:
            W, sigma = self._memory.empty(R.shape[1], self.size), np.broadcast_to(shifts, R.shape[1])
            self._for_orbitals(lambda i: np.divide(R[:, i], np.add(self._energies, sigma[i], W[i]), W[i]), len(W))
            return W.T

        return apply

    def near(self, center: Array, radius: float) -> tuple[Array, Array]:
        offset = center - self.origin
        x, y, z = ((axis.points - c) ** 2 for axis, c in zip(self.axes, offset @ self.frame, strict=True))
        inside = np.flatnonzero(np.add.outer(x, y)[..., None] < radius**2 - z)
        offsets = self._points.take(inside, axis=1)
        offsets -= offset[:, None]
        return inside, offsets

    @cached_property
    def _points(self) -> Array:
        """The 3 × q offsets of the quadrature points from the origin."""
        return self.frame @ np.reshape(np.meshgrid(*(axis.points for axis in self.axes), indexing="ij"), (3, -1))

    def interpolate(self, field: Array, points: Array) -> Array:
        """The quadrature points are a uniform grid in t, where splines interpolate well. Zero outside the box."""
        from scipy.ndimage import map_coordinates  # Slow to import, and needed only here.

        local = self.frame.T @ (points - self.origin[:, None])
        indices = [axis.index(x) for axis, x in zip(self.axes, local, strict=True)]
        return map_coordinates(field.reshape(self.shape), indices, order=5, mode="constant")

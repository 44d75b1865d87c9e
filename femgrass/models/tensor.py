"""The product of three graded axes.

In the eigenbasis of each axis M = I, and the Laplacian, its shifted inverse and the Poisson solve are diagonal.
The quadrature points are three dense products away.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from femgrass.linalg.threads import over_rows
from femgrass.linalg.types import Array
from femgrass.models.axis import Axis

_MADELUNG = 1.747564594633182  # of rock salt


def _transform(factors: Sequence[Array], vector: Array, out: Array | None = None) -> Array:
    """(F₁ ⊗ F₂ ⊗ F₃) vector. Each product contracts the first index and appends the new one as the last."""
    for factor in factors[:-1]:
        vector = vector.reshape(factor.shape[1], -1).T @ factor.T
    rows, columns = factors[-1].shape
    target = None if out is None else out.reshape(-1, rows)
    return np.matmul(vector.reshape(columns, -1).T, factors[-1].T, out=target).ravel()


class TensorSpace:
    """A `Space` on a box. Its axes are the columns of `frame`; potentials vanish on a far cube of edge `cube`."""

    M = None

    def __init__(self, axes: Sequence[Axis], origin: Array, frame: Array, cube: float) -> None:
        self.axes, self.origin, self.frame, self.cube = axes, origin, frame, cube
        self.shape = tuple(len(axis.points) for axis in axes)
        self.weights = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
        self._energies = reduce(np.add.outer, [axis.eigenvalues / 2 for axis in axes]).ravel()
        self._kernel = 4 * np.pi / reduce(np.add.outer, [axis.far_eigenvalues for axis in axes]).ravel()
        self._modes = [axis.modes for axis in axes]
        self._tests = [axis.modes.T * axis.weights for axis in axes]
        self._far_modes = [axis.far_modes for axis in axes]
        self._far_tests = [axis.far_modes.T * axis.weights for axis in axes]
        self.size = len(self._energies)

    def _for_orbitals(self, task: Callable[[int], object], count: int) -> None:
        work = count * len(self.weights) * self.shape[0]
        over_rows(lambda orbitals: [task(i) for i in range(count)[orbitals]], count, work)

    def values(self, Phi: Array) -> Array:
        values = np.empty((Phi.shape[1], len(self.weights)))
        self._for_orbitals(lambda i: _transform(self._modes, np.ascontiguousarray(Phi[:, i]), values[i]), len(values))
        return values

    def load(self, values: Array, potential: Array | None = None) -> Array:
        block = np.empty((self.size, len(values)), order="F")

        def task(i: int) -> None:
            _transform(self._tests, values[i] if potential is None else values[i] * potential, block[:, i])

        self._for_orbitals(task, len(values))
        return block

    def project(self, values: Array) -> Array:
        return self.load(values)

    def kinetic(self, Phi: Array) -> Array:
        block = np.empty_like(Phi)
        self._for_orbitals(lambda i: np.multiply(Phi[:, i], self._energies, out=block[:, i]), Phi.shape[1])
        return block

    def coulomb(self, charge: Array) -> Array:
        """The walls of the cube mirror the net charge into a rock-salt lattice, whose potential is taken off again."""
        coefficients = _transform(self._far_tests, charge)
        coefficients *= self._kernel
        potential = _transform(self._far_modes, coefficients)
        potential += _MADELUNG / self.cube * (self.weights @ charge)
        return potential

    def preconditioner(self, shifts: Array) -> Callable[[Array], Array]:
        def apply(R: Array) -> Array:
            W, sigma = np.empty_like(R), np.broadcast_to(shifts, R.shape[1])
            self._for_orbitals(lambda i: np.divide(R[:, i], self._energies + sigma[i], out=W[:, i]), len(sigma))
            return W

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

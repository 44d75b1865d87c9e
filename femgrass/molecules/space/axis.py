"""One axis of the tensor space: isoparametric spline elements, in the eigenbasis of their Laplacian.

The elements have length 1 in a coordinate t, and x(t) is a spline too. Splines are smooth across elements, so they
resolve a wave with little more than two unknowns, where continuous elements of the same degree need more than three.
The trapezoidal rule in t then converges as it does for plane waves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh, toeplitz

from femgrass.linalg.types import Array

DEGREE = 9  # Odd, so that each B-spline is centred on a knot.
_OVERHANG = DEGREE // 2  # So many B-splines are centred beyond each end of an interval and still reach into it.
_STENCIL = 12  # Points on each side in a difference quotient. A longer one carries the core's error into the vacuum.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE + 1)


def _splines(first: int, last: int, coefficients: Array) -> Any:
    """The spline on [first, last] with these coefficients at its knots, continued oddly about both ends."""
    from scipy.interpolate import BSpline  # Slow to import, and needed only for molecules.

    padding = [(_OVERHANG, _OVERHANG)] + [(0, 0)] * (coefficients.ndim - 1)
    continued = np.pad(coefficients, padding, mode="reflect", reflect_type="odd")
    return BSpline(np.arange(first - DEGREE, last + DEGREE + 1.0), continued, DEGREE)


def _modes(position: Any, first: int, last: int) -> tuple[Array, Callable[[Array], Array]]:
    """Eigenvalues of −u″ = λu with u = 0 at both ends, and the L²-orthonormal eigenfunctions as functions of t."""
    basis = _splines(first, last, np.eye(last - first + 1)[:, 1:-1])
    gauss = (np.arange(first, last)[:, None] + (_GAUSS_POINTS + 1) / 2).ravel()
    weights = np.tile(_GAUSS_WEIGHTS / 2, last - first)
    u, du, jacobian = basis(gauss), basis(gauss, 1), position(gauss, 1)
    K, M = (du.T * (weights / jacobian)) @ du, (u.T * (weights * jacobian)) @ u
    # Around a bare nucleus λ spans 14 powers of ten. Solving for 1 / (1 + λ) keeps the digits at both ends.
    inverses, vectors = eigh(M, K + M, driver="gvd")
    return 1 / inverses - 1, lambda t: basis(t) @ (vectors / np.sqrt(inverses))


@dataclass(frozen=True, eq=False)
class Axis:
    """A quadrature rule, with the eigenpairs for orbitals and, on a far longer interval, for potentials."""

    points: Array
    weights: Array
    eigenvalues: Array
    modes: Array
    far_eigenvalues: Array
    far_modes: Array

    @cached_property
    def derivative(self) -> Array:
        """d/dx among the quadrature points, by central differences in t. Beyond the ends a field is zero."""
        k = np.arange(1, _STENCIL + 1)
        column = np.zeros(len(self.points) + _STENCIL)
        column[k] = np.cumprod((k - _STENCIL - 1) / (k + _STENCIL)) / k
        return toeplitz(column, -column)[:-_STENCIL, :-_STENCIL] / self.weights[:, None]

    def index(self, x: Array) -> Array:
        """Where x lies among the quadrature points, as a fractional index. The weights are dx per point."""
        from scipy.interpolate import CubicHermiteSpline

        inverse = CubicHermiteSpline(self.points, np.arange(len(self.points)), 1 / self.weights, extrapolate=False)
        return np.nan_to_num(inverse(x), nan=-1)


def make_axes(control: Array, far: int, densities: Sequence[float]) -> list[Axis]:
    """One axis under several rules, with so many points to an element.

    The outer `far` control points on each side serve potentials alone. The points count from the control point at 0,
    so that the mirrored axis has the mirrored rule.
    """
    end, middle = len(control) - 1, int(np.searchsorted(control, 0))
    position, first, last = _splines(0, end, control), far, end - far
    (values, modes), (far_values, far_modes) = _modes(position, first, last), _modes(position, 0, end)

    def axis(density: float) -> Axis:
        t = middle + np.arange(np.floor((first - middle) * density) + 1, (last - middle) * density) / density
        return Axis(position(t), position(t, 1) / density, values, modes(t), far_values, far_modes(t))

    return [axis(density) for density in densities]

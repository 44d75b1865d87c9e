"""Permittivity and permeability: scalars, or 3 × 3 matrices also on a flat mesh."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.fem.coefficient import Field, bind
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

PLANE, AXIS = slice(2), slice(2, 3)

_LOSSY = re.compile(r"\b(real|complex|positive|symmetric|\d*\.?\d*[ij])\b")
_MOST_REGIONS = 64  # More values than this describe a graded material, cell by cell.


class Material:
    """A real, positive coefficient. On a flat mesh z must be one of its principal axes."""

    def __init__(self, given: Any, mesh: Mesh, name: str) -> None:
        self.name, self._flat = name, mesh.dimension == 2
        centres = np.full((mesh.dimension, 1), 1 / (mesh.dimension + 1))
        sample = Sample(mesh, np.arange(len(mesh.cells)), points_only(centres), affine=True)
        for size in range(3, mesh.dimension - 1, -1):  # The part in the plane may be all that is needed.
            try:
                with _explained():
                    self._coefficient = bind(
                        1 if given is None else given, mesh, name, "tensor", positive=True, size=size
                    )
                    self.at_centres = self._coefficient(sample)
                break
            except InputError as error:
                if size == mesh.dimension or "expected" not in str(error):
                    raise
        self.degree = self._coefficient.field.degree
        self(sample)

    def __call__(self, sample: Sample) -> Array:
        """Checked values ([row, column,] point, cell)."""
        with _explained():
            values = self._coefficient(sample)
        if self._flat and values.ndim == 4 and len(values) == 3:
            separate = abs(values[PLANE, 2]) <= 1e-12 * values[2, 2]
            self._coefficient.require(separate, "free of xz and yz entries, as a flat mesh needs,", sample)
        return values

    def part(self, axes: slice = slice(None), then: Callable[[Array], Array] = np.asarray) -> Field:
        """The block of these axes, or a function of it."""
        if axes == AXIS and self.at_centres.shape[:-2] == (2, 2):
            raise InputError(f"the {self.name} along z is needed too: give a diagonal of 3 or a 3 × 3 matrix")

        def at(sample: Sample) -> Array:
            values = self(sample)
            return then(values if values.ndim == 2 else values[2, 2] if axes == AXIS else values[axes, axes])

        return Field(at, self.degree if then is np.asarray or not self.degree else np.inf)

    @property
    def largest(self) -> float:
        """The largest principal value at the centres of the cells."""
        values = self.at_centres
        return float(np.max(values if values.ndim == 2 else np.linalg.eigvalsh(values.T)))


def inverse(values: Array) -> Array:
    """Of a scalar or a matrix at each point."""
    return 1 / values if values.ndim == 2 else np.linalg.inv(values.T).T


def regions(mesh: Mesh, *materials: Material) -> Array:
    """A number for each cell that changes where a material that is constant on cells jumps."""
    region = np.zeros(len(mesh.cells), np.int32)
    for material in (material for material in materials if material.degree == 0):
        values = material.at_centres.reshape(-1, material.at_centres.shape[-1])
        distinct, number = np.unique(np.sqrt(np.arange(1, len(values) + 1)) @ values, return_inverse=True)
        if len(distinct) <= _MOST_REGIONS:
            region = region * len(distinct) + number.astype(np.int32)
    return region


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not _LOSSY.search(str(error)):
            raise
        advice = "losses are not supported: a material must be real and positive, and a metal a conductor"
        raise InputError(f"{error}; {advice}") from None

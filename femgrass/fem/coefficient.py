"""Coefficients in every form that users give them, bound to a mesh and checked wherever they are evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from femgrass.base.errors import InputError, warn
from femgrass.base.expression import Expression, parse
from femgrass.fem.element import lagrange
from femgrass.fem.sample import Sample, determinant
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh, listed

_COORDINATES = {"x": 1, "y": 1, "z": 1, "r": np.inf}  # With their polynomial degrees.
_ASYMMETRY = 1e-6  # Of a matrix's largest entry: files often hold single precision.


class Field(NamedTuple):
    """Values (..., point, cell) at a sample, and their polynomial degree on an affine cell (infinite if none)."""

    at: Callable[[Sample], Array]
    degree: float


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A field with the name and the sign that its place in the equation gives it."""

    name: str
    field: Field
    positive: bool = False

    def __call__(self, sample: Sample) -> Array:
        """Checked values (..., point, cell); the last two axes may have length 1."""
        values = self.field.at(sample)
        self.require(np.isfinite(values), "finite", sample)
        if values.ndim == 4:
            scaled = values / np.maximum(np.abs(values).max(axis=(0, 1)), np.finfo(float).tiny)
            self.require(np.abs(scaled - scaled.swapaxes(0, 1)) <= _ASYMMETRY, "symmetric", sample)
            minors = [determinant(scaled[:size, :size]) for size in range(1, len(values) + 1)]
            self.require(np.array(minors) > 0, "positive definite", sample)
            return (values + values.swapaxes(0, 1)) / 2
        if self.positive:
            self.require(values > 0, "positive", sample)
        return values

    def require(self, holds: Array, what: str, sample: Sample) -> None:
        """Refuse the coefficient, naming a place, unless `holds` (..., point, cell) is true everywhere."""
        if not holds.all():
            point, cell = np.argwhere(~holds)[0, -2:]
            place = ", ".join(f"{coordinate:.4g}" for coordinate in sample.x[:, point, cell])
            raise InputError(f"the {self.name} is not {what} at ({place})")


def bind(
    given: Any, mesh: Mesh, name: str, shape: str = "scalar", *, positive: bool = False, size: int | None = None
) -> Coefficient:
    """The coefficient for a number, a formula, a field's name, a function of x, a list of these or a dict by region.

    `shape` is scalar, vector, or tensor (a scalar or a symmetric positive definite matrix). Its `size` is that
    of the mesh's points unless given.
    """
    shaped = partial(_shaped, mesh=mesh, name=name, shape=shape, ambient=size or mesh.points.shape[1])
    try:
        if isinstance(given, Mapping):
            field = _by_region({str(key): shaped(value) for key, value in given.items()}, mesh)
        else:
            field = shaped(given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Coefficient(name, field, positive)


def _shaped(given: Any, mesh: Mesh, name: str, shape: str, ambient: int) -> Field:
    field = _field(given, mesh, 2)

    def at(sample: Sample) -> Array:
        try:
            return _conform(field.at(sample), shape, ambient)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    return Field(at, field.degree)


def _conform(values: Array, shape: str, ambient: int) -> Array:
    """Values in the role's shape. Files give three components, or a matrix in one row, even in the plane."""
    tensor = values.shape[:-2]
    if tensor == (1,) and ambient == 1:  # On a line x**2 will do for x[0]**2.
        tensor, values = (), values[0]
    if shape == "tensor" and tensor in ((4,), (9,)):
        tensor = (isqrt(len(values)),) * 2
        values = values.reshape(*tensor, *values.shape[-2:])
    if not tensor and (shape != "vector" or ambient == 1):
        return values[None] if shape == "vector" else values
    if shape == "tensor" and tensor in ((ambient, ambient), (3, 3)):
        return values[:ambient, :ambient]
    if shape != "scalar" and tensor in ((ambient,), (3,)):
        if shape == "vector" and values[ambient:].any():
            raise InputError(f"the mesh has {ambient} coordinates, so further components must be 0")
        return values[:ambient] if shape == "vector" else np.eye(ambient)[..., None, None] * values[:ambient]
    wanted = {
        "scalar": "one value",
        "vector": f"{ambient} components",
        "tensor": f"one value, a diagonal of {ambient} or a {ambient} × {ambient} matrix",
    }
    raise InputError(f"expected {wanted[shape]} at each point, not {' × '.join(map(str, tensor)) or 'one'}")


def _field(given: Any, mesh: Mesh, levels: int) -> Field:
    if isinstance(given, str):
        return _from_text(given, mesh, levels)
    if isinstance(given, Expression):
        return _from_expression(given, mesh)
    if callable(given):
        return Field(lambda sample: _call(given, sample), np.inf)
    if isinstance(given, list | tuple) or np.ndim(given):
        if not (levels and 0 < len(given) <= 3):
            raise InputError(
                "a list must be a vector or a matrix of size 1 to 3; store values on cells or vertices as a field of "
                "the mesh, with dataclasses.replace(mesh, cell_data={'name': values}), and give its name"
            )
        entries = [_field(entry, mesh, levels - 1) for entry in given]
        return Field(lambda sample: _stack([e.at(sample) for e in entries]), max(e.degree for e in entries))
    value = _real(given).reshape(1, 1)
    return Field(lambda _: value, 0)


def _real(values: Any) -> Array:
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise InputError("values must be real, or the problem is not Hermitian")
    if array.dtype.kind not in "biuf":
        raise InputError(f"expected numbers, not {type(values).__name__}")
    return array.astype(float, copy=False)


def _stack(entries: list[Array]) -> Array:
    if len({entry.shape[:-2] for entry in entries}) > 1:
        raise InputError("the rows of a matrix must have equal lengths")
    return np.stack(np.broadcast_arrays(*entries))


def _call(function: Callable[[Array], Any], sample: Sample) -> Array:
    """The user's function at x (coordinate, point), in which constants may stand for whole rows.

    A sum over all of x, such as norm(x) without an axis, looks like a constant, but changes with the points given.
    """
    values, constants = _evaluate(function, sample.x)
    if constants and not np.array_equal(constants, _evaluate(function, sample.x[:, :1, [0] * 5])[1], equal_nan=True):
        raise InputError(
            "the function returned one value for many points; x holds a point in each column, so reduce it with "
            "axis=0, as in np.linalg.norm(x, axis=0)"
        )
    return values


def _evaluate(function: Callable[[Array], Any], positions: Array) -> tuple[Array, list[float]]:
    """The values (..., point, cell), and those entries that came as one number for all points."""
    if positions[0].size <= 3:  # A constant vector would pass for a value at each point.
        values, constants = _evaluate(function, np.tile(positions, 4))
        return values[..., : positions.shape[-1]], constants
    x, constants = positions.reshape(len(positions), -1).copy(), []

    def unflatten(result: Any) -> Array:
        if isinstance(result, list | tuple) and 0 < len(result) <= 3:
            return _stack([unflatten(entry) for entry in result])
        values = _real(result)
        if values.shape[-1:] == x.shape[1:]:
            return values.reshape(*values.shape[:-1], *positions.shape[1:])
        if max(values.shape, default=0) > 3:
            raise InputError(f"for x of shape {x.shape} the function returned shape {values.shape}; points come last")
        constants.extend(values.flat)
        return values[..., None, None]

    with np.errstate(all="ignore"):  # What is not finite is reported with its place.
        try:
            result = function(x)
        except Exception as error:
            error.add_note("femgrass calls a coefficient with one array x (coordinate, point): x[0] holds many numbers")
            raise
    return unflatten(result), constants


def _from_text(text: str, mesh: Mesh, levels: int) -> Field:
    stored = {**mesh.point_data, **mesh.cell_data}
    scalars = [name for name, values in stored.items() if values.size == len(values) and name not in _COORDINATES]
    try:
        parsed = parse(text, [*_COORDINATES, *scalars])
    except InputError:
        if text not in stored:
            raise
        return _stored(text, mesh)  # A vector, a tensor, or a name that is no identifier.
    return _field(parsed, mesh, levels)


def _from_expression(expression: Expression, mesh: Mesh) -> Field:
    for name in sorted(expression.variables & {*mesh.point_data, *mesh.cell_data} & {*_COORDINATES, "e", "pi"}):
        meaning = "coordinate, not the mesh's field" if name in _COORDINATES else "mesh's field, not the constant"
        warn(f"in formulas {name} is the {meaning} of that name")
    fields = {name: _coordinate(name) if name in _COORDINATES else _stored(name, mesh) for name in expression.variables}
    return Field(
        lambda sample: np.atleast_2d(expression({name: field.at(sample) for name, field in fields.items()})),
        expression.degree({name: field.degree for name, field in fields.items()}),
    )


def _coordinate(name: str) -> Field:
    def at(sample: Sample) -> Array:
        if name == "r":
            return np.sqrt(np.einsum("i...,i...->...", sample.x, sample.x))
        axis = "xyz".index(name)
        return sample.x[axis] if axis < len(sample.x) else np.zeros((1, 1))

    return Field(at, _COORDINATES[name])


def _stored(name: str, mesh: Mesh) -> Field:
    """A field of the mesh: constant on each cell, or interpolated between vertices."""
    data = _real(mesh.cell_data[name] if name in mesh.cell_data else mesh.point_data[name])
    data = data.ravel() if data.size == len(data) else np.moveaxis(data, 0, -1)
    if name in mesh.cell_data:
        return Field(lambda sample: data[..., None, sample.cells], 0)
    linear = lagrange(mesh.kind, 1)
    return Field(lambda sample: sample.interpolate(linear, data[..., mesh.cells[sample.cells].T]), 1)


def _by_region(pieces: dict[str, Field], mesh: Mesh) -> Field:
    fields, region = list(pieces.values()), _regions(list(pieces), mesh)

    def at(sample: Sample) -> Array:
        here = region[sample.cells]
        found = {number: fields[number].at(sample.subset(here == number)) for number in np.unique(here)}
        tensor = max(values.shape[:-2] for values in found.values())
        result = np.empty((*tensor, max(values.shape[-2] for values in found.values()), len(here)))
        for number, values in found.items():
            isotropic = values.ndim < result.ndim
            result[..., here == number] = np.eye(tensor[0])[..., None, None] * values if isotropic else values
        return result

    return Field(at, max(field.degree for field in fields))


def _regions(names: list[str], mesh: Mesh) -> Array:
    """For each cell, the position of its region in `names`; "all" takes the cells that no other name does."""
    region = np.full(len(mesh.cells), -1, np.int32)
    for number, name in enumerate(names):
        if name == "all":
            continue
        cells = mesh.part(name).cells
        if not len(cells):
            regions = [other for other in mesh.names if len(mesh.parts[other].cells)]
            raise InputError(f"{name!r} is not a region of cells; the regions are {listed(regions)}")
        if (taken := region[cells].max()) >= 0:
            raise InputError(f"the regions {names[taken]!r} and {name!r} overlap, so the value there is ambiguous")
        region[cells] = number
    if "all" in names:
        region[region < 0] = names.index("all")
    elif missing := np.count_nonzero(region < 0):
        raise InputError(
            f"{missing:,} cells lie in none of the regions {listed(names)}; give a value for the rest as 'all'"
        )
    return region

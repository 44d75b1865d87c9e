"""Maxwell's modes as the fields E and H.

H is given in units of E / Z₀, so that μH = curl E / (i k₀) for the time dependence exp(−iωt). A real E is a standing
wave, whose H is a quarter of a period behind; it is given without the factor −i.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from scipy.sparse import csc_array

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike
from femgrass.equations.maxwell.materials import Material, inverse, regions
from femgrass.fem.edge_elements.elements import nedelec
from femgrass.fem.edge_elements.space import EdgeSpace
from femgrass.fem.element import lagrange
from femgrass.fem.modes import Modes, checked_points, on_space
from femgrass.fem.probe import locate_points
from femgrass.fem.quadrature import Rule, points_only
from femgrass.fem.sample import Sample
from femgrass.fem.structural.materials import metres
from femgrass.grassmann.result import Result, fields_of
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

R = TypeVar("R", bound="MaxwellModes")

SPEED_OF_LIGHT = 299_792_458.0

_INSET = 0.9  # μ is kept at nodes that lie this far out from each cell's centre, clear of jumps between cells.
_VALUES_PER_BATCH = 1 << 19


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaxwellModes(Modes):
    """`modes` holds E (node, component, mode), averaged where it jumps. `evaluate` gives E and H as they are."""

    coefficients: Array
    """The modes in the whole of Nédélec's basis."""
    functions: Array
    """The rows of `coefficients` for each cell."""
    reluctivity: Array
    """μ⁻¹ ([row, column,] node, cell), constant or quadratic on each cell."""
    regions: Array
    """For each cell, a number for its materials."""
    symbol: str = "E"
    """The field that `modes` holds."""
    _metres: float = 1.0
    """In the mesh's unit of length."""

    @property
    def frequencies(self) -> Array:
        """In hertz. A mesh is taken to be in metres, unless its CAD model has a unit."""
        return SPEED_OF_LIGHT * self._wavenumbers / (2 * np.pi * self._metres)

    def evaluate(self, points: Any, field: str | None = None) -> Array:
        """The field "E" or "H" (..., component, mode) at points (..., coordinate); NaN outside the mesh."""
        symbol, x = _checked(field or self.symbol), checked_points(points, self.points.shape[1])
        cells, X = locate_points(self.mesh, x.reshape(-1, x.shape[-1]))
        X[:, cells < 0] = 1 / (len(X) + 1)
        batches = np.array_split(np.arange(len(cells)), 1 + len(cells) // self._batch)
        samples = (Sample(self.mesh, cells[batch], points_only(X[:, None, batch])) for batch in batches)
        values = np.concatenate([self._at(symbol, sample)[:, :, 0].T for sample in samples])
        values[cells < 0] = np.nan
        return values.reshape(*x.shape[:-1], *values.shape[1:])

    def field(self, symbol: str = "E") -> Self:
        """The result with "E" or "H" as its `modes`, on the mesh cut open between materials so that jumps are sharp."""
        key = self.cells.astype(np.int64) * (self.regions.max() + 1) + self.regions[:, None]
        _, first, cells = np.unique(key, return_index=True, return_inverse=True)
        cut = replace(self, points=self.points[self.cells.ravel()[first]], cells=cells.astype(np.int32))
        return at_nodes(cut, _checked(symbol))

    def write(self, path: PathLike) -> None:
        """Write E as mode_1, mode_2, ... and H as mode_1_H, ... for ParaView (.vtu or .xdmf)."""
        Modes.write(self.field("E"), path)

    def _fields(self) -> dict[str, Array]:
        H = at_nodes(self, "H").modes
        H = H[:, 0] if H.shape[1] == 1 else H
        return super()._fields() | {f"mode_{number + 1}_H": H[..., number] for number in range(H.shape[-1])}

    @property
    def _wavenumbers(self) -> Array:
        return np.sqrt(abs(self.eigenvalues))

    @cached_property
    def _batch(self) -> int:
        """The points that are treated at once."""
        return _VALUES_PER_BATCH // (len(self.eigenvalues) + self.functions.shape[1])

    def _samples(self, rule: Rule) -> list[Sample]:
        count = len(self.cells)
        batches = np.array_split(np.arange(count), 1 + count * len(rule.weights) // self._batch)
        return [Sample(self.mesh, cells, rule, affine=self.midpoints is None) for cells in batches]

    def _at(self, symbol: str, sample: Sample) -> Array:
        """Values (mode, component, point, cell)."""
        E, curl = self._with_curl(sample)
        if symbol == "E":
            return E
        nu = self.reluctivity if self.reluctivity.shape[-1] == 1 else self.reluctivity[..., sample.cells]
        if nu.shape[-2] > 1:
            centre = 1 / (len(sample.rule.X) + 1)
            shapes = lagrange(self.kind, 2).tabulate(centre + (sample.rule.X - centre) / _INSET)[0]
            nu = np.einsum("nqc,...nc->...qc", shapes, nu)
        components = slice(-curl.shape[1], None)  # In the plane only H_z is left.
        H = nu * curl if nu.ndim == 2 else np.einsum("ijqc,mjqc->miqc", nu[components, components], curl)
        return H / (self._wavenumbers * (1j if np.iscomplexobj(E) else 1))[:, None, None, None]

    def _with_curl(self, sample: Sample) -> tuple[Array, Array]:
        element = nedelec(self.kind, self.degree)
        local = self.coefficients[self.functions[sample.cells, : len(element.nodes)]]
        tables = element.tabulate(sample.rule.X)
        if sample.rule.X.shape[-1] > 1:
            return element.mapped(sample, *(np.einsum("cnm,naqc->maqc", local, table) for table in tables))
        return element.mapped(sample, *(np.tensordot(local, t[..., 0], (1, 0)).transpose(1, 2, 3, 0) for t in tables))


def at_nodes(result: R, symbol: str) -> R:
    """The result with this field as its `modes`: at each node the mean over the cells."""
    size, shares = len(result.points), 1 / np.bincount(result.cells.ravel())
    means: Any = 0
    for sample in result._samples(points_only(lagrange(result.kind, result.degree).nodes.T)):
        values, rows = result._at(symbol, sample).T, result.cells[sample.cells].ravel()
        averaging = csc_array((shares[rows], rows, np.arange(len(rows) + 1)), (size, len(rows)))
        means += averaging @ values.reshape(len(rows), values[0, 0].size)
    return replace(result, modes=means.reshape(size, *values.shape[2:]), symbol=symbol)


def shared_fields(result: Result, space: EdgeSpace, epsilon: Material, mu: Material) -> dict[str, Any]:
    """The fields of `MaxwellModes` but for the coefficients; `modes` is still empty."""
    mesh, centre = space.mesh, 1 / (space.mesh.dimension + 1)
    nodes = points_only(centre + _INSET * (lagrange(mesh.kind, 2).nodes.T - centre))
    values = mu(Sample(mesh, np.arange(len(mesh.cells)), nodes)) if mu.degree else mu.at_centres
    empty = on_space(result, space.nodes, np.empty(0))
    own = {"reluctivity": inverse(values), "regions": regions(mesh, epsilon, mu), "_metres": metres_in(mesh)}
    return fields_of(empty) | own


def metres_in(mesh: Mesh) -> float:
    """Its unit of length."""
    return metres(mesh.cad and mesh.cad.unit)


def _checked(symbol: Any) -> str:
    if symbol not in ("E", "H"):
        raise InputError(f"the field must be 'E' or 'H', not {symbol!r}")
    return symbol

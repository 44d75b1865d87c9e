"""The bending energy of a Kirchhoff plate in continuous Lagrange elements, by the C⁰ interior penalty method.

Follows Engel et al. (Comput. Methods Appl. Mech. Engrg. 191, 2002) and Brenner and Sung (J. Sci. Comput. 22, 2005):

    a(w, v) = Σ_cells ∫ M(w) : ∇²v  +  Σ_edges ∫ η [∂ₙw][∂ₙv] − {Mₙₙ(w)} [∂ₙv] − {Mₙₙ(v)} [∂ₙw],

where M(w) = D((1 − ν)∇²w + νΔw I), [·] sums the outward slopes of an edge's cells, and {·} is their mean. The sum
takes the inner edges and the clamped ones. Unlike C¹ elements these have one kind of unknown, fit curved cells and
quadrilaterals, and need nothing special on slanted edges. η is not tuned: each cell computes what it needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from femgrass.fem.element import Element
from femgrass.fem.sample import Sample, facet_samples, geometry_element, samples
from femgrass.fem.space import Space
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array
from femgrass.mesh.topology import Facets, entities, find_rows

_SAFETY = 2  # η over the least value that is sure to keep the energy positive.

Rigidity = Callable[[Sample], tuple[Array, Array]]
"""D and ν (point, cell)."""


class _Sides(NamedTuple):
    """Values at the quadrature points of every side of every cell, which run from the side's lower vertex."""

    slopes: Array
    """∂ₙφ (cell, side, point, node)"""
    moments: Array
    """Mₙₙ(φ), likewise."""
    ds: Array
    """(cell, side, point)"""


@serial_blas()
def assemble_bending(space: Space, rigidity: Rigidity, clamped: Facets, order: int) -> sp.csr_array:
    """The matrix of a(w, v) on all nodes, by rules of this order."""
    energies, sides, edges = (
        cell_energies(space, rigidity, order),
        _sides(space, rigidity, order),
        _edges(space, clamped),
    )
    count = edges.max() + 1
    share = np.where(edges < 0, 0, 1 / np.bincount(edges.ravel() + 1)[edges + 1])
    eta = np.bincount(edges[edges >= 0], penalties(energies, sides, share)[edges >= 0], count)

    points = sides.ds.shape[-1]
    kept, rows = edges >= 0, edges[edges >= 0, None] * points + np.arange(points)
    columns = space.cell_nodes[kept.nonzero()[0]]
    root = np.sqrt(sides.ds[kept])[..., None]
    shape = count * points, space.size
    jump = _summed(root * sides.slopes[kept], rows, columns, shape)
    halved = eta[edges[kept], None, None] / 2 * sides.slopes[kept] - share[kept, None, None] * sides.moments[kept]
    half = jump.T.tocsr() @ _summed(root * halved, rows, columns, shape)
    half += _summed(energies / 2, space.cell_nodes, space.cell_nodes, (space.size, space.size))
    return half + half.T


def cell_energies(space: Space, rigidity: Rigidity, order: int) -> Array:
    """∫ M(φ_i) : ∇²φ_j (cell, i, j)."""
    width = space.cell_nodes.shape[1]
    energies = np.empty((len(space.cell_nodes), width, width))
    for sample in samples(space.mesh, order):
        H = hessians(space.element, sample)
        M = moments(H, *rigidity(sample)) * sample.dx
        M, H = (np.ascontiguousarray(np.moveaxis(x, -1, 0)).reshape(len(sample.cells), width, -1) for x in (M, H))
        energies[sample.cells] = M @ H.swapaxes(1, 2)
    return energies


def penalties(energies: Array, sides: _Sides, share: Array) -> Array:
    """Each cell's part (cell, side) of η, for the share that it has in each mean {·}.

    If Σ_sides ∫ (share · Mₙₙ)² / length ≤ c ∫ M : ∇²w on a cell, the part c · length is enough by Cauchy and Schwarz.
    The least such c is an eigenvalue of the cell. So thin or curved cells and jumps in D get what they need.
    """
    lengths, width = sides.ds.sum(axis=2), energies.shape[1]
    traces = sides.moments * (share[..., None] * np.sqrt(sides.ds / lengths[..., None]))[..., None]
    # Linear functions have neither energy nor moments; a trace of the identity keeps the quotient defined.
    definite = energies + 1e-12 * np.einsum("cii->c", energies)[:, None, None] * np.eye(width)
    X = np.linalg.solve(np.linalg.cholesky(definite), traces.reshape(len(traces), -1, width).swapaxes(1, 2))
    return _SAFETY * np.linalg.eigvalsh(X @ X.swapaxes(1, 2))[:, -1:] * lengths


def hessians(element: Element, sample: Sample) -> Array:
    """∇²φ (node, coordinate, coordinate, point, cell) = J⁻ᵀ(∂²φ/∂X² − ∇φ · ∂²x/∂X²)J⁻¹."""
    H, inverse = _reference_hessians(element, sample.rule.X), sample.inverse
    if not sample.affine:
        offsets = sample.nodes - sample.nodes[:, :1]
        bend = np.einsum(
            "nabq,inc->iabqc", _reference_hessians(geometry_element(sample.mesh), sample.rule.X)[..., 0], offsets
        )
        H = H - np.einsum("niqc,iabqc->nabqc", _gradients(element, sample), bend)
    return np.einsum("nibqc,bjqc->nijqc", np.einsum("nabqc,aiqc->nibqc", H, inverse), inverse)


def _gradients(element: Element, sample: Sample) -> Array:
    """∇φ (node, coordinate, point, cell)."""
    return np.einsum("naqc,aiqc->niqc", element.tabulate(sample.rule.X)[1], sample.inverse)


def moments(H: Array, D: Array, poisson: Array) -> Array:
    """M for Hessians H (..., coordinate, coordinate, point, cell)."""
    laplacian = np.einsum("...iiqc->...qc", H)[..., None, None, :, :]
    return D * (1 - poisson) * H + D * poisson * np.eye(2)[..., None, None] * laplacian


def _reference_hessians(element: Element, X: Array) -> Array:
    """A derivative of a shape function lies in the element's own space, so its values at the nodes give it."""
    return np.einsum("nam,mb...->nab...", element.tabulate(element.nodes.T)[1], element.tabulate(X)[1])


def _sides(space: Space, rigidity: Rigidity, order: int) -> _Sides:
    mesh, element, kind = space.mesh, space.element, space.element.kind
    cells, sides = np.indices((len(mesh.cells), len(kind.facets))).reshape(2, -1)
    found: list[list[Array]] = []
    for sample in facet_samples(mesh, Facets(mesh.cells[:, kind.facets].reshape(-1, 2), cells, sides), order):
        n = sample.normal
        M = moments(hessians(element, sample), *rigidity(sample))
        slopes = np.einsum("niqc,iqc->cqn", _gradients(element, sample), n)
        found.append([slopes, np.einsum("nijqc,ijqc->cqn", M, n[:, None] * n), sample.dx.T])
    by_side = map(np.concatenate, zip(*found, strict=True))
    arrays = [x.reshape(len(kind.facets), -1, *x.shape[1:]).swapaxes(0, 1) for x in by_side]
    backward = np.greater(*np.moveaxis(mesh.cells[:, kind.facets], -1, 0))
    for array in arrays:
        array[backward] = array[backward][:, ::-1]
    return _Sides(*arrays)


def _edges(space: Space, clamped: Facets) -> Array:
    """A number (cell, side) for each edge of the sum, and −1 on others. Each bank of a clamped line has its own."""
    vertices, numbers = entities(space.mesh.cells, space.element.kind.facets)
    is_clamped = np.isin(numbers, find_rows(clamped.vertices, vertices))
    counted = is_clamped | (np.bincount(numbers.ravel())[numbers] > 1)
    numbers[is_clamped] = len(vertices) + np.arange(np.count_nonzero(is_clamped))
    return np.where(counted, numbers, -1)


def _summed(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sp.csr_array:
    """The sum of dense matrices (number, row, column) at these rows (number, row) and columns (number, column)."""
    places = (index.astype(np.int32).ravel() for index in np.broadcast_arrays(rows[:, :, None], columns[:, None]))
    return sp.csr_array((values.ravel(), tuple(places)), shape=shape)

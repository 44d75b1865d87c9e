"""Periodic and Bloch conditions: u(x + t) = exp(i k·t) u(x), where t carries one side onto its partner."""

from collections.abc import Collection, Sequence, Sized
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.expression import number
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.sample import facet_samples, samples
from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.mesh.geometry import place
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import Facets, locate

_ROUNDING = 1e-6  # Of the mesh's extent: files often hold single precision.
_FARTHEST = 100  # A mesh that lies more extents than this from the origin cannot have been stored so.
_GAUGE_JUMP = 1e-3  # Of the vector potential. Less is taken for an error of interpolating or rounding it.
_SLANT = 0.01  # The sine of the angle by which rounding may tilt a facet.


def periodic_sides(mesh: Mesh, given: Any) -> list[tuple[str, Facets, Facets]]:
    """A label and two sides for each axis ("x") or pair of names ("left:right" or a tuple); "all" is every axis."""
    axes = list("xyz"[: mesh.points.shape[1]])
    if isinstance(given, str):
        given = axes if given == "all" else [entry.strip() for entry in given.split(",")]
    if given is None:
        return []
    sides: list[tuple[str, Facets, Facets]] = []
    for entry in given if isinstance(given, Collection) else [given]:
        names = entry.split(":") if isinstance(entry, str) else entry
        if isinstance(entry, str) and entry in axes:
            sides.append((repr(entry), *_ends(mesh, axes.index(entry))))
        elif isinstance(names, Sequence) and len(names) == 2:
            first, second = (str(name).strip() for name in names)
            sides.append((repr(f"{first}:{second}"), _named(mesh, first), _named(mesh, second)))
        else:
            raise InputError(f"periodic: {entry!r} is neither an axis ({', '.join(axes)}) nor a pair like 'left:right'")
    return sides


def wave_vector(given: Any, mesh: Mesh, sides: Sized) -> Array:
    """k from numbers or constant formulas, one for each coordinate; 0 if none is given. It needs periodic `sides`."""
    if given is None:
        return np.zeros(mesh.points.shape[1])
    if not len(sides):
        raise InputError("bloch needs periodic sides: give periodic as well, as in periodic='x'")
    entries = given.strip("[] ").split(",") if isinstance(given, str) else np.array(given, object).ravel()
    k = np.array([number(entry) if isinstance(entry, str) else entry for entry in entries])
    if k.dtype.kind not in "iuf" or k.shape != mesh.points.shape[1:] or not np.isfinite(k).all():
        raise InputError(f"bloch must be a real wave vector of length {mesh.points.shape[1]}, not {given!r}")
    return k.astype(float)


def leaders(space: Space, pairs: Sequence[tuple[str, Facets, Facets]]) -> Array:
    """For each node, the lowest of its periodic images; a corner has several."""
    return joined(space.size, [(*partners(space, *pair), 1.0) for pair in pairs])[0]


def joined(size: int, links: Sequence[tuple[Any, ...]]) -> tuple[Array, Array | None]:
    """From links (i, j, f), which say u[j] = f u[i], the leaders and phases in u = phase · u[leader].

    A leader is the lowest of the coefficients that are linked to each other. Phases that are all 1 are left out.
    """
    leader, phase = np.arange(size), np.ones(size, np.result_type(float, *(f for *_, f in links)))
    arrows = [np.broadcast_arrays(*arrow) for i, j, f in links for arrow in ((i, j, f), (j, i, np.conj(f)))]
    while any((leader[i] < leader[j]).any() for i, j, _ in arrows):
        for i, j, f in arrows:
            lower = leader[i] < leader[j]
            leader[j[lower]], phase[j[lower]] = leader[i[lower]], (f * phase[i])[lower]
    return leader, None if (phase == 1).all() else phase


def require_periodic(A: Coefficient, mesh: Mesh, pairs: Sequence[tuple[str, Facets, Facets]]) -> None:
    """Refuse a vector potential whose part along the sides jumps across a period: that is a sheet of magnetic flux."""
    for label, *sides in pairs:
        (x, values, along), (images, others, _) = (_on_side(A, mesh, side) for side in sides)
        if (match := _translates(x.T, images.T, _tolerance(mesh))) is None:
            continue  # `leaders` will say so.
        jumps = np.abs(np.einsum("ip,itp->tp", values - others[:, match], along)).max(axis=0, initial=0)
        inside = max(np.abs(A(sample)).max() for sample in samples(mesh, 2, cells=sides[0].cells))
        if jumps.max() > _GAUGE_JUMP * inside + _ROUNDING / np.ptp(mesh.points, axis=0).max():
            raise InputError(
                f"periodic {label}: the vector potential jumps by {jumps.max():.3g} from {place(x[:, jumps.argmax()])} "
                "to its image; choose a gauge in which it is periodic. A uniform field has one for one direction only"
            )


def _on_side(A: Coefficient, mesh: Mesh, side: Facets) -> list[Array]:
    """Positions, A and unit tangents (..., point), at points that do not depend on how a facet is numbered."""
    batches = []
    for sample in facet_samples(mesh, side, 2):
        along = sample.spanning
        found = sample.x, np.broadcast_to(A(sample), sample.x.shape), along / np.linalg.norm(along, axis=0)
        batches.append([each.reshape(*each.shape[:-2], sample.x[0].size) for each in found])
    return [np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)]


def _tolerance(mesh: Mesh) -> float:
    return float(_ROUNDING * min(np.abs(mesh.points).max(), _FARTHEST * np.ptp(mesh.points, axis=0).max()))


def _ends(mesh: Mesh, axis: int) -> tuple[Facets, Facets]:
    """The boundary facets in the two planes that bound the mesh along an axis."""
    along = mesh.points[:, axis]
    heights = along[mesh.boundary.vertices]
    ends = [(np.abs(heights - end) <= _ROUNDING * np.ptp(along)).all(axis=1) for end in (along.min(), along.max())]
    if mesh.dimension > 1:  # A graded mesh has facets of other walls within that distance.
        corners = mesh.points[mesh.boundary.vertices]
        tangents = np.linalg.qr((corners[:, [1, -1][: mesh.dimension - 1]] - corners[:, :1]).swapaxes(1, 2))[0]
        ends = [end & (np.linalg.norm(tangents[:, axis], axis=1) < _SLANT) for end in ends]
    if not all(end.any() for end in ends):
        raise InputError(f"periodic: the mesh has no flat ends along {'xyz'[axis]}; name the sides, as in 'left:right'")
    low, high = (Facets(*(column[end] for column in mesh.boundary)) for end in ends)
    return low, high


def _named(mesh: Mesh, name: str) -> Facets:
    if not len(rows := mesh.part(name).facets):
        raise InputError(f"periodic: {name!r} is not a boundary")
    return locate(rows, mesh.cells, KINDS[mesh.kind].facets)


def partners(space: Space, label: str, one: Facets, other: Facets) -> Array:
    """Two rows of nodes, the second a translate of the first. Facets must match too, or u would jump between nodes."""
    first, second = (np.unique(space.nodes_on(side, space.element.kind.facets)) for side in (one, other))
    centres = [space.mesh.points[side.vertices].mean(axis=1) for side in (one, other)]
    tolerance = _tolerance(space.mesh)
    match = _translates(space.points[first], space.points[second], tolerance)
    if match is None or _translates(centres[0], centres[1], tolerance) is None:
        raise InputError(
            f"periodic {label}: the mesh of one side ({len(one.cells):,} facets) is not a translate of the other's "
            f"({len(other.cells):,}); mesh the two alike, as with Gmsh's Periodic Curve or Surface"
        )
    return np.array([first, second[match]])


def _translates(points: Array, images: Array, tolerance: float) -> Array | None:
    """The image of each point, if one translation carries the points onto the images."""
    from scipy.spatial import KDTree

    if len(points) != len(images):
        return None
    distance, match = KDTree(images - images.mean(axis=0)).query(points - points.mean(axis=0))
    return match if distance.max() <= tolerance and len(np.unique(match)) == len(match) else None

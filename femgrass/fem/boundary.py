"""Which condition holds on which facet.

A facet is a number here: (facets of a cell) · cell + side. Named parts come first, and `all` takes what is left of the
boundary. If nothing is given `all`, the rest is Neumann where `dirichlet` or `steklov` is given, else Dirichlet.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.fem.coefficient import Coefficient, bind
from femgrass.fem.periodic import periodic_sides
from femgrass.fem.space import Space
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part, listed
from femgrass.mesh.topology import Facets, locate

Where = str | Callable[[Array], Any]


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions on one mesh; facets that are not listed are Neumann."""

    dirichlet: Facets
    pinned: tuple[Part, ...] = ()
    """The named Dirichlet parts, for their single edges and vertices."""
    robin: tuple[tuple[Facets, Coefficient], ...] = ()
    periodic: tuple[tuple[str, Facets, Facets], ...] = ()
    steklov: Facets | None = None


def resolve(mesh: Mesh, dirichlet: Any, neumann: Any, robin: Any, periodic: Any, steklov: Any = None) -> Conditions:
    """Bind the arguments of `Problem` of these names to a mesh."""
    if not isinstance(robin, Mapping | None):
        raise InputError("robin must map names to coefficients, as in {'left': 2.0} or {'all': '1 + x'}")
    betas = list((robin or {}).items())
    given = [("dirichlet", dirichlet), ("neumann", neumann), ("steklov", steklov)]
    given += [(f"robin {key!r}", key) for key, _ in betas]
    pairs = periodic_sides(mesh, periodic)
    joined = [(f"periodic {label}", _numbers(mesh, side)) for label, one, other in pairs for side in (one, other)]
    default = 0 if dirichlet is None and steklov is None else None
    held, _, heavy, *sprung = _shared(mesh, given, ("dirichlet",), joined, default)
    if steklov is not None and not len(heavy.dirichlet.cells):
        raise InputError("steklov covers no facet, so there is no mass and no eigenvalue")
    springs = zip(sprung, betas, strict=True)
    robin = tuple((part.dirichlet, bind(beta, mesh, "Robin coefficient")) for part, (_, beta) in springs)
    return replace(held, robin=robin, periodic=tuple(pairs), steklov=None if steklov is None else heavy.dirichlet)


def essential(
    mesh: Mesh, given: Mapping[str, Any], pinning: Collection[str] = (), periodic: Any = None
) -> list[Conditions]:
    """Where each of these arguments holds. Those that are `pinning` may name single edges and vertices too."""
    pairs = tuple(periodic_sides(mesh, periodic))
    taken = [(f"periodic {label}", _numbers(mesh, side)) for label, *sides in pairs for side in sides]
    return [replace(each, periodic=pairs) for each in _shared(mesh, list(given.items()), pinning, taken, default=None)]


def _shared(
    mesh: Mesh,
    given: list[tuple[str, Any]],
    pinning: Collection[str],
    taken: list[tuple[str, Array]],
    default: int | None,
) -> list[Conditions]:
    """Share out the facets that are not `taken`. The rest goes to whichever names "all", or else to the `default`."""
    labels, wheres = [label for label, _ in given], [split_names(where, mesh.parts) for _, where in given]
    claims = [_claim(mesh, label, where, label in pinning) for label, where in zip(labels, wheres, strict=True)]
    labelled = [*zip(labels, claims, strict=True), *taken]
    for (first, one), (second, other) in combinations(labelled, 2):
        if shared := np.count_nonzero(np.isin(one, other)):
            raise InputError(f"{first} and {second} both cover {shared:,} facets; use 'all' for whatever is left")

    takers = [number for number, where in enumerate(wheres) if "all" in where]
    if len(takers) > 1:
        raise InputError(f"{labels[takers[0]]} and {labels[takers[1]]} cannot both take the whole boundary")
    if (taker := takers[0] if takers else default) is not None and labels[taker] != "neumann":
        rest = np.setdiff1d(_numbers(mesh, mesh.boundary), np.concatenate([claim for _, claim in labelled]))
        claims[taker] = np.concatenate([claims[taker], rest])

    def pinned(label: str, where: list[Where]) -> tuple[Part, ...]:
        return tuple(mesh.part(name) for name in where if label in pinning and isinstance(name, str) and name != "all")

    shares = zip(claims, labels, wheres, strict=True)
    return [Conditions(_facets(mesh, claim), pinned(label, where)) for claim, label, where in shares]


def fixed_nodes(space: Space, conditions: Conditions) -> Array:
    """For each node, whether u = 0 there."""
    kind, fixed = space.element.kind, np.zeros(space.size, bool)
    fixed[space.nodes_on(conditions.dirichlet, kind.facets)] = True
    for part in conditions.pinned:
        fixed[part.vertices] = True
        if len(part.edges):
            fixed[space.nodes_on(locate(part.edges, space.mesh.cells, kind.edges), kind.edges)] = True
    return fixed


def split_names(given: Any, names: Collection[str]) -> list[Where]:
    """A list of names and tests from one, from a list, or from names joined by commas (unless that is a name)."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given] if given in names else [name.strip() for name in given.split(",")]
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        return [str(given)]
    if callable(given):
        return [given]
    if isinstance(given, Collection) and not isinstance(given, Mapping):  # An iterator would not last a refinement.
        return [where for each in given for where in split_names(each, names)]
    raise InputError(f"a boundary is given by names or by a function of x, not by a {type(given).__name__}")


def _claim(mesh: Mesh, label: str, wheres: list[Where], pins: bool) -> Array:
    wheres = [where for where in wheres if where != "all"]
    found = [_named(mesh, label, w, pins) if isinstance(w, str) else _tested(mesh, label, w) for w in wheres]
    return np.unique(np.concatenate([np.empty(0, int), *found]))


def _named(mesh: Mesh, label: str, name: str, pins: bool) -> Array:
    part = mesh.part(name)
    if len(part.facets):
        numbers = _numbers(mesh, locate(part.facets, mesh.cells, KINDS[mesh.kind].facets))
        if label == "neumann" and not np.isin(numbers, _numbers(mesh, mesh.boundary)).any():
            raise InputError(f"neumann: {name!r} lies inside the mesh; a Neumann cut needs a mesh with a slit")
        return numbers
    if pins and len(part.edges) + len(part.vertices):
        return np.empty(0, int)
    boundaries = [other for other in mesh.names if len(mesh.parts[other].facets)]
    raise InputError(f"{label}: {name!r} is not a boundary; the boundaries are {listed([*boundaries, 'all'])}")


def _tested(mesh: Mesh, label: str, test: Callable[[Array], Any]) -> Array:
    """The boundary facets whose centres pass the test."""
    chosen = np.asarray(test(mesh.points[mesh.boundary.vertices].mean(axis=1).T))
    if chosen.dtype != bool or chosen.shape != mesh.boundary.cells.shape:
        raise InputError(f"{label}: the function must return True or False for each column of x")
    if not chosen.any():
        raise InputError(f"{label}: the function is true at the centre of no boundary facet")
    return _numbers(mesh, mesh.boundary)[chosen]


def _numbers(mesh: Mesh, facets: Facets) -> Array:
    return facets.cells.astype(np.int64) * len(KINDS[mesh.kind].facets) + facets.sides


def _facets(mesh: Mesh, numbers: Array) -> Facets:
    local = KINDS[mesh.kind].facets
    cells, sides = np.divmod(numbers, len(local))
    return Facets(mesh.cells[cells[:, None], local[sides]], cells, sides)

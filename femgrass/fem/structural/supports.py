"""Where a solid is held, and along which directions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from femgrass.base.errors import InputError
from femgrass.fem.boundary import Conditions, essential
from femgrass.fem.sample import facet_samples
from femgrass.linalg.types import Array
from femgrass.mesh.geometry import place
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.topology import Facets

PARALLEL = np.cos(1e-2)  # Normals this close are those of one plane, whose coordinates a file has rounded.
_CREASE = np.cos(np.radians(20))  # Planes that meet more flatly stand for a curved surface, which they would lock.


class Support(NamedTuple):
    """Where u·n = 0 for each of these orthonormal rows n."""

    directions: Array
    where: Conditions


def supports(mesh: Mesh, fixed: Any, sliding: Any) -> list[Support]:
    """Bind the arguments of `Elasticity` of these names to a mesh."""
    names = "xyz"[: mesh.dimension]
    by_name = fixed if isinstance(fixed, Mapping) else {}
    given = {f"fixed {where!r}": where for where in by_name} or {"fixed": None if fixed is by_name else fixed}
    *held, slides = essential(mesh, {**given, "sliding": sliding}, pinning=given)
    found = []
    for label, axes, where in zip(given, by_name.values() or [names], held, strict=True):
        if not (isinstance(axes, str) and axes and set(axes) <= set(names)):
            raise InputError(f"{label}: give the axes that are held, such as {names[-1]!r} or {names!r}; not {axes!r}")
        found.append(Support(np.eye(len(names))[[name in axes for name in names]], where))
    return found + _planes(mesh, slides.dirichlet)


def _planes(mesh: Mesh, facets: Facets) -> list[Support]:
    """The facets, sorted by their normals."""
    if not len(facets.cells):
        return []
    facets = Facets(*(x[np.argsort(facets.sides, kind="stable")] for x in facets))  # The order of the samples.
    weighted = np.concatenate([(sample.normal * sample.dx).T for sample in facet_samples(mesh, facets, 2)])
    normals, areas = weighted / np.linalg.norm(weighted, axis=2, keepdims=True), weighted.sum(axis=1)
    found, left = list[Support](), np.linalg.norm(areas, axis=1)
    while left.any():
        first = left.argmax()
        cosines = normals @ normals[first, 0]
        chosen = (abs(cosines) > PARALLEL).all(axis=1) & (left > 0)
        touching = np.isin(facets.vertices, facets.vertices[chosen]).any(axis=1) & ~chosen
        if not chosen[first] or (abs(cosines[touching]) > _CREASE).any():
            near = place(mesh.points[facets.vertices[first]])
            raise InputError(f"sliding: the boundary is curved near {near}; only planes can slide")
        normal = np.sign(cosines[chosen, 0]) @ areas[chosen]
        normal[abs(normal) < 1e-12 * abs(normal).max()] = 0
        found.append(Support(normal[None] / np.linalg.norm(normal), Conditions(Facets(*(x[chosen] for x in facets)))))
        left[chosen] = 0
    return found

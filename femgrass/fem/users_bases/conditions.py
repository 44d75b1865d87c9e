"""The unknowns of a basis under Dirichlet, periodic and Bloch conditions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem

from femgrass.base.errors import InputError
from femgrass.fem.boundary import split_names
from femgrass.fem.periodic import joined, periodic_sides
from femgrass.fem.unknowns import Unknowns, number_unknowns
from femgrass.fem.users_bases.periodic import links
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh, listed
from femgrass.mesh.topology import find_rows

NUMBERS = np.ndarray | skfem.assembly.DofsView


def unknowns_of(basis: Any, mesh: Mesh, dirichlet: Any, periodic: Any, wave_vector: Array) -> Unknowns:
    """In the basis's order. `mesh` is the basis's own."""
    seams, couplings = [], []
    for label, one, other in periodic_sides(mesh, periodic):
        seams += [find_rows(side.vertices, basis.mesh.facets.T) for side in (one, other)]
        functions, images, signs, translation = links(basis, mesh, label, one, other)
        phase = np.exp(1j * translation @ wave_vector) if wave_vector.any() else 1
        couplings.append((functions, images, signs * phase))
    fixed = np.ones(basis.N, bool)  # A function of no cell is no unknown.
    fixed[basis.element_dofs] = False
    fixed[fixed_functions(basis, dirichlet, seams)] = True
    return number_unknowns(None, fixed, *joined(basis.N, couplings))


def fixed_functions(basis: Any, given: Any, periodic: Sequence[Array] = ()) -> Array:
    """The functions that `dirichlet` names. "all" leaves out the facets that are `periodic`."""
    if isinstance(given, NUMBERS):
        dofs = given.flatten()
        if dofs.dtype.kind not in "iu" or not ((dofs >= 0) & (dofs < basis.N)).all():
            raise InputError(f"dirichlet: an array must hold numbers of the basis's functions, 0 to {basis.N - 1}")
        return dofs
    names, found = basis.mesh.boundaries or {}, [np.empty(0, int)]
    for where in split_names(given, names):
        if isinstance(where, str) and where != "all" and where not in names:
            known = listed([*sorted(names), "all"])
            raise InputError(f"the mesh has no boundary named {where!r}; the boundaries are {known}")
        facets = basis.mesh.facets_satisfying(where, boundaries_only=True) if callable(where) else where
        if where == "all":
            facets = np.setdiff1d(basis.mesh.boundary_facets(), np.concatenate([np.empty(0, int), *periodic]))
        found.append(basis.get_dofs(facets).flatten())
        if not len(found[-1]) and not (periodic and where == "all"):
            raise InputError(f"dirichlet: {where!r} covers none of the basis's functions")
    return np.concatenate(found)

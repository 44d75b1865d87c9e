"""Eigenproblems from the user's own scikit-fem basis and forms, scalar or vector-valued."""

import warnings
from copy import deepcopy
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem

from femgrass.base.errors import InputError
from femgrass.equations.base import solver_options
from femgrass.fem.boundary import split_names
from femgrass.fem.element import MAX_DEGREE, lagrange
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.space import Space, from_vertices, lagrange_space
from femgrass.fem.unknowns import Unknowns, restrict_prolongations
from femgrass.linalg.inputs import block, hermitian_matrix
from femgrass.linalg.types import Array
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, listed
from femgrass.precondition.structure import Structure
from femgrass.spectrum.lowest import require_request, solve_pencil


class FormProblem:
    """a(u, v) = λ m(u, v) for all v in a scikit-fem basis.

    `stiffness` and `mass` are symmetric or Hermitian: bilinear forms, functions of (u, v, w) or matrices on the whole
    basis. The default mass is ∫ u·v. Nothing is fixed unless `dirichlet` gives boundary names, "all", a function of x
    or what `basis.get_dofs` returns. The columns of `near_kernel` are the modes of least energy, which multigrid needs.
    The default is the constant, or the rigid-body modes for an `ElementVector`.
    """

    def __init__(
        self, basis: Any, stiffness: Any, mass: Any = None, *, dirichlet: Any = None, near_kernel: Any = None
    ) -> None:
        if not isinstance(basis, skfem.CellBasis):
            raise InputError(f"the basis must be a skfem.Basis, not a {type(basis).__name__}")
        self._basis, self._stiffness, self._mass = basis, stiffness, _inner_product if mass is None else mass
        self._mesh = _mesh_of(basis.mesh)
        free = np.setdiff1d(basis.element_dofs, _fixed(basis, dirichlet))
        index = np.full(basis.N, -1, np.int32)
        index[free] = np.arange(len(free))
        self._unknowns = Unknowns(index, free)
        self._near_kernel = _rigid_modes(basis) if near_kernel is None else block("near_kernel", near_kernel, basis.N)

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return self._unknowns.size

    def matrices(self) -> tuple[sp.csr_array, sp.csr_array]:
        """A and M on the unknowns, in the basis's order, newly assembled."""
        return self._matrix(self._stiffness, "stiffness"), self._matrix(self._mass, "mass")

    def solve(self, k: int = 6, **options: Any) -> Modes:
        """The k lowest eigenpairs. The options are those of `eigensolve`."""
        settings = solver_options(options)
        require_request(self.dofs, k, settings)
        A, M = self.matrices()
        A, M = hermitian_matrix("the stiffness", A), hermitian_matrix("the mass", M)
        result = solve_pencil(A, M, k, settings, self._structure())
        coefficients = self._unknowns.extension @ result.vectors
        space = lagrange_space(self._mesh, _degree(self._basis.elem, self._mesh.kind))
        modes = on_space(result, space, _nodal_values(self._basis, coefficients, space))
        return replace(modes, coefficients=coefficients)

    def _matrix(self, form: Any, name: str) -> sp.csr_array:
        size, free = self._basis.N, self._unknowns.nodes
        if callable(form):
            form = _assembled(form if hasattr(form, "assemble") else skfem.BilinearForm(form), self._basis, name)
        if not (sp.issparse(form) or isinstance(form, np.ndarray)) or form.shape != (size, size):
            raise InputError(f"the {name} must be a bilinear form, or a matrix of the basis's size, {size} × {size}")
        return sp.csr_array(form)[free][:, free].sorted_indices()

    def _structure(self) -> Structure:
        basis, unknowns, kind = self._basis, self._unknowns, KINDS[self._mesh.kind]
        scalar, components = _split(basis.elem)
        to_degree = []
        if type(scalar) is type(kind.quadratic) and basis.tind is None and basis.mesh.elem.nodal_dofs:
            nodes = basis.element_dofs[::components].T // components
            P = from_vertices(Space(self._mesh, lagrange(kind.name, 2), nodes, basis.N // components))
            to_degree.append(sp.kron(P, sp.eye_array(components), format="csr"))
        free = (unknowns.index >= 0).reshape(-1, components)
        return Structure(
            prolongations=restrict_prolongations(unknowns, to_degree),
            near_kernel=None if self._near_kernel is None else self._near_kernel[unknowns.nodes],
            block_size=components if (free == free[:, :1]).all() else 1,
        )


def _assembled(form: Any, basis: Any, name: str) -> Any:
    """scikit-fem drops a form's imaginary part with no more than a warning."""
    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
        try:
            return form.assemble(basis)
        except np.exceptions.ComplexWarning:
            raise InputError(f"the {name} is complex; make it with skfem.BilinearForm(..., dtype=complex)") from None


def _inner_product(*fields: Any) -> Any:
    """u·v, summed over the parts of a composite element; scikit-fem passes the u's, the v's and then w."""
    count = len(fields) // 2
    products = (np.asarray(u) * np.asarray(v) for u, v in zip(fields[:count], fields[count:-1], strict=True))
    return sum(product.reshape(-1, *product.shape[-2:]).sum(axis=0) for product in products)


def _mesh_of(source: Any) -> Mesh:
    """The basis's mesh with nothing repaired, so that cells and their numbers stay the basis's own."""
    kind = next((kind for kind in KINDS.values() if kind.linear.refdom is source.refdom), None)
    if kind is None:
        raise InputError(f"the basis's cells must be one of {', '.join(KINDS)}")
    numbers = source.dofs.element_dofs.T  # Not `t`: in a periodic mesh that joins vertices which lie apart.
    cells, nodes = np.ascontiguousarray(numbers[:, : len(kind.corners)], np.int32), source.doflocs.T[numbers]
    points = np.zeros((cells.max() + 1, nodes.shape[2]))
    points[cells] = nodes[:, : cells.shape[1]]
    return Mesh(kind.name, points, cells, nodes[:, cells.shape[1] :] if nodes.shape[1] == len(kind.nodes) else None)


def _fixed(basis: Any, given: Any) -> Array:
    if isinstance(given, np.ndarray | skfem.assembly.DofsView):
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
        found.append(basis.get_dofs(None if where == "all" else facets).flatten())
        if not len(found[-1]):
            raise InputError(f"dirichlet: {where!r} covers none of the basis's functions")
    return np.concatenate(found)


def _split(element: Any) -> tuple[Any, int]:
    """The scalar element and the number of its interleaved copies."""
    return (element.elem, element.dim) if isinstance(element, skfem.ElementVector) else (element, 1)


def _rigid_modes(basis: Any) -> Array | None:
    """Translations, and rotations if there is a component for each axis."""
    components = _split(basis.elem)[1]
    if components == 1:
        return None
    x = basis.doflocs[:, ::components]
    nodal = np.isfinite(x).all(axis=0)  # Hierarchical functions have no place, and no part in a linear field.
    x = np.where(nodal, x - x[:, nodal].mean(axis=1, keepdims=True), 0)
    axes = np.eye(components)
    motions = [np.outer(nodal, axis) for axis in axes]
    if components == len(x):
        x /= np.abs(x).max()
        motions += [np.outer(x[i], axes[j]) - np.outer(x[j], axes[i]) for i, j in combinations(range(len(x)), 2)]
    return np.column_stack([motion.ravel() for motion in motions])


def _degree(element: Any, kind: str) -> int:
    """The lowest Lagrange degree with as many functions on a cell as the element has in each component."""
    count = max(len(_split(part)[0].doflocs) for part in getattr(element, "elems", [element]))
    top = {"triangle": 4, "tetra": 2}.get(kind, MAX_DEGREE[kind])  # Enough for the elements of scikit-fem.
    return next((degree for degree in range(1, top) if len(lagrange(kind, degree).nodes) >= count), top)


def _nodal_values(basis: Any, coefficients: Array, space: Space) -> Array:
    """Values (node, [component,] mode) at the nodes of a Lagrange space; the mean of the cells' where they jump."""
    X = space.element.nodes.T
    element = deepcopy(basis.elem)  # Some keep their last values, until the number of points changes.
    element.gbasis(basis.mapping, X[:, :1], 0, tind=basis.tind)
    nodes = space.cell_nodes[slice(None) if basis.tind is None else basis.tind].ravel()
    evaluation = 0
    for local, dofs in enumerate(basis.element_dofs):
        parts = element.gbasis(basis.mapping, X, local, tind=basis.tind)
        values = np.concatenate([np.asarray(part).reshape(-1, len(nodes)) for part in parts])
        rows = nodes * len(values) + np.arange(len(values))[:, None]
        columns = np.tile(np.repeat(dofs, X.shape[1]), len(values))
        kept = values.ravel() != 0
        entries = values.ravel()[kept], (rows.ravel()[kept], columns[kept])
        evaluation = evaluation + sp.csr_array(entries, shape=(space.size * len(values), basis.N))
    sums = (evaluation @ coefficients).reshape(space.size, -1, coefficients.shape[1])
    means = sums / np.maximum(np.bincount(nodes, minlength=space.size), 1)[:, None, None]
    return means[:, 0] if means.shape[1] == 1 else means

"""Eigenproblems from the user's own scikit-fem basis and forms, scalar or vector-valued."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
import skfem

from femgrass.base.errors import InputError, warn
from femgrass.equations.base import Equation
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.periodic import periodic_sides, wave_vector
from femgrass.fem.space import Space, lagrange_space
from femgrass.fem.unknowns import Unknowns, restrict_prolongations
from femgrass.fem.users_bases.conditions import NUMBERS, fixed_functions, unknowns_of
from femgrass.fem.users_bases.functions import from_linear, lagrange_degree, nodal_values, positions, rigid_modes
from femgrass.fem.users_bases.meshes import mesh_of, on_mesh, scalar_elements
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.inputs import block, hermitian_matrix
from femgrass.precondition.hints import Hints


class FormProblem(Equation["Forms"]):
    """a(u, v) = λ m(u, v) for all v in a scikit-fem basis.

    `stiffness` and `mass` are symmetric or Hermitian: bilinear forms, functions of (u, v, w) or matrices on the whole
    basis. The default mass is ∫ u·v. Nothing is fixed unless `dirichlet` gives boundary names, "all", a function of x
    or what `basis.get_dofs` returns. The columns of `near_kernel` are the modes of least energy, which multigrid needs.
    The default is the constant, or the rigid-body modes for an `ElementVector`. `refine`, `periodic` and `bloch` are as
    for `Problem`.
    """

    def __init__(
        self,
        basis: Any,
        stiffness: Any,
        mass: Any = None,
        *,
        dirichlet: Any = None,
        near_kernel: Any = None,
        periodic: Any = None,
        bloch: Any = None,
        refine: int = 0,
    ) -> None:
        conditions = {"dirichlet": dirichlet, "periodic": periodic, "bloch": bloch}
        super().__init__(
            Forms, basis=basis, stiffness=stiffness, mass=mass, near_kernel=near_kernel, refine=refine, **conditions
        )


class Forms(Discretisation):
    """The user's forms on the user's basis, or on its element on a finer mesh."""

    reusable: ClassVar = {"basis": (), "linear": (), "stiffness": ("stiffness",), "mass": ("mass",)}

    @classmethod
    def of(cls, **physics: Any) -> Self:
        if not isinstance(basis := physics["basis"], skfem.CellBasis):
            raise InputError(f"the basis must be a skfem.Basis, not a {type(basis).__name__}")
        mesh = mesh_of(basis.mesh)
        return cls(SimpleNamespace(**physics), mesh, lagrange_degree(basis.elem, mesh.kind))

    def bind(self) -> None:
        physics, basis = self.physics, self.physics.basis
        self.components = len(scalar_elements(basis.elem))
        if (self.prolongations or physics.periodic) and (basis.tind is not None or not basis.mesh.elem.nodal_dofs):
            raise InputError("a basis on some cells only, or on a periodic mesh, cannot be refined or made periodic")
        self.wave_vector = wave_vector(physics.bloch, self.mesh, periodic_sides(self.mesh, physics.periodic))
        fixed_functions(basis, physics.dirichlet)
        self.near_kernel = None if physics.near_kernel is None else block("near_kernel", physics.near_kernel, basis.N)

    def require_room(self, refine: int = 0, k: int = 1) -> None:
        for name in ("stiffness", "mass", "dirichlet", "near_kernel") if refine else ():
            if isinstance(given := getattr(self.physics, name), NUMBERS) or sp.issparse(given):
                instead = {"dirichlet": "names or a function of x", "near_kernel": "none"}.get(name, "a form")
                raise InputError(f"{name} is given by numbers that belong to one mesh; to refine, give {instead}")
        super().require_room(refine, k)

    @cached_property
    def basis(self) -> Any:
        return on_mesh(self.physics.basis, self.mesh) if self.prolongations else self.physics.basis

    @cached_property
    def space(self) -> Space:
        """On the cells as the basis has them: scikit-fem may have sorted their vertices."""
        return lagrange_space(mesh_of(self.basis.mesh) if self.prolongations else self.mesh, self.degree)

    @cached_property
    def unknowns(self) -> Unknowns:
        physics = self.physics
        return unknowns_of(self.basis, self.space.mesh, physics.dirichlet, physics.periodic, self.wave_vector)

    @cached_property
    def stiffness(self) -> sp.csr_array:
        return _matrix(self.physics.stiffness, self.basis, "stiffness")

    @cached_property
    def mass(self) -> sp.csr_array:
        return _matrix(_inner_product if self.physics.mass is None else self.physics.mass, self.basis, "mass")

    @cached_property
    def linear(self) -> sp.csr_array | None:
        return from_linear(self.basis, self.mesh.kind)

    def assemble(self) -> tuple[sp.csr_array, sp.csr_array]:
        A, M = self.unknowns.restrict(self.stiffness), self.unknowns.restrict(self.mass)
        return hermitian_matrix("the stiffness", A), hermitian_matrix("the mass", M)

    def hints(self) -> Hints:
        basis, unknowns, count = self.basis, self.unknowns, self.components
        free = (unknowns.index >= 0).reshape(-1, count if isinstance(basis.elem, skfem.ElementVector) else 1)
        block_size = free.shape[1] if (free == free[:, :1]).all() else 1  # Unless some nodes are partly fixed.
        points = positions(basis)[unknowns.nodes]
        near_kernel = rigid_modes(basis) if self.near_kernel is None else self.near_kernel
        near_kernel = None if near_kernel is None else near_kernel[unknowns.nodes]
        if self.wave_vector.any():
            wave = np.exp(1j * np.nan_to_num(points) @ self.wave_vector)[:, None]
            near_kernel = wave if near_kernel is None else wave * near_kernel
        if self.linear is None:
            return Hints(near_kernel=near_kernel, block_size=block_size)
        levels = [sp.kron(P, sp.eye_array(count), format="csr") for P in self.prolongations]
        return Hints(
            prolongations=restrict_prolongations(unknowns, [self.linear, *levels]),
            near_kernel=near_kernel,
            block_size=block_size,
            points=points if block_size == count and np.isfinite(points).all() else None,
        )

    def eigenpairs(self, k: int, options: Options) -> Result:
        notes = tuple(self._cautions())
        for note in notes:
            warn(note)
        result = super().eigenpairs(k, options)
        return replace(result, warnings=(*notes, *result.warnings))

    def modes(self, result: Result) -> Modes:
        coefficients = self.unknowns.extension @ result.vectors
        modes = on_space(result, self.space, nodal_values(self.basis, coefficients, self.space))
        return replace(modes, coefficients=coefficients)

    def _cautions(self) -> Iterator[str]:
        """Two common slips, which give the right eigenvalues of the wrong problem."""
        basis = self.basis
        if self.physics.mass is None and isinstance(basis.elem, skfem.ElementComposite):
            stiff = [(self.stiffness.diagonal()[dofs].real > 0).any() for dofs in basis.split_indices()]
            if any(stiff) and not all(stiff):
                yield (
                    f"field {stiff.index(False) + 1} has no stiffness of its own, like a pressure or a multiplier, but "
                    "the default mass takes in every field; give the mass, as in lambda u, p, v, q, w: dot(u, v)"
                )
        if isinstance(basis.elem, skfem.ElementTriArgyris):
            fixed = self.unknowns.index[basis.nodal_dofs] < 0
            if fixed.any() and (fixed == fixed[0]).all():
                yield (
                    "dirichlet fixes the second normal derivative of Argyris elements, which a clamped edge leaves "
                    "free, so the eigenvalues are too high; use Plate, or choose the functions with basis.get_dofs"
                )


def _matrix(form: Any, basis: Any, name: str) -> sp.csr_array:
    """On the whole basis. scikit-fem drops a form's imaginary part with no more than a warning."""
    if callable(form):
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            try:
                form = (form if hasattr(form, "assemble") else skfem.BilinearForm(form)).assemble(basis)
            except np.exceptions.ComplexWarning:
                raise InputError(
                    f"the {name} is complex; make it with skfem.BilinearForm(..., dtype=complex)"
                ) from None
    if not (sp.issparse(form) or isinstance(form, np.ndarray)) or form.shape != (basis.N, basis.N):
        raise InputError(f"the {name} must be a bilinear form, or a matrix of the basis's size, {basis.N} × {basis.N}")
    return sp.csr_array(form)


def _inner_product(*fields: Any) -> Any:
    """u·v, summed over the parts of a composite element; scikit-fem passes the u's, the v's and then w."""
    count = len(fields) // 2
    products = (np.asarray(u) * np.asarray(v) for u, v in zip(fields[:count], fields[count:-1], strict=True))
    return sum(product.reshape(-1, *product.shape[-2:]).sum(axis=0) for product in products)

"""B⁻¹ on the feasible space: ΠB⁻¹Πᴴ, which is as good as B was if Π is nearly orthogonal in B's energy.

It is so for an equation's kernel, and for deflated vectors that A leaves invariant. For many short constraints it
becomes so once B is built for A + CᴴC, which equals A on the feasible space. Few or long ones are projected along
B⁻¹Cᴴ, which is orthogonal by construction. Where B would be a factorisation, it is that of the bordered matrix.
"""

from functools import cache
from typing import Any

from femgrass.linalg.blocks import adjoint
from femgrass.linalg.ldl.factor import SingularError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr, has_entries
from femgrass.linalg.types import Array, BlockMap
from femgrass.precondition import choices
from femgrass.precondition.factorisation import affordable
from femgrass.precondition.hierarchy import NotDefiniteError
from femgrass.precondition.hints import Hints
from femgrass.precondition.shift import Factory
from femgrass.spectrum.constraints.factors import analysis
from femgrass.spectrum.constraints.pencil import ConstrainedPencil
from femgrass.spectrum.constraints.projection import dense_projection


def factory(pencil: Pencil, hints: Hints, choice: Any, method: str | None) -> Factory:
    """The factory for a `preconditioner` option, under the pencil's constraints if it has any."""
    if not isinstance(pencil, ConstrainedPencil):
        return choices.factory(pencil, hints, choice, method)
    A, M, sparse, role = pencil.A.matrix, pencil.M.matrix, pencil.constraints.sparse, pencil.constraints.role
    automatic = choice is None and method is None
    if has_entries(A, M) and choices.factorises(A, choice, method):
        return _bordered(pencil)
    if sparse and role == "constraints" and has_entries(A, M):
        A = csr(A + sparse.C.T.conj() @ sparse.C)
    free = choices.factory(Pencil(A, M), hints, choice, method or "lobpcg")  # A named method has a plain B.
    return Factory(
        lambda shift: on_feasible_space(pencil, free.build(shift)),
        inverts=free.inverts,
        fallback=lambda: _bordered(pencil) if automatic and has_entries(A, M) and affordable(A) else None,
        projects=True,
    )


def on_feasible_space(pencil: Pencil, B: BlockMap) -> BlockMap:
    """ΠB⁻¹Πᴴ."""
    if not isinstance(pencil, ConstrainedPencil):
        return B
    sparse, dense = pencil.constraints.sparse, pencil.constraints.dense

    def first(R: Array) -> Array:
        if sparse is None:
            return B(R)
        # The residual of a vector that is orthogonal to a kernel has no part along it.
        return sparse(B(R if pencil.constraints.role == "kernel" else sparse.adjoint(R)), pencil.eta, overwrite=True)

    if dense is None:
        return first
    along = dense_projection(dense.C, first(adjoint(dense.C).astype(pencil.dtype, order="C")))
    return lambda R: dense(along(first(along.adjoint(R))))  # The last mends the rounding of an ill-conditioned CB⁻¹Cᴴ.


def _bordered(pencil: ConstrainedPencil) -> Factory:
    bordered = cache(lambda: analysis(pencil))

    def build(shift: float) -> BlockMap:
        try:
            factors = bordered().factorise(-shift)
        except SingularError:
            raise NotDefiniteError from None
        if factors.negative or not factors.certain:
            raise NotDefiniteError
        return factors

    return Factory(build, inverts=True)

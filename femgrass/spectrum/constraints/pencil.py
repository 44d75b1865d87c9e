"""A pencil on the null space of constraints.

They come in two layers. Many short rows, or the kernel of an equation, have one sparse projection. Few or long rows are
made orthonormal on top of that, so they may repeat each other or the first layer.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.grassmann.options import Options
from femgrass.linalg import inputs
from femgrass.linalg.blocks import adjoint
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.rounding import Rounding
from femgrass.linalg.sparse import csr, scaled
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hints import Hints
from femgrass.spectrum.constraints.projection import Projection, along_kernel, dense_projection, sparse_projection
from femgrass.spectrum.coordinates import Coordinates

_FEW = 32  # So many dense rows cost about as much as a multigrid cycle.
_REPEATED = 1e-10  # The sine between a row and the others at which it adds nothing.
_INNER = (1e-13, 1e-5)  # The kernel is projected out to a tenth of tol within this range. At 1e-4 zero modes return.


@dataclass(eq=False)
class Constraints:
    """The two layers, in the solver's unknowns."""

    sparse: Projection | None
    dense: Projection | None
    weights: Array
    """The sizes of the rows of A + σM. Constraints are normalised against them."""
    role: str
    """What the sparse layer comes from: "kernel", "deflate" or "constraints"."""
    tol: float
    """What the present run aims at."""

    @property
    def layers(self) -> list[Projection]:
        return [layer for layer in (self.sparse, self.dense) if layer is not None]


class ConstrainedPencil(Pencil):
    """Its `size` is the dimension that is left. Iterates stay feasible because their start and all directions are."""

    def __init__(self, A: Matrix, M: Matrix, constraints: Constraints) -> None:
        super().__init__(A, M)
        self.constraints = constraints
        self.size -= sum(layer.rank for layer in constraints.layers)
        self.dtype = np.result_type(self.dtype, *(layer.C.dtype for layer in constraints.layers))

    @property
    def eta(self) -> float:
        """The relative error of an iterative projection."""
        return float(np.clip(self.constraints.tol / 10, *_INNER))

    def like(self, A: Matrix, M: Matrix) -> Pencil:
        return ConstrainedPencil(A, M, self.constraints)

    def projected(self, X: Array, eta: float | None = None) -> Array:
        """ΠX."""
        for layer in self.constraints.layers:
            X = layer(X, self.eta if eta is None else eta)
        return X

    def feasible(self, X: Array) -> Array:
        """A column that loses most of its length is projected again. If it does so again it was all error."""

        def shrunk(after: Array, before: Array) -> Array:
            return self.constraints.weights @ abs(after) ** 2 < self.constraints.weights @ abs(before) ** 2 / 100

        W = self.projected(X)
        if (doubtful := shrunk(W, X)).any():
            again = self.projected(W[:, doubtful])
            W[:, doubtful] = again * ~shrunk(again, W[:, doubtful])
        return W

    def unforced(self, R: Array) -> Array:
        for layer in reversed(self.constraints.layers):
            R = layer.adjoint(R, self.eta)
        return R

    def infeasibility(self, X: Array, theta: Array) -> Array:
        """How far the Rayleigh quotients θ of X move once X is projected: what X has gained by straying."""
        A, M = self.project([W := self.projected(X, 1e-2)], W)
        return abs(A.diagonal().real / np.maximum(M.diagonal().real, np.finfo(float).eps) - theta)


def constrained(pencil: Pencil, options: Options, hints: Hints, coordinates: Coordinates) -> Pencil:
    """The pencil under the options' `constraints` and `deflate`, and beside the hints' `kernel`."""
    A, M, n = pencil.A.matrix, pencil.M.matrix, pencil.rows
    kernel = hints.kernel if hints.kernel is not None and hints.kernel.shape[1] else None
    if kernel is None and options.constraints is None and options.deflate is None:
        return pencil
    rounding = Rounding(pencil)
    weights = rounding.rows[0] + rounding.scale * rounding.rows[1]
    weights[weights == 0] = weights.max()
    C = coordinates.rows(_rows("constraints", options.constraints, n), 1)
    Z = coordinates.rows(_rows("deflate", options.deflate, n), -1)  # Yᴴ
    short_C, short_Z = _short(C) & (kernel is None), _short(Z) & (kernel is None and sp.issparse(M))

    sparse, role = None, "kernel" if kernel is not None else "constraints" if short_C.any() else "deflate"
    if kernel is not None:
        sparse = along_kernel(kernel, M, hints.kernel_inverse)
    elif short_C.any():
        rows = _nonzero(sp.vstack([C[short_C], Z[short_Z] @ M]) if short_Z.any() else C[short_C])
        sparse = sparse_projection(rows, scaled(csr(rows.T.conj()), 1 / weights), role)
    elif (short_Z := short_Z & (abs(Z) @ abs(pencil.masses) > 0)).any():
        sparse = sparse_projection(csr(Z[short_Z] @ M), csr(Z[short_Z].T.conj()), role)

    count = np.count_nonzero(~short_C) + np.count_nonzero(~short_Z)
    require_memory(6 * 8.0 * n * count, f"keeping {count:,} dense constraints on {n:,} unknowns")
    columns = [adjoint(C[~short_C].toarray()), *([] if short_Z.all() else [pencil.M(adjoint(Z[~short_Z].toarray()))])]
    constraints = Constraints(sparse, _orthonormal(np.hstack(columns), weights, sparse), weights, role, options.tol)
    return ConstrainedPencil(A, M, constraints) if constraints.layers else pencil


def require_modes(pencil: Pencil, k: int) -> None:
    """Refuse more modes than the constraints leave."""
    if isinstance(pencil, ConstrainedPencil) and k > pencil.size:
        cause = "the equation's null space takes" if pencil.constraints.role == "kernel" else "the constraints take"
        taken = f"{cause} {pencil.rows - pencil.size:,} of the {pencil.rows:,} unknowns"
        raise InputError(f"k = {k} is too large: there are only {pencil.size:,} modes, as {taken}")


def _rows(name: str, given: Any, n: int) -> Matrix:
    """The rows of C, or the adjoints of the columns of Y, checked and scaled to a largest entry of 1."""
    if given is None:
        return sp.csr_array((0, n))
    S = given if sp.issparse(given) else inputs.numbers(name, given, "a sparse or dense matrix")
    S = S.reshape(1, -1) if S.ndim == 1 else S if name == "constraints" else S.T.conj()
    if S.ndim != 2 or S.shape[1] != n:
        wanted = (
            f"{n} columns and a row for each constraint" if name == "constraints" else f"{n} rows, one for each unknown"
        )
        raise InputError(f"{name} has shape {np.shape(given)}; it needs {wanted}")
    inputs.require_finite(name, (S := csr(S).copy()).data)
    S = _nonzero(S)
    return scaled(S, 1 / np.maximum.reduceat(abs(S.data), S.indptr[:-1])) if S.nnz else S


def _nonzero(S: Matrix) -> Matrix:
    (S := csr(S)).sum_duplicates()
    S.eliminate_zeros()
    return csr(S[np.diff(S.indptr) > 0])


def _short(S: Matrix) -> Array:
    """The rows for the sparse layer. A longer one would fill CᴴC with more entries than a few for each unknown."""
    short = np.diff(S.indptr) <= 2 * np.sqrt(S.shape[1])
    return short & (short.sum() > _FEW)


def _orthonormal(columns: Array, weights: Array, sparse: Projection | None) -> Projection | None:
    """The projection for the adjoints of these columns, as far as they add to the sparse layer."""
    roots, norms = np.sqrt(weights)[:, None], np.sqrt((abs(columns) ** 2).T @ (1 / weights))
    if not norms.any():
        return None
    columns = columns[:, norms > 0] / norms[norms > 0]
    U, sines, _ = np.linalg.svd((sparse.adjoint(columns) if sparse else columns) / roots, full_matrices=False)
    if not (U := U[:, sines > _REPEATED]).size:
        return None
    return dense_projection(adjoint(U * roots), sparse(U / roots) if sparse else U / roots)

"""One step of smoothed aggregation, from pyamg's parts.

Follows Vaněk, Mandel and Brezina (Computing 56, 1996) on S = D^-½ K D^-½, whose unit diagonal makes the choices blind
to units and to jumps in the coefficients. For scalar problems only strong *negative* couplings count, and the
prolongation is smoothed with those alone: that follows stretched cells and keeps the coarse matrices sparse.
Nothing here draws random numbers.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from pyamg import amg_core
from pyamg.aggregation import fit_candidates, standard_aggregation
from pyamg.strength import symmetric_strength_of_connection

from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr, product, scaled
from femgrass.linalg.types import Array, Matrix

_STRONG = 0.26  # Of the strongest coupling in the row; a stretched bilinear cell has false ones of 1/4.
_DAMPING = 1.44  # Over the radius: the usual 4/3 over the greatest eigenvalue, which the radius exceeds by 8%.
_LEAST_DAMPING = 0.8  # A larger radius comes from positive couplings, which the filter drops.


def aggregate(
    S: Matrix, radius: Callable[[], float], modes: Array, block_size: int, known: dict[int, Matrix]
) -> tuple[Matrix, Matrix, Array]:
    """The smoothed and the plain prolongation that reproduce the near-kernel `modes`, and their coarse coefficients.

    The aggregates are those `known` for a matrix of this size; or else they are found, and added there.
    """
    n = S.shape[0]
    if block_size == modes.shape[1] == 1 and S.dtype.kind == "f" and modes.dtype.kind == "f" and modes.min() > 0:
        graph = _strong_couplings(S)
        jacobi = _filtered_jacobi(S, graph, modes, max(_DAMPING / radius(), _LEAST_DAMPING))
    else:
        nodes = S.tobsr((block_size, block_size)) if block_size > 1 else S
        graph = None if n in known else csr(symmetric_strength_of_connection(nodes, 0.02))
        jacobi = csr(sp.eye_array(n) - (4 / 3 / radius()) * S)
    if n not in known:
        known[n] = standard_aggregation(graph)[0]
    plain, coarse_modes = fit_candidates(known[n], modes.astype(np.result_type(S.dtype, modes)))
    return product(jacobi, plain := csr(plain)), plain, coarse_modes


def _strong_couplings(S: Matrix) -> Matrix:
    """The diagonal of S and its strong negative entries."""
    indptr, indices, data = np.empty_like(S.indptr), np.empty_like(S.indices), np.empty_like(S.data)
    arrays = S.indptr, S.indices, S.data, indptr, indices, data
    amg_core.classical_strength_of_connection_min(S.shape[0], _STRONG, *arrays)
    return sp.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=S.shape)


def _filtered_jacobi(S: Matrix, strong: Matrix, mode: Array, omega: float) -> Matrix:
    """I − ω diag(F)⁻¹F, where F has the strong couplings, and a diagonal that makes it act on the mode as S does."""
    diagonal = (np.maximum(Operator(S)(mode), 0) - Operator(strong)(mode)) / mode + 1
    jacobi = scaled(strong, -omega / np.maximum(diagonal[:, 0], 1e-3))
    jacobi.data[np.flatnonzero(strong.data > 0)] = 1 - omega
    return jacobi

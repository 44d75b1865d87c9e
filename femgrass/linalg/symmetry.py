"""Hermitian matrices, and those that are so only to the digits that they were printed with.

Each aᵢⱼ − āⱼᵢ is judged against √|aᵢᵢ aⱼⱼ|, which bounds the entry in a definite matrix. The verdict is then the same
in any units of the unknowns, and a penalty in one row hides nothing in the others.
"""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.linalg.blocks import adjoint
from femgrass.linalg.ranks import Ranks, Split, ranks_of
from femgrass.linalg.sparse import csr, diagonal_of, row_maxima, scaled, shifted, skew_product
from femgrass.linalg.types import Array, Matrix

_ROUNDING = 1e-12  # What assembly in double precision leaves. Such a matrix is used as it is.
_UNNOTICED = 1e-9  # Up to here the Hermitian part is taken without a word.
_PRINTED = 1e-5  # A unit in the last of six digits, which C and C++ print by default.
_SINGLE = 1e-4  # What assembly in single precision leaves.
_TINY = 1e-150  # The scale of an empty row.


def hermitian_part(name: str, S: Matrix, single: bool = False) -> tuple[Matrix, list[str]]:
    """(S + Sᴴ) / 2 for a CSR or distributed matrix, and a notice if that differs from S, which is left as it is."""
    ranks = ranks_of(S)
    with np.errstate(all="ignore"):  # An empty matrix or a NaN fails this quick test.
        if ranks.any(not (root := np.sqrt(abs(diagonal_of(S)))).all()):  # The weakest row then sets the scale.
            sizes = row_maxima(S)
            root[root == 0] = np.sqrt(-ranks.max(-sizes[sizes > 0].min(initial=np.inf, keepdims=True)))
        x = np.random.default_rng([0, ranks.index]).uniform(-1, 1, len(root)) / root
        if not ranks.any(not (abs(skew_product(S, x)) < _ROUNDING * root).all()):
            return S, []
        if isinstance(S, Split):
            T = S.adjoint()
        else:
            S = csr(adjoint(T := csr(adjoint(S)).copy()))
            S.sum_duplicates()
            T.sum_duplicates()
        difference = shifted(S, T, -1)
        with ranks.together():
            require_finite(name, differences := row_maxima(difference))
        if not ranks.any(differences.any()):
            return S, []
        H = scaled(shifted(S, T, 1), np.full(len(root), 0.5))
        weights = 1 / _scales(H)
        defect = ranks.max(row_maxima(scaled(difference, weights, weights)).max(initial=0, keepdims=True))[0]
    _require_hermitian(name, defect <= (_SINGLE if single else _PRINTED))
    if single or defect <= _UNNOTICED:
        return H, []
    return H, [f"{name} is symmetric only to {defect:.0e}; taking that for rounding, its symmetric part is used"]


def _scales(H: Matrix) -> Array:
    """r with |hᵢⱼ| ≤ rᵢrⱼ. It is √hᵢᵢ for a definite matrix; where the diagonal is too small, the row stands in."""
    largest = np.sqrt(row_maxima(H)) + _TINY
    r = np.maximum(np.sqrt(abs(H.diagonal())), row_maxima(scaled(H, np.ones(len(largest)), 1 / largest))) + _TINY
    return r * np.sqrt(np.maximum(row_maxima(scaled(H, 1 / r, 1 / r)), 1))


def require_hermitian_operator(name: str, S: Matrix, ranks: Ranks, single: bool = False) -> None:
    """Compare yᴴSx with (Sy)ᴴx for random vectors. Without entries there is no Hermitian part to take."""
    X = np.random.default_rng([0, ranks.index]).uniform(-1, 1, (S.shape[0], 2))
    require_finite(name, size := ranks.max(abs(Y := S @ X).max(initial=0, keepdims=True)))
    Y = Y / (size + _TINY**2)
    G, squares = ranks.sum(np.array([X.T @ Y, adjoint(Y) @ Y]))
    slack = 10 * (_SINGLE if single else _UNNOTICED)
    _require_hermitian(name, abs(G[0, 1] - G[1, 0].conj()) <= slack * abs(squares[0, 0]) ** 0.5)


def _require_hermitian(name: str, hermitian: bool) -> None:
    if not hermitian:
        raise InputError(
            f"{name} is not symmetric (Hermitian). If it imposes Dirichlet conditions by rows, remove those unknowns; "
            "if the problem itself is not Hermitian, use scipy.sparse.linalg.eigs or SLEPc"
        )


def require_finite(name: str, values: Array) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(values).all():
        raise InputError(f"{name} has entries that are NaN or infinite")

"""Checks that a converged result holds the *lowest* modes. Small residuals alone hold at every saddle point too."""

import numpy as np
import scipy.sparse as sp

from femgrass.grassmann.result import Result
from femgrass.linalg.ldl.factor import SingularError
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import shifted
from femgrass.linalg.types import Array
from femgrass.precondition.factorisation import affordable
from femgrass.spectrum.constraints.factors import analysis
from femgrass.spectrum.error_estimate import RitzErrors
from femgrass.spectrum.verdict import CLUSTER, Verdict

_PIVOT_GROWTH = 10  # A factorisation rounds each entry many times over.
_LEAST_MARGIN = 1e-9  # Of the eigenvalues' size. Nearer to one, a factorisation is too near to singular.
_SMALL_GAP = 1e-2  # Of the block's spread. It costs a gradient method hundreds of iterations for each digit.


def inertia_agrees(pencil: Pencil, values: Array, verdict: Verdict) -> bool | None:
    """Whether as many eigenvalues as were found lie below a point just under the last; None if that costs too much.

    By Sylvester's law, A − τM has as many negative pivots as the pencil has eigenvalues below τ.
    """
    A, M = pencil.A.matrix, pencil.M.matrix
    if not (sp.issparse(A) and sp.issparse(M) and affordable(shifted(A, M, 1))):
        return None
    margin = (verdict.iteration + _PIVOT_GROWTH * verdict.rounding).max() + _LEAST_MARGIN * abs(values).max()
    below = int(np.flatnonzero(np.diff(values, prepend=-np.inf) > 2 * margin)[-1])  # Steps under the last cluster.
    try:
        factors = analysis(pencil).factorise(values[below] - margin)
    except SingularError:
        return None
    return factors.negative == below if factors.certain else None


def gap_notice(result: Result, found: RitzErrors) -> tuple[str, ...]:
    """Tell the user if k cuts a multiple eigenvalue, or if a small gap has kept a gradient method from converging."""
    k, last = len(result.eigenvalues), result.eigenvalues[-1]
    if len(found.values) <= k or result.eigenvalue_errors is None:
        return ()
    gap, spread = found.values[k] - found.values[k - 1], np.ptp(found.values)
    if result.converged and gap <= CLUSTER * min(abs(last), spread) + result.eigenvalue_errors[-1] + _blur(found, k):
        return (
            f"k = {k} cuts a multiple eigenvalue near {last:.6g}: the values are right, but the last modes are an "
            "arbitrary part of its eigenspace; raise k to get all of it",
        )
    if not result.converged and result.method != "lobpcg" and gap < _SMALL_GAP * min(abs(last), spread):
        return (f"the gap after eigenvalue {k} is small, which slows {result.method}; change k, or use lobpcg",)
    return ()


def _blur(found: RitzErrors, k: int) -> float:
    """The next eigenvalue's error, as far as it can hide that this one is the last over again."""
    return float(min(found.errors[k], CLUSTER * np.ptp(found.values[: k + 2])))

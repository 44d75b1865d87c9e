"""Checks that a converged result holds the *lowest* modes. Small residuals alone hold at every saddle point too."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from femgrass.grassmann.result import Result
from femgrass.linalg.sparse import shifted
from femgrass.linalg.types import Array
from femgrass.precondition.factorisation import affordable, inertia
from femgrass.spectrum.solver import Solver

_SEARCH_TOL = 1e-4
CLUSTER = 1e-5  # A relative gap below which two eigenvalues count as one.


def check(search: Solver, result: Result, X: Array) -> tuple[Result, Array | None]:
    """The result with the verdict on its modes X, if one was asked for; and lower modes, if some were found."""
    counted = inertia_agrees(search, result, X) if search.options.verify else None
    lower = None if counted and search.method == "lobpcg" else lower_modes(search, result, X)
    if search.options.verify:
        verified = lower is None and (search.explored if counted is None else counted)
        result = replace(result, verified=verified, verification="deflated-search" if counted is None else "inertia")
    return result, lower


def resolution(search: Solver, result: Result, X: Array) -> float:
    """How far the last eigenvalue may be above its true value, from its residual and from rounding."""
    residual = float(result.residuals.max())
    level = abs(result.eigenvalues[-1] + search.B.shift)
    return float(level * max(1e-9, min(10 * residual, 1e3 * residual**2)) + 10 * search.B.noise(X[:, -1:]))


def lower_modes(search: Solver, result: Result, X: Array) -> Array | None:
    """Search the complement of the modes X from random vectors; return a better block if it holds a lower mode."""
    space = search.explore(X, max(_SEARCH_TOL, search.options.tol), 2000, extra=1)
    found = (space.theta[: search.k] < result.eigenvalues - resolution(search, result, X)).any()
    return space.X[:, : search.k].copy() if found else None


def inertia_agrees(search: Solver, result: Result, X: Array) -> bool | None:
    """Whether as many eigenvalues as were found lie below a point just under the last; None if that costs too much.

    By Sylvester's law, A − τM has as many negative pivots as the pencil has eigenvalues below τ.
    """
    A, M = search.pencil.A.matrix, search.pencil.M.matrix
    if not (sp.issparse(A) and sp.issparse(M) and affordable(shifted(A, M, 1))):
        return None
    margin, values = resolution(search, result, X), result.eigenvalues
    below = int(np.flatnonzero(np.diff(values, prepend=-np.inf) > 2 * margin)[-1])  # Steps under the last cluster.
    factorised = inertia(shifted(A, M, margin - values[below]))
    return None if factorised is None else factorised[0] == below


def gap_notice(search: Solver, result: Result) -> tuple[str, ...]:
    """Tell the user if k cuts a multiple eigenvalue, or if a small gap has kept a gradient method from converging."""
    k, last = search.k, result.eigenvalues[-1]
    gap = (search.next_eigenvalue - last) / max(abs(last + search.B.shift), np.finfo(float).tiny)
    if abs(gap) < CLUSTER:
        return (
            f"k = {k} cuts a multiple eigenvalue near {last:.6g}: the values are right, but the last modes are an "
            "arbitrary part of its eigenspace; raise k to get all of it",
        )
    if not result.converged and search.method != "lobpcg" and 0 < gap < 1e-2:
        return (f"the gap after eigenvalue {k} is small, which slows {search.method}; change k, or use lobpcg",)
    return ()

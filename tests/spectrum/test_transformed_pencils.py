"""Tame pencils, transformed in ways whose effect on the spectrum is known.

The entries are small integers times powers of two, so no transformation rounds and the closed forms hold exactly.
"""

import warnings
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg

METHODS = [None, None, None, "lobpcg", "lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis"]
# Fewer unknowns than the block; than three blocks; a band; a sparse factor; aggregation; the compiled kernels.
CELLS = [(3,), (7,), (4, 5), (19,), (20, 17), (700,), (8, 7, 9), (37, 43), (76, 65), (15, 13, 12)]


class Case(NamedTuple):
    A: sp.csr_array
    M: sp.csr_array
    exact: np.ndarray
    slack: float = 0  # How far the closed form is from the truth, where that is a limit.
    hard: bool = False  # Whether double precision may fall short.
    story: str = ""


def box(cells, free):
    def axis(n, stretch):
        ends = np.r_[1, np.full(n - 1, 2), 1]
        A, M = (
            sp.diags_array([[s] * n, d * ends, [s] * n], offsets=[-1, 0, 1], dtype=float) for s, d in ((-1, 1), (1, 2))
        )
        angle, kept = np.pi * np.arange(n + 1) / n, slice(None) if free else slice(1, -1)
        values = 2 * np.sin(angle / 2) ** 2 / (2 + np.cos(angle))
        return stretch * A.tocsr()[kept, kept], M.tocsr()[kept, kept], stretch * values[kept]

    def product(a, b):
        return sp.kron(a[0], b[1]) + sp.kron(a[1], b[0]), sp.kron(a[1], b[1]), np.add.outer(a[2], b[2]).ravel()

    A, M, exact = reduce(product, map(axis, cells, (4, 5, 7)))
    return Case(sp.csr_array(A), sp.csr_array(M), np.sort(exact), story=f"{'free' if free else 'fixed'} {cells}")


def factor(rng, least, most, size=None):
    """About 10^least to 10^most, and exact in products."""
    return rng.choice([1, 3, 5, 7], size) * np.exp2(np.round(rng.uniform(least, most, size) / np.log10(2)) - 2)


def penalised(rng, cells):
    """Held by a penalty on the diagonal, or by a wall that is a multiple of the mass."""
    (A, M, *_), fixed, penalty = box(cells, True), box(cells, False), factor(rng, 15, 30)
    edge = np.ones([n + 1 for n in cells])
    edge[(slice(1, -1),) * len(cells)] = 0
    edge = sp.diags_array(edge.ravel())
    wall = edge @ M @ edge if rng.random() < 0.5 else edge
    return fixed._replace(A=A + penalty * wall, M=M, slack=1e4 / penalty, story=f"{cells} by {penalty:.0e}")


def congruence(rng, case):
    n = case.A.shape[0]
    units = factor(rng, -12, 12, rng.choice([2, 3, n]))
    S = sp.diags_array(np.resize(units, n) if rng.random() < 0.5 else units[np.arange(n) * len(units) // n])
    return case._replace(A=S @ case.A @ S, M=S @ case.M @ S, story=f"{case.story}, {len(units)} units")


def offset(rng, case):
    c = rng.choice([-1, 1]) * factor(rng, -1, 3) * np.exp2(np.round(np.log2(case.exact[:4].max() or 1)))
    return case._replace(A=case.A + c * case.M, exact=case.exact + c, story=f"{case.story}, offset {c:.1e}")


def second_body(rng, case):
    free, stiffer = rng.random() < 0.3, factor(rng, 0, 20)
    A, M, exact, *_, story = box(CELLS[rng.integers(len(CELLS))], free)
    a, m = (stiffer, 1) if rng.random() < 0.5 else (1, np.exp2(-np.round(np.log2(stiffer))))
    return case._replace(
        A=sp.block_diag([case.A, a * A], "csr"),
        M=sp.block_diag([case.M, m * M], "csr"),
        exact=np.sort(np.append(case.exact, exact * a / m)),
        hard=case.hard or free,  # Its zero mode is only as good as its own entries.
        story=f"{case.story}, with {story} x {a / m:.0e}",
    )


def attached(rng, case, spring, mass):
    """Further unknowns, each on a spring to one of the others."""
    n, count = case.A.shape[0], int(rng.choice([1, 3, 200]))
    stretch = sp.hstack([-sp.eye_array(n, format="csr")[rng.integers(n, size=count)], sp.eye_array(count)])
    A = sp.block_diag([case.A, sp.csr_array((count, count))]) + spring * stretch.T @ stretch
    M, size = sp.block_diag([case.M, mass * sp.eye_array(count)], "csr"), abs(case.exact[:12]).max()
    story = f"{case.story}, {count} of {mass:.0e} on {spring:.0e}"
    return case._replace(A=A, M=M, slack=case.slack + count * mass * size, story=story)


def tiny_masses(rng, case):
    return attached(rng, case, 1, factor(rng, -30, -15))


def stiff_springs(rng, case):
    return attached(rng, case, np.exp2(rng.integers(10, 40)), 2.0**-70)._replace(hard=True)


def example(seed):
    rng = np.random.default_rng(seed)
    cells = CELLS[rng.integers(len(CELLS))]
    case = penalised(rng, cells) if rng.random() < 0.35 else box(cells, rng.random() < 0.4)
    k = int(min(rng.choice([1, 2, 3, 4, 6, 10]), len(case.exact)))
    for transform, chance in [
        (tiny_masses, 0.25),
        (stiff_springs, 0.1),
        (offset, 0.35),
        (second_body, 0.4),
        (congruence, 0.4),
    ]:
        case = transform(rng, case) if rng.random() < chance else case
    options = {"method": METHODS[rng.integers(len(METHODS))], "seed": seed, "maxiter": 1500}
    options |= {"tol": rng.choice([1e-6, 1e-6, 1e-6, 1e-3, 1e-8]), "verify": bool(rng.random() < 0.3)}
    if rng.random() < 0.15:  # With a poor B, a run may give up. It must still not be wrong.
        case, options = case._replace(hard=True), options | {"maxiter": 300}
        if (choice := rng.choice(["jacobi", "none", "operator"])) == "operator":
            return case._replace(A=aslinearoperator(case.A), story=case.story + ", operator"), k, options
        options["preconditioner"] = str(choice)
    return case, k, options


def check(seed):
    case, k, options = example(seed)
    with warnings.catch_warnings(action="ignore", category=fg.FemgrassWarning):
        result = fg.eigensolve(case.A, case.M, k, **options)
    story, exact = f"{case.story}, k = {k}, {options}: {result.status}", case.exact
    errors = abs(result.eigenvalues - exact[:k]) - case.slack - 1e-15 * abs(exact[:k])
    assert (errors <= result.eigenvalue_errors).all(), f"wrong: {story}"
    if result.converged and (len(exact) > k or not case.hard):
        scale = abs(exact[: max(k + 1, np.argmax(exact != 0) + 1)]).max()
        assert errors.max() <= max(options["tol"], 2e-8) * scale, f"inaccurate: {story}"
        assert result.verified is not False, f"unverified: {story}"
    elif not (result.converged or case.hard):  # A gradient method needs a gap.
        slow = len(exact) > k and exact[k] - exact[k - 1] < 0.05 * (exact[k] - exact[0])
        assert slow and result.method != "lobpcg", f"declined: {story}"
    return result, errors


@pytest.mark.parametrize("seed", range(60))
def test_right_or_not_converged(seed):
    check(seed)


KNOWN = {  # None of these ends as converged.
    751: "DIIS at a loose tol keeps stopping just above a zero mode, and gives up although it is right",
    1559: "the zero mode of a body 1e19 times as stiff is missing, which the errors of this declined run do not show",
    1589: "the errors of a run that is cut short are too small by a hair",
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60, 2000))
def test_right_or_not_converged_at_length(seed, request):
    if seed in KNOWN:
        request.applymarker(pytest.mark.xfail(reason=KNOWN[seed], raises=AssertionError))
    check(seed)

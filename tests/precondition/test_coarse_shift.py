import numpy as np
import pytest
import scipy.sparse as sp

import femgrass as fg
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import csr
from femgrass.precondition.coarse_shift import CoarseShift, coarse_mass
from femgrass.precondition.hierarchy import hierarchy, prolong
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import Multigrid


@pytest.mark.parametrize(("compiled", "tolerance"), [(False, 1e-11), (True, 1e-4)])
@pytest.mark.parametrize(("cells", "phase"), [(30, 0), (120, 0), (120, 1j)])
def test_half_a_cycle_measures_as_a_whole_one(grid, compiled, tolerance, cells, phase):
    """With a coarse level that is solved for, or visited twice. Without a shift the other half completes the cycle."""
    A, M, _ = grid((cells, cells))
    gauge = sp.diags_array(np.exp(phase * np.linspace(0, 1, A.shape[0])))
    A, M = (csr(gauge.conj() @ S @ gauge) for S in (A, M))
    cycle = Multigrid(hierarchy(A, Hints(), compiled))
    R = (np.random.default_rng(0).normal(size=(A.shape[0], 9)) * 1e5 ** np.arange(-4.0, 5)).astype(A.dtype)
    W = cycle(R)
    overlap, squares, directions = CoarseShift(Pencil(A, M), cycle, 0)(W, R)
    np.testing.assert_allclose(overlap, W.conj().T @ R, rtol=1e-9)
    np.testing.assert_allclose(squares, (R.conj() * W).sum(axis=0).real, rtol=tolerance)
    np.testing.assert_allclose(directions(np.zeros(9)) / abs(W).max(axis=0), W / abs(W).max(axis=0), atol=tolerance)


def test_the_coarse_mass_is_right_on_smooth_vectors(grid):
    A, M, _ = grid((120, 120))
    levels = hierarchy(csr(A), Hints())
    x = prolong(levels[1:], np.random.default_rng(0).random(levels[-1].size))
    assert x @ coarse_mass(Pencil(csr(A), csr(M)), levels) @ x == pytest.approx(x @ levels[0].coarsen(M) @ x, rel=0.05)


@pytest.mark.parametrize("neumann", [False, True])
def test_the_shift_saves_iterations_where_the_gap_is_small(grid, assert_modes, monkeypatch, neumann):
    A, M, exact = grid((20, 20, 20), [1, 0.9, 0.77], neumann)
    shifted = fg.eigensolve(A, M, 10)
    assert_modes(shifted, A, M, exact)
    monkeypatch.setattr("femgrass.precondition.coarse_shift._WEIGHT", 0)
    assert shifted.iterations < 0.85 * fg.eigensolve(A, M, 10).iterations

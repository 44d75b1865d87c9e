"""Matrices on which aggregation fills in or finds nothing: the set-up stays small, and the filter takes over."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import femgrass as fg
from femgrass.linalg.sparse import csr
from femgrass.precondition import choices
from femgrass.precondition.hierarchy import hierarchy
from femgrass.precondition.hints import Hints

FIELDS = np.linspace(1, 1.9, 12)


def free_spins():
    """Σ hᵢσᵢ and its eigenvalues Σ ±hᵢ. Its graph is a hypercube."""
    H = reduce(sp.kronsum, [sp.csr_array([[0, h], [h, 0]]) for h in FIELDS])
    return sp.csr_array(H), np.sort(reduce(np.add.outer, [[-h, h] for h in FIELDS]).ravel())


def graph_with_hubs(n=5000):
    """Each node is joined to five earlier ones, mostly to the first."""
    rows = np.arange(1, n).repeat(5)
    earlier = (rows * np.random.default_rng(0).random(len(rows)) ** 2).astype(int)
    half = sp.csr_array((np.ones(len(rows)), (rows, earlier)), (n, n))
    return half + half.T


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-60, 0), (1e60, 0), (1, 1e4)])
def test_spins_take_a_few_filtered_steps(assert_modes, unit, offset):
    H, exact = free_spins()
    A = unit * (H + offset * sp.eye_array(len(exact)))
    result = fg.eigensolve(A, k=4, tol=1e-8)
    assert_modes(result, A, None, unit * (exact + offset), rtol=1e-12)
    assert result.iterations <= 15


def test_a_complex_graph_is_filtered_too(assert_modes):
    W = graph_with_hubs()
    gauge = sp.diags_array(np.exp(1j * np.arange(W.shape[0])))
    result = fg.eigensolve(A := -gauge.conj() @ W @ gauge, k=4)
    assert_modes(result, A, None, np.sort(eigsh(-W, 5, which="SA", v0=np.ones(W.shape[0]))[0]))
    assert result.iterations <= 10


def test_a_diagonal_mass_is_filtered_too(assert_modes):
    H, exact = free_spins()
    D = sp.diags_array(np.random.default_rng(0).uniform(1, 2, len(exact)) * 1e-20)
    result = fg.eigensolve(D @ H @ D, D @ D, 4)
    assert_modes(result, D @ H @ D, D @ D, exact)
    assert result.iterations <= 6


def test_a_graph_with_hubs_gets_no_coarse_level(assert_modes):
    W = graph_with_hubs()
    D = sp.diags_array(W.sum(axis=1) ** -0.5)
    L = csr(sp.eye_array(W.shape[0]) - D @ W @ D)
    assert len(hierarchy(csr(L + 0.01 * sp.eye_array(W.shape[0])), Hints())) == 1
    for A in (L, -W):
        result = fg.eigensolve(A, k=4)
        assert_modes(result, A, None, np.sort(eigsh(A, 5, which="SA", v0=D.diagonal())[0]))
        assert result.iterations <= 20


def test_a_mesh_with_a_hub_keeps_sparse_coarse_levels(grid):
    A = grid((100, 100))[0]
    hub = np.full((A.shape[0], 1), -0.01)
    K = csr(sp.block_array([[A + 0.01 * sp.eye_array(len(hub)), hub], [hub.T, [[0.01 * len(hub)]]]]))
    levels = hierarchy(K, Hints())
    assert len(levels) > 1 and sum(level.K.nnz for level in levels) < 1.5 * K.nnz


def test_a_matrix_past_32_bits_is_refused_by_aggregation_and_solved_otherwise(grid, assert_modes, monkeypatch):
    monkeypatch.setattr("femgrass.linalg.sparse._MOST_IN_32_BITS", 40_000)
    A, M, exact = grid((75, 70), [1, 0.77])
    with pytest.raises(fg.InputError, match="at most 2³¹ entries"):
        fg.eigensolve(A, M, 2)
    assert_modes(fg.eigensolve(A, M, 2, preconditioner="jacobi"), A, M, exact)


def test_a_disordered_lattice_is_filtered_at_once_and_a_disguised_mesh_falls_back(assert_modes, monkeypatch):
    built, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(choices, "hierarchy", lambda *given: built.append(1) or hierarchy(*given))
    chain = sp.diags_array([-1.0, -1.0], offsets=[-1, 1], shape=(20, 20))
    H = sp.csr_array(reduce(sp.kronsum, [chain] * 3) + sp.diags_array(rng.uniform(-4, 4, 8000)))
    assert_modes(fg.eigensolve(H, k=3), H, None, np.sort(eigsh(H, 4, which="SA", v0=np.ones(8000))[0]))
    assert not built
    monkeypatch.setattr(choices, "beats_multigrid", lambda A: False)
    signs = sp.diags_array(rng.choice([-1.0, 1], n := 20_000))
    A = signs @ sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) @ signs
    result = fg.eigensolve(A, k=1, tol=1e-4)
    assert result.eigenvalues[0] == pytest.approx(4 * np.sin(np.pi / (2 * n + 2)) ** 2, rel=1e-5)
    assert built and result.iterations < 80

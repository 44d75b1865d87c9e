import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from pyamg.relaxation.relaxation import jacobi

from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.metric import Metric
from femgrass.linalg.sparse import csr
from femgrass.precondition.factorisation import exact_inverse, inertia
from femgrass.precondition.hierarchy import NotDefiniteError, hierarchy
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import _SMOOTHED, Multigrid, chebyshev_weights, multigrid


def halving(cells):
    """The exact prolongation to a square grid from the one of half as many cells a side."""
    P = sp.diags_array([0.5, 1, 0.5], offsets=[-1, 0, 1], shape=(cells - 1, cells - 1)).tocsc()[:, 1::2]
    return sp.kron(P, P, "csr")


def spectrum(K, B):
    noise = np.random.default_rng(0).normal(size=(K.shape[0], 1))
    return [end.item() for end in extreme_eigenvalues(lambda X: K @ X, B, noise, Metric(), 15)]


@pytest.mark.parametrize(("compiled", "tolerance"), [(False, 1e-12), (True, 1e-4)])
@pytest.mark.parametrize("cells", [64, 30])
def test_the_block_cycle_equals_pyamgs_on_the_same_levels(grid, compiled, tolerance, cells):
    """Three exact levels, or two algebraic ones: the cases in which the cycle is a V."""
    hints = Hints(prolongations=[halving(64), halving(32)] if cells == 64 else ())
    levels = hierarchy(csr(grid((cells, cells))[0]), hints, compiled)
    theirs = []
    for level in levels:
        theirs.append(their := pyamg.MultilevelSolver.Level())
        their.A = level.K.copy()
        if level.P is not None:
            weights = chebyshev_weights(_SMOOTHED * level.radius, level.radius)
            their.P, their.R = level.P, level.P.T.tocsr()
            their.presmoother = their.postsmoother = lambda A, x, b, ws=weights: [jacobi(A, x, b, omega=w) for w in ws]
    R = np.random.default_rng(0).normal(size=((cells - 1) ** 2, 5))
    expected = pyamg.MultilevelSolver(theirs).aspreconditioner() @ R
    np.testing.assert_allclose(Multigrid(levels)(R), expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize("phase", [0, 1j])
def test_the_compiled_amli_cycle_is_the_plain_one_and_is_hermitian(grid, phase):
    A = grid((150, 150))[0]
    gauge = sp.diags_array(np.exp(phase * np.linspace(0, 1, A.shape[0])))
    A = csr(gauge.conj() @ A @ gauge)
    R = np.random.default_rng(0).normal(size=(A.shape[0], 3)).astype(A.dtype)
    plain, compiled = (Multigrid(hierarchy(A, Hints(), compiled)) for compiled in (False, True))
    assert len(plain.levels) > 2
    assert np.finfo(compiled.dtype).bits == 32
    np.testing.assert_allclose(compiled(R), plain(R), atol=1e-3 * abs(plain(R)).max())
    G = R.conj().T @ plain(R)
    np.testing.assert_allclose(G, G.conj().T, atol=1e-12 * abs(G).max())


@pytest.mark.parametrize("cells", [(60, 60), (400, 400), (14, 14, 14), (40, 40, 40), (100_000,)])
def test_the_condition_number_is_bounded_without_a_mesh(grid, cells):
    A = grid(cells)[0]
    least, greatest = spectrum(A, multigrid(A))
    assert 0.5 < least < greatest < 1.2


def test_an_indefinite_matrix_gives_a_witness(grid):
    A, M, exact = grid((40, 40))
    K = csr(A - 3 * exact[0] * M)
    with pytest.raises(NotDefiniteError) as caught:
        multigrid(K)
    assert (caught.value.witness.T @ K @ caught.value.witness).item() < 0
    with pytest.raises(NotDefiniteError):
        exact_inverse(K)


@pytest.mark.parametrize("count", [0, 1, 5, 100])
def test_the_inertia_counts_eigenvalues(grid, count):
    A, M, exact = grid((20, 19), [1, 0.77])
    assert inertia(csr(A - (exact[count] - 1e-3) * M))[0] == count


def test_a_singular_matrix_gives_no_count():
    assert inertia(csr(np.ones((2, 2)))) is None

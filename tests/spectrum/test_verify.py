import numpy as np
import pytest
import scipy.linalg as dense
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg
from femgrass.spectrum import solver as search
from femgrass.spectrum.start import ritz_space

pytestmark = pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")


@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("neumann", [False, True])
def test_the_result_says_how_it_was_verified(grid, k, neumann):
    A, M, _ = grid((12, 12), neumann=neumann)
    counted, searched = (fg.eigensolve(S, M, k, verify=True) for S in (A, aslinearoperator(A)))
    assert (counted.verified, counted.verification) == (True, "inertia")
    assert (searched.verified, searched.verification) == (True, "deflated-search")
    assert fg.eigensolve(A, M, k).verified is None


def test_a_costly_factorisation_gives_way_to_the_search(rectangle, monkeypatch):
    monkeypatch.setattr("femgrass.spectrum.verify.affordable", lambda _: False)
    result = fg.eigensolve(*rectangle[:2], 3, verify=True)
    assert (result.verified, result.verification) == (True, "deflated-search")


@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator])
def test_a_missed_eigenvalue_is_caught_and_recovered(rectangle, monkeypatch, form):
    """The first start of each solve is an invariant subspace without the second mode, and has no random guards."""
    A, M, exact = rectangle
    V, honest, starts = np.delete(dense.eigh(A.toarray(), M.toarray())[1], 1, axis=1), search.block_start, []

    def start(B, k, rng, x0, tol):
        starts.append(x0)
        space, spent = honest(B, k, rng, x0, tol)
        return ritz_space(B.pencil, 8, rng, V[:, :8]) if len(starts) == 1 else space, spent

    monkeypatch.setattr(search, "block_start", start)
    np.testing.assert_allclose(fg.eigensolve(form(A), M, 3).eigenvalues, exact[[0, 2, 3]])
    starts.clear()
    result = fg.eigensolve(form(A), M, 3, verify=True)
    np.testing.assert_allclose(result.eigenvalues, exact[:3])
    assert result.verified
    assert "not the lowest" in result.warnings[0]


def test_an_unconverged_result_is_not_verified(rectangle):
    assert fg.eigensolve(*rectangle[:2], 3, verify=True, maxiter=1).verified is False

import warnings

import numpy as np
import pytest
import scipy.linalg as dense
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import femgrass as fg


def changed(S, index, value):
    S = S.tolil()
    S[index] = value
    return S


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda A, M: {"A": changed(A, (3, 3), np.nan)}, "A has entries that are NaN"),
        (lambda A, M: {"M": changed(M, (3, 3), np.inf)}, "M has entries that are NaN or infinite"),
        (lambda A, M: {"A": changed(A, (3, 4), A[3, 4] * 1.0001)}, "A is not symmetric"),
        (lambda A, M: {"A": aslinearoperator(sp.triu(A))}, "A is not symmetric"),
        (lambda A, M: {"A": A * 1j}, "A is not symmetric"),
        (lambda A, M: {"A": sp.csr_array((A.data, A.indices + 1, A.indptr), A.shape)}, "indices from 1 to 342, not"),
        (lambda A, M: {"M": sp.csc_array((M.data, M.indices - 1, M.indptr), M.shape)}, "M has indices from -1"),
        (lambda A, M: {"M": M[1:, 1:]}, "shapes do not match"),
        (lambda A, M: {"A": A[1:]}, "A must be a square matrix"),
        (lambda A, M: {"A": "A.mtx"}, "A must be a sparse matrix"),
        (lambda A, M: {"k": 343}, "k = 343 is too large: there are only 342"),
        (lambda A, M: {"k": 0}, "k must be a whole number"),
        (lambda A, M: {"k": 2.5}, "k must be a whole number"),
        (lambda A, M: {"tol": np.nan}, "tol must be"),
        (lambda A, M: {"method": "newton"}, "unknown method 'newton'; choose from projected-gradient"),
        (lambda A, M: {"method": "scf"}, "scf is for nonlinear"),
        (lambda A, M: {"step": -1}, "step must be a positive"),
        (lambda A, M: {"step": np.array(0.5)}, "step must be a positive"),
        (lambda A, M: {"step": [1, 1]}, "2 entries for 3 orbitals"),
        (lambda A, M: {"preconditioner": object()}, "preconditioner must be a name"),
        (lambda A, M: {"step": 1, "method": "lobpcg"}, "chooses its own steps"),
        (lambda A, M: {"projection": "cholesky", "method": "geodesic"}, "needs one of the methods"),
        (lambda A, M: {"x0": np.ones((3, 342))}, "it needs 342 rows"),
        (lambda A, M: {"x0": np.full((342, 3), np.nan)}, "x0 has entries that are NaN"),
        (lambda A, M: {"preconditioner": np.eye(3)}, "the preconditioner has shape"),
        (lambda A, M: {"preconditioner": lambda R: R * np.nan}, "not finite"),
        (lambda A, M: {"preconditioner": lambda R: R[1:]}, "turned a float64 block"),
        (lambda A, M: {"preconditioner": lambda R: 0 * R}, "preconditioner is not positive definite"),
        (lambda A, M: {"preconditioner": lambda R: -R}, "preconditioner is not positive definite"),
        (lambda A, M: {"preconditioner": "laplacian"}, "needs a Problem"),
        (lambda A, M: {"A": aslinearoperator(A), "preconditioner": "multigrid"}, "needs the entries"),
        (lambda A, M: {"checkpoint": "no/such/folder/run.npz"}, "cannot write"),
    ],
)
def test_bad_input_names_its_cause(rectangle, change, message):
    A, M, _ = rectangle
    with pytest.raises(fg.FemgrassError, match=message) as caught:
        fg.eigensolve(**{"A": A, "M": M, "k": 3} | change(A, M))
    assert isinstance(caught.value, ValueError)


def test_a_request_beyond_memory_is_refused_with_the_estimate():
    with pytest.raises(fg.InputError, match=r"would need about .* GB"):
        fg.eigensolve(sp.eye_array(1_000_000), k=500_000)


@pytest.mark.parametrize("cells", [(20, 19), (75, 70)])
@pytest.mark.parametrize("method", [None, "diis"])
def test_inputs_and_global_state_are_left_alone_and_seeds_decide(grid, cells, method, capsys):
    A, M, _ = grid(cells, [1, 0.77])
    order = np.random.default_rng(0).permutation(A.shape[0])
    A, M = A[order][:, order], M[order][:, order]  # With unsorted indices, which SciPy likes to sort in place.
    x0 = np.cos(np.arange(A.shape[0]))[:, None]
    for array in (A.data, A.indices, A.indptr, M.data, M.indices, M.indptr, x0):
        array.flags.writeable = False
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second, other = (fg.eigensolve(A, M, 3, x0=x0, method=method, seed=seed) for seed in (5, 5, 6))
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    np.testing.assert_array_equal(first.vectors, second.vectors)
    assert first.history == second.history != other.history
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "form", [sp.coo_array, sp.csc_matrix, sp.dia_array, sp.lil_array, np.asarray, np.ndarray.tolist]
)
@pytest.mark.parametrize("dtype", [int, np.float32, np.longdouble, np.complex64])
def test_every_kind_of_matrix(form, dtype):
    A = form((2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)).astype(dtype))
    np.testing.assert_allclose(
        fg.eigensolve(A, k=3).eigenvalues, 2 - 2 * np.cos(np.pi * np.arange(1, 4) / 31), rtol=1e-9
    )


@pytest.mark.parametrize("cells", [(20, 19), (75, 70)])
@pytest.mark.parametrize(
    "stored",
    [
        lambda data, indices, indptr: (np.append(data, np.nan), np.append(indices, 10**9), indptr),
        lambda data, indices, indptr: (data, indices, indptr.astype(np.int64)),
        lambda data, indices, indptr: (np.outer(data, [3, -2]).ravel(), indices.repeat(2), 2 * indptr),
        lambda *arrays: [x.repeat(2)[::2] for x in arrays],
        lambda *arrays: [x.astype(x.dtype.newbyteorder()) for x in arrays],
    ],
    ids=["spare room", "mixed integers", "duplicates", "strided", "byte-swapped"],
)
def test_every_way_to_store_compressed_rows(grid, assert_modes, cells, stored):
    A, M, exact = grid(cells, [1, 0.77])
    given = A.copy(), M.copy()
    for S in given:
        S.data, S.indices, S.indptr = stored(S.data, S.indices, S.indptr)
    assert_modes(fg.eigensolve(*given, 3), A, M, exact)


@settings(max_examples=150)
@given(
    spectrum=st.lists(st.integers(-30, 30), min_size=1, max_size=40),
    fraction=st.floats(0, 1),
    exponents=st.tuples(st.integers(-18, 18), st.integers(-18, 18)),
    is_complex=st.booleans(),
    method=st.sampled_from([None, "lobpcg", "cg", "diis", "geodesic"]),
    seed=st.integers(0, 1000),
)
def test_random_pencils_agree_with_dense_eigh(assert_modes, spectrum, fraction, exponents, is_complex, method, seed):
    n, rng = len(spectrum), np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if is_complex else 0))[0]
    S = Q * rng.uniform(0.3, 3, n) @ np.linalg.qr(rng.normal(size=(n, n)))[0]
    A, M = 10.0 ** exponents[0] * (S * spectrum) @ S.conj().T, 10.0 ** exponents[1] * S @ S.conj().T
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "k = .* cuts")
        result = fg.eigensolve(A, M, max(1, round(fraction * n)), method=method, seed=seed, verify=True)
    assert_modes(result, A, M, dense.eigvalsh(A, M), scale=30 * 10.0 ** (exponents[0] - exponents[1]))
    assert result.verified

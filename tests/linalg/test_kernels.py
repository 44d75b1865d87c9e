"""The tuned kernels against plain SciPy and NumPy."""

import ctypes
import mmap
import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from threadpoolctl import threadpool_info

from femgrass.linalg import threads
from femgrass.linalg.blocks import Buffer, combine, local_products, recombine
from femgrass.linalg.kernels import history, plain
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import (
    absolute_row_sums,
    csr,
    diagonal_of,
    local_order,
    permuted,
    product,
    scaled,
    skew_product,
    with_data,
)
from femgrass.precondition.band import tridiagonal_inverse

rng = np.random.default_rng(0)
pytestmark = pytest.mark.usefixtures("processor")


@pytest.fixture(autouse=True, params=["1", "3"])
def _threads(request, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", request.param)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 10)
    monkeypatch.setattr(threads, "_WORK_PER_PART", 10)


def draw(shape, dtype=float):
    return (rng.normal(size=shape) + (1j * rng.normal(size=shape) if np.dtype(dtype).kind == "c" else 0)).astype(dtype)


def sparse(rows, columns, dtype=float):
    S = csr(sp.random_array((rows, columns), density=3 / columns, random_state=rng))  # Some rows are empty.
    S.data = draw(S.nnz, dtype)
    return S


@pytest.mark.parametrize("width", [1, 7, 16, 17, 40])
@pytest.mark.parametrize(("matrix", "block"), ["dd", "ff", "dD", "DD", "FF"])
def test_the_fused_product_equals_scipys(width, matrix, block):
    S, X, U, V = sparse(300, 200, matrix), draw((200, width), block), *draw((2, 300, width), block)
    (a, c), operator = draw((2, width)), Operator(S, compiled=True)
    assert operator.compiled
    frame = np.full((300, width + 2), 7, block)
    operator(X, c, [(a, U), (-2, V)], out=frame[:, 1:-1])
    np.testing.assert_allclose(frame[:, 1:-1], S @ X * c + a * U - 2 * V, atol=200 * np.finfo(block).eps)
    assert (frame[:, [0, -1]] == 7).all()
    np.testing.assert_allclose(operator(np.asfortranarray(X)), S @ X, atol=200 * np.finfo(block).eps)


@pytest.mark.parametrize("columns", [slice(0, 32), slice(0, 27), slice(1, 17)])
def test_a_block_too_large_for_the_cache_is_written_whole_and_no_further(columns):
    S, frame = sparse(70_000, 200), Buffer().block(70_000, 32, np.dtype(float))
    X, frame[:], expected = draw((200, 32))[:, columns], 7, np.full(frame.shape, 7.0)
    expected[:, columns] = S @ X
    Operator(S, compiled=True)(X, out=frame[:, columns])
    assert abs(frame - expected).max() < 1e-13


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_matrix_with_few_imaginary_entries(count):
    S, X, U = sparse(300, 200).astype(complex), draw((200, 4), complex), draw((300, 4), complex)
    S.data[rng.choice(S.nnz, count)] *= np.exp(1j)
    np.testing.assert_allclose(Operator(S, compiled=True)(X, 2, [(3, U)]), 2 * S @ X + 3 * U, atol=1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("one_pattern", [False, True])
def test_the_pencils_passes_equal_scipys(dtype, compiled, one_pattern):
    A, M, X, W = sparse(5000, 5000, dtype), sparse(5000, 5000), draw((5000, 19), dtype), draw((5000, 5), dtype)
    M = with_data(A, draw(A.nnz)) if one_pattern else M
    pencil, theta = Pencil(A, M, compiled=compiled), draw(16)
    R = pencil.residual(X[:, 3:], theta, out=np.empty((5000, 16), dtype))
    np.testing.assert_allclose(R, A @ X[:, 3:] - M @ X[:, 3:] * theta, atol=1e-12)
    for ours, S in zip(pencil.project([X, W], W), (A, M), strict=True):
        np.testing.assert_allclose(ours, np.hstack([X, W]).conj().T @ (S @ W), atol=1e-10)


@pytest.mark.parametrize("order", "CF")
def test_dense_block_products_work_in_place(order):
    X, Y = (np.asarray(draw((9000, width), complex), order=order) for width in (6, 4))
    C = draw((10, 10))
    expected = np.hstack([X, Y]) @ C
    np.testing.assert_allclose(local_products([(X, Y)])[0], X.conj().T @ Y, atol=1e-10)
    combined = combine((X, C[:6]), (Y, C[6:]))
    assert combined.flags[order]
    np.testing.assert_allclose(combined, expected, atol=1e-12)
    combine((Y, C[6:, :6]), (X, C[:6, :6]), out=X)
    np.testing.assert_allclose(X, expected[:, :6], atol=1e-12)


@pytest.mark.parametrize("widths", [(16, 16, 16), (13, 0, 5), (37, 21, 33)])
@pytest.mark.parametrize(("large", "dtype"), [(0, float), (0, complex), (np.inf, float)])
def test_gram_matrices_and_recombination_equal_numpys(monkeypatch, widths, large, dtype):
    monkeypatch.setattr("femgrass.linalg.blocks._LARGE", large)
    whole = draw((1003, sum(widths)), dtype)
    X, P, W = np.split(whole, np.cumsum(widths)[:-1], axis=1)
    C = draw((sum(widths), sum(widths[:2])), dtype)
    np.testing.assert_allclose(local_products([(X, W)])[0], X.conj().T @ W, atol=1e-11)
    expected = np.hstack([whole @ C, W])
    recombine([X, P, W], C, X, P)
    np.testing.assert_allclose(whole, expected, atol=1e-12)


@pytest.mark.parametrize("compiled_from", [0, np.inf])
def test_operations_on_sparse_matrices_equal_the_dense_ones(monkeypatch, compiled_from):
    monkeypatch.setattr("femgrass.linalg.operator._COMPILED_FROM", compiled_from)
    S, T, rows, columns = sparse(250, 70), sparse(70, 30), rng.permutation(250), rng.permutation(70)
    for U in (sparse(30, 40), csr(sp.csr_array(draw((30, 40))))):  # The full one outgrows the room that is tried first.
        np.testing.assert_allclose(product(S, T, U).toarray(), S.toarray() @ T.toarray() @ U.toarray(), atol=1e-13)
    cancelling = product(csr(sp.csr_array([[1, 1], [0, 0]])), csr(sp.csr_array([[2, 3], [-2, 1]])))
    assert (cancelling.nnz, cancelling.toarray().tolist()) == (1, [[0, 4], [0, 0]])
    np.testing.assert_allclose(absolute_row_sums(S), abs(S.toarray()).sum(axis=1))
    for matrices in ([S], [S, with_data(S, draw(S.nnz))], [S, sparse(250, 70)], [S, with_data(S, 1j * S.data)]):
        for given, moved in zip(matrices, permuted(matrices, rows, columns), strict=True):
            np.testing.assert_array_equal(moved.toarray(), given.toarray()[rows][:, columns])
    left, right = draw(250), draw(140)[::2]
    for dtype in map(np.dtype, "fd"):
        expected = left[:, None] * S.toarray() * right
        np.testing.assert_allclose(scaled(S, left, right, dtype).toarray(), expected, rtol=4 * np.finfo(dtype).eps)


def test_the_checks_and_the_order_of_a_square_matrix_equal_scipys(monkeypatch):
    monkeypatch.setattr("femgrass.linalg.operator._COMPILED_FROM", 0)
    S, x = csr(sparse(300, 300) + sp.diags_array(draw(300) * (np.arange(300) % 2))), draw(300)
    np.testing.assert_array_equal(diagonal_of(S), S.diagonal())
    np.testing.assert_allclose(skew_product(S, x), S @ x - S.T @ x, atol=1e-13)
    connected = csr(abs(S) + abs(S.T) + sp.eye_array(300, k=1))
    np.testing.assert_array_equal(local_order(connected), breadth_first_order(connected, 0)[0])
    assert sorted(local_order(csr(sp.block_diag([connected, connected])))) == list(range(600))


@pytest.mark.parametrize(("width", "dtype"), [(1, float), (5, complex), (19, float)])
def test_the_compiled_tridiagonal_solve_equals_lapacks(monkeypatch, width, dtype):
    monkeypatch.setattr("femgrass.linalg.operator._COMPILED_FROM", 0)
    coupling, R = rng.uniform(-1, 1, 49), draw((50, width), dtype)
    K = csr(sp.diags_array([coupling, rng.uniform(2, 3, 50), coupling], offsets=[-1, 0, 1]))
    np.testing.assert_allclose(tridiagonal_inverse(K)(R), np.linalg.solve(K.toarray(), R), atol=1e-13)


def test_a_kernels_sums_do_not_depend_on_which_thread_takes_which_part():
    X = draw((40_000, 8))
    first, *again = (local_products([(X, X)])[0] for _ in range(30))
    assert all((first == G).all() for G in again)


def test_lanczos_finds_the_ends_of_a_preconditioned_spectrum():
    h, b = np.linspace(1, 9, 30)[:, None] * [1, 2], np.linspace(2, 3, 30)[:, None]
    least, greatest = extreme_eigenvalues(lambda X: h * X, lambda R: R / b, np.ones((30, 2)), Metric(), 40)
    np.testing.assert_allclose([least, greatest], [[0.5, 1], [3, 6]], rtol=1e-8)


def test_concurrent_callers_get_their_blas_threads_back():
    before, X = threadpool_info(), draw((5000, 4))
    with ThreadPoolExecutor(4) as pool:
        for G in pool.map(lambda _: local_products([(X, X)])[0], range(40)):
            np.testing.assert_allclose(G, X.T @ X)
    assert threadpool_info() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own():
    X = draw((5000, 4))
    local_products([(X, X)])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_allclose(pool.apply_async(local_products, ([(X, X)],)).get(60)[0], X.T @ X)


def test_the_passes_over_a_history_equal_their_plain_twins():
    rows, (x, y), weights = draw((3, 1010), "f")[:, :1003], draw((2, 1010))[:, :1003], draw(3)
    np.testing.assert_allclose(history.row_dots(rows, y), rows.astype(float) @ y, atol=1e-12)
    np.testing.assert_allclose(plain.row_dots(rows, y), rows.astype(float) @ y, atol=1e-12)
    for passes in (history, plain):
        passes.add_rows(out := np.empty(1003), y, weights, rows)
        np.testing.assert_allclose(out, y + weights @ rows, atol=1e-13)
        passes.store(row := np.empty(1003, "f"), 0.5, x, y)
        np.testing.assert_allclose(row, (x - y) / 2, rtol=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="needs mprotect, and memory that is only taken when touched")
@pytest.mark.parametrize("rows", [64, 2**32 // 3])
def test_a_kernel_reads_the_last_row_of_any_block_and_nothing_after_it(rows):
    size = -(-12 * rows // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE, mmap.MAP_PRIVATE | 0x4000), np.uint8)  # MAP_NORESERVE
    assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + size), mmap.PAGESIZE, 0)
    X = memory[size - 12 * rows : size].view("f").reshape(rows, 3)
    X[-1] = 1, 2, 3
    S = csr(sp.csr_array(([2.0], [rows - 1], [0, 1]), shape=(1, rows)))
    assert Operator(S, compiled=True)(X).tolist() == [[2, 4, 6]]


def test_a_product_with_more_entries_than_32_bits_count_gets_64(monkeypatch):
    S, T = sparse(250, 70), sparse(70, 30)
    monkeypatch.setattr("femgrass.linalg.operator._COMPILED_FROM", 0)
    monkeypatch.setattr("femgrass.linalg.sparse._MOST_IN_32_BITS", S.nnz)
    U = product(S, T)
    assert U.indptr.dtype == np.int64
    np.testing.assert_allclose(U.toarray(), (S @ T).toarray(), atol=1e-13)


def test_callers_that_compete_for_the_helpers_each_get_their_own_result():
    blocks = [draw((30_000, 8)) for _ in range(3)]
    expected = [local_products([(X, X)])[0] for X in blocks]
    with threads.serial_blas(), ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda X: local_products([(X, X)])[0], blocks * 30))
    np.testing.assert_array_equal(found, expected * 30)
    assert not wait(threads.team().helpers, timeout=60).not_done  # They sleep once the solve has ended.

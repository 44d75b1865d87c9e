"""Whatever people have that solves with a matrix serves as a preconditioner."""

from types import SimpleNamespace

import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, factorized, spilu, splu

import femgrass as fg

SOLVERS = {
    "pyamg": lambda A: pyamg.smoothed_aggregation_solver(sp.csr_matrix(A)),
    "pyamg in single precision": lambda A: pyamg.ruge_stuben_solver(sp.csr_matrix(A, dtype="f")),
    "pyamg's operator": lambda A: pyamg.ruge_stuben_solver(sp.csr_matrix(A)).aspreconditioner(),
    "splu": lambda A: splu(A.tocsc()),
    "splu in single precision": lambda A: splu(A.tocsc().astype("f")),
    "spilu": lambda A: spilu(A.tocsc()),
    "factorized": lambda A: factorized(A.tocsc()),
    "a function of one vector": lambda A: lambda r: cg(A, r, rtol=1e-8)[0],
    "an object with matvec": lambda A: SimpleNamespace(matvec=factorized(A.tocsc())),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
def test_a_solver_preconditions(rectangle, assert_modes, solver, dtype):
    A, M, exact = rectangle
    result = fg.eigensolve(A.astype(dtype), M, 3, preconditioner=solver(A))
    assert_modes(result, A, M, exact)
    assert result.iterations < 20  # Without one they are over 40.


@pytest.mark.parametrize("k", [1, 3])
def test_a_function_of_one_vector_is_not_broadcast(rectangle, assert_modes, k):
    A, M, exact = rectangle
    assert_modes(fg.eigensolve(A, M, k, method="cg", preconditioner=lambda r: r / A.diagonal()), A, M, exact)


def test_a_solver_of_another_size_is_refused(rectangle):
    A, M, _ = rectangle
    for name in ("pyamg", "splu"):
        with pytest.raises(fg.InputError, match=r"has shape \(341, 341\)"):
            fg.eigensolve(A, M, preconditioner=SOLVERS[name](A[1:, 1:]))


def test_a_function_that_fails_tells_its_own_fault(rectangle):
    with pytest.raises(ZeroDivisionError):
        fg.eigensolve(*rectangle[:2], preconditioner=lambda R: 1 / 0)

"""`eigensolve` on PETSc matrices. programs/matrices.py makes the calls; its references are closed forms or dense."""

import sys
from pathlib import Path

import numpy as np
import pytest

METHODS = ("lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis")


@pytest.fixture(scope="module")
def seen(program):
    """(group, ranks) -> what each rank saw."""

    def look(group, ranks=2):
        more = ["cases", "cycle", "near_null_space", "messages", "failures", "interruption"]
        groups = ["methods", "algebra"] + more * (ranks == 2)
        return [rank[group] for rank in program("matrices", ranks, *groups)]

    return look


def assert_solved(outcomes, name=""):
    """Every rank has the right eigenvalues, and together they have the right vectors."""
    first = outcomes[0]
    assert first["status"] == "converged", name
    expected = pytest.approx(first["expected"], rel=1e-9, abs=1e-10 * np.abs(first["expected"]).max())
    assert first["eigenvalues"] == expected and first["rayleigh"] == expected, name
    assert first["orthonormality"] < 1e-10, name
    assert all(other["eigenvalues"] == first["eigenvalues"] for other in outcomes), name


@pytest.mark.parametrize("ranks", [1, 2, 4])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_lowest_modes_from_its_share_of_the_rows(seen, method, ranks):
    outcomes = [rank[method] for rank in seen("methods", ranks)]
    assert_solved(outcomes)
    assert outcomes[0]["method"] == method
    assert all(abs(outcome["rows"] - 39 * 47 / ranks) < 1 for outcome in outcomes)


@pytest.mark.parametrize("method", METHODS)
def test_iterations_hardly_depend_on_the_ranks(seen, method):
    counts = [seen("methods", ranks)[0][method]["iterations"] for ranks in (1, 2, 4)]
    assert max(counts) <= 1.2 * min(counts)


def test_hard_problems_and_every_kind_of_input_are_solved(seen):
    cases = seen("cases")
    for name in cases[0]:
        assert_solved([rank[name] for rank in cases], name)
    assert cases[0]["a rank without rows"]["rows"] == 0
    assert (cases[0]["verify"]["verified"], cases[0]["verify"]["verification"]) == (True, "deflated-search")


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_operations_on_shared_matrices_agree_with_those_on_the_whole(seen, ranks):
    for errors in seen("algebra", ranks):
        assert max(errors.values()) < 1e-13, errors


def test_petsc_gets_orthonormal_modes(seen):
    np.testing.assert_allclose(seen("near_null_space")[0], np.eye(3), atol=1e-14)


def test_the_cycle_is_fixed_symmetric_and_definite(seen):
    cycle = seen("cycle")[0]
    assert cycle["change"] < 1e-13 and cycle["asymmetry"] < 1e-13
    assert 0.5 < cycle["spectrum"][0] < cycle["spectrum"][1] < 1.2


@pytest.mark.parametrize("method", METHODS)
def test_an_iteration_takes_few_reductions_and_no_more_messages_for_a_larger_k(seen, method):
    few_modes, many_modes = seen("messages")[0][method]
    assert many_modes == few_modes
    assert 2 <= few_modes[0] <= (5 if method == "lobpcg" else 16)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("nan", "A has entries that are NaN"),
        ("unsymmetric", "A is not symmetric"),
        ("unsymmetric beside a penalty", "A is not symmetric"),
        ("negative mass", "M is not positive definite: diagonal entry 62"),
        ("indefinite mass", "M is not positive definite"),
        ("sizes", "the shapes do not match"),
        ("layouts", "must be shared among the ranks as"),
        ("mixed", "M must be an assembled PETSc matrix"),
        ("k too large", "only 63 unknowns"),
        ("different k", "the ranks disagree on k"),
        ("different types", "the ranks disagree on pc_type"),
        ("bad option", "tol must be"),
        ("x0", "x0 has entries that are NaN"),
        ("x0 on one rank", "x0 must have the same number of columns"),
        ("exact", "no exact preconditioner"),
        ("preconditioner", "not finite"),
        ("empty preconditioner", "needs a matrix of A's size"),
        ("unknown type", "PETSc cannot set up -femgrass_pc_type nonsense"),
        ("checkpoint", "cannot write"),
    ],
)
def test_bad_input_on_one_rank_is_refused_on_all(seen, case, message):
    for rank in seen("failures"):
        assert rank[case].startswith("InputError") and message in rank[case]


def test_a_failing_callback_ends_every_rank_and_leaves_them_in_step(seen):
    first, last = seen("failures")
    assert last["callback"].startswith("ZeroDivisionError")
    assert first["callback"].startswith("FemgrassError: rank 1 failed: ZeroDivisionError")
    assert first["afterwards"] == last["afterwards"] == "no error"


def test_ctrl_c_on_one_rank_stops_all_and_the_checkpoint_resumes(seen):
    ranks = seen("interruption")
    for rank in ranks:
        assert (rank["interrupted"]["status"], rank["interrupted"]["iterations"]) == ("interrupted", 4)
        assert rank["files"] == ["run.1-of-2.npz", "run.2-of-2.npz"]
    for run in ("resumed", "afresh", "idle, resumed"):
        assert_solved([rank[run] for rank in ranks], run)
    assert ranks[0]["resumed"]["iterations"] < ranks[0]["afresh"]["iterations"]


def test_the_manuals_example_runs(mpiexec, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text("utf-8")
    (tmp_path / "example.py").write_text(page[page.index("# example.py") :].split("```")[0])
    done = mpiexec(2, sys.executable, "-m", "mpi4py", tmp_path / "example.py")
    assert done.returncode == 0, done.stderr

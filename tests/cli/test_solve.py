"""Each flag of `femgrass solve` reaches the problem or the solver, as closed forms show."""

import meshio
import numpy as np
import pytest
from numpy import pi
from scipy.optimize import brentq
from scipy.special import jn_zeros

import femgrass as fg

LSHAPE = 9.6397238440219  # Trefethen and Betcke, Computed eigenmodes of planar regions (2006).
SQUARE = "--box=0:pi,0:pi --cells 3 --no-simplices --degree 6"
ROBIN = brentq(lambda w: w * np.cos(w) + 2 * np.sin(w), 2, 3) ** 2  # u(0) = 0 and u'(1) + 2 u(1) = 0


@pytest.mark.parametrize(
    ("flags", "exact"),
    [
        ("--box=0:pi", [1, 4, 9]),
        ("--box -8:8 --degree 4 --potential x^2", [1, 3, 5]),
        ("--box=0:30 --degree 5 --diffusion 1/2 --potential -1/x", [-1 / 2, -1 / 8]),
        ("--box=0:pi --diffusion 3 --density 2", [1.5, 6]),
        ("--box=0:pi --neumann all", [0, 1, 4]),
        ("--box=0:pi --neumann left", [1 / 4, 9 / 4]),
        ("--box=0:1 --robin right=2", [ROBIN]),
        ("--box=0:1 --robin right=where(x>=1,2,7)", [ROBIN]),
        ("--box=0:1 --robin 2 --dirichlet left", [ROBIN]),
        ("--box=0:2*pi --periodic x", [0, 1, 1]),
        ("--box=0:2*pi --periodic left:right --bloch -1/4", [1 / 16, 9 / 16, 25 / 16]),
        ("--box=0:2*pi --periodic x --vector-potential 1/4", [1 / 16, 9 / 16, 25 / 16]),
        (f"{SQUARE} --dirichlet left,right", [1, 2]),
        (f"{SQUARE} --dirichlet left --dirichlet top", [1 / 2]),
        (f"{SQUARE} --robin left,right=0,top=0", [1 / 4]),
        (f"{SQUARE} --diffusion [1,3]", [4, 7, 12]),
        (f"{SQUARE} --periodic x --periodic y --bloch 1/2,1/4", [5 / 16]),
        (f"{SQUARE} --periodic x,y --vector-potential 1/2,1/4", [5 / 16]),
    ],
)
def test_flags_give_the_operator_they_name(answer, flags, exact):
    assert answer(f"solve {flags} -k {len(exact)}")["eigenvalues"] == pytest.approx(exact, rel=1e-5, abs=1e-9)


def test_mesh_file_gives_the_zeros_of_bessel_functions(answer):
    found = answer("solve disk.msh -k 3")
    assert found["eigenvalues"] == pytest.approx([jn_zeros(m, 1)[0] ** 2 for m in (0, 1, 1)], rel=1e-4)
    assert found["converged"] is True
    assert found["iterations"] > 0
    assert max(found["residuals"]) <= 1e-6
    assert found["warnings"] == []
    assert not {"verified", "error_estimates", "lower_bounds"} & set(found)


def test_degree_cells_and_refine_set_the_unknowns(answer):
    assert answer("solve --box=0:1,0:2 --cells 2,3 -k 1")["dofs"] == 3 * 5
    assert answer("solve --box=0:1,0:2 --cells 2,3 -k 1 --degree 1 --refine 2")["dofs"] == 7 * 11


@pytest.mark.parametrize(
    "flags",
    [
        "--diffusion 1=1,2=4 --density 1=1,2=1/4",
        "--diffusion 2=4 --diffusion 1 --density all=1/4,1=1",
        "--diffusion stiffness --density 1/stiffness",
        "--diffusion where(x<=1,1,4) --density where(x==x,1,0)*where(x>=1,1/4,1)",
    ],
)
def test_coefficients_by_region_and_from_fields(answer, flags):
    """With ρ = 1/a, the coordinate ∫ dx/a makes the rod a uniform one of length 1 + 1/4."""
    rod = fg.box([0, 2], 64)
    soft = rod.points[rod.cells].mean(axis=1)[:, 0] < 1
    data = {"material": [np.where(soft, 1, 2)], "stiffness": [np.where(soft, 1.0, 4.0)]}
    meshio.write("rod.vtu", meshio.Mesh(np.pad(rod.points, ((0, 0), (0, 2))), [("line", rod.cells)], cell_data=data))
    assert answer(f"solve rod.vtu -k 1 {flags}")["eigenvalues"] == pytest.approx([(pi / 1.25) ** 2], rel=1e-6)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--method geodesic --step 0.7 --seed 3", {"method": "geodesic", "step": 0.7, "seed": 3}),
        ("--step 1/2,0.7 --tol 1e-4", {"step": [0.5, 0.7], "tol": 1e-4}),
        ("--step armijo --preconditioner exact", {"step": "armijo", "preconditioner": "exact"}),
        ("--method diis --projection gram-schmidt", {"method": "diis", "projection": "gram-schmidt"}),
    ],
)
def test_solver_flags_give_the_run_of_the_library(answer, flags, keywords):
    expected = fg.Problem(fg.box([0, 1])).solve(2, **keywords)
    found = answer(f"solve --box=0:1 -k 2 {flags}")
    assert (found["method"], found["iterations"]) == (expected.method, expected.iterations)
    assert found["residuals"] == expected.residuals.tolist()


def test_run_that_stops_short_ends_with_status_3_and_null_for_nan(answer, run):
    found = answer("solve --box=0:1 --maxiter 0", status=3)
    assert (found["converged"], found["status"], found["rate"]) == (False, "max-iterations", None)
    assert "NOT CONVERGED" in run("solve --box=0:1 --maxiter 0").stdout


def test_verify_says_how(answer, run):
    found = answer("solve --box=0:1 -k 2 --verify")
    assert (found["verified"], found["verification"]) == (True, "inertia")
    assert "verified by an inertia count" in run("solve --box=0:1 -k 2 --verify").stdout


def test_accuracy_and_bounds_hold_on_the_l_shape(answer):
    found = answer("solve lshape.msh -k 1 --accuracy 1e-4 --bounds")
    assert abs(found["eigenvalues"][0] / LSHAPE - 1) < 1e-4
    assert 0 < found["error_estimates"][0] <= 1e-4
    assert found["lower_bounds"][0] <= LSHAPE <= found["upper_bounds"][0]
    assert found["levels"][-1]["dofs"] == found["dofs"] > found["levels"][0]["dofs"]


def test_cap_on_unknowns_ends_with_status_3(answer):
    found = answer("solve lshape.msh -k 1 --accuracy 1e-9 --max-dofs 2000", status=3)
    assert found["dofs"] <= 2000
    assert found["error_estimates"][0] > 1e-9


def test_table_has_a_row_for_each_mode_and_no_progress_off_a_terminal(run):
    outcome = run("solve --box=0:pi --cells 8 --degree 7 -k 3 --neumann all --tol 1e-8")
    rows = [line.split()[:2] for line in outcome.stdout.splitlines() if line.strip()[:1].isdigit()]
    assert rows == [["1", "0.000000000"], ["2", "1.000000000"], ["3", "4.000000000"]]
    assert outcome.stderr == ""


def test_each_warning_is_shown_once_and_is_in_the_json(run, answer):
    line = "solve slit.msh -k 1 --degree 1 --maxiter 1"
    slit, shortfall = answer(line, status=3)["warnings"]
    assert "coincident" in slit
    assert "not converged" in shortfall
    assert [run(line).output.count(warning) for warning in (slit, shortfall)] == [1, 1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "give a mesh file"),
        ("missing.msh", "cannot read missing.msh"),
        ("disk.msh --box=0:1", "not both"),
        ("disk.msh --cells 4", "--cells needs --box"),
        ("stiffness.mtx.gz", "--matrices"),
        ("water.xyz", "'femgrass molecule water.xyz'"),
        ("disk.msh --colour red", "--colour"),
        ("disk.msh --plot", "see 'femgrass solve --help'"),
        ("disk.msh --potential x + y", "quote a formula"),
        ("disk.msh --maxiter 2.5", "not a whole number"),
        ("disk.msh --maxiter inf", "not a whole number"),
        ("--box=0:1 --box=0:2", "--box can be given only once"),
        ("--matrices A.mtx --matrices M.mtx", "as in --matrices A [M]"),
        ("disk.msh -k many", "'many'"),
        ("disk.msh -k 0", "k must be"),
        ("disk.msh -k 5000", "k = 5000 is too large"),
        ("disk.msh --refine 15", "GB of memory"),
        ("disk.msh --degree 17", "degree"),
        ("disk.msh --tol nan", "tol must be"),
        ("disk.msh --method scf", "geodesic"),
        ("disk.msh --step big", "--step takes"),
        ("disk.msh --max-dofs 100", "--accuracy"),
        ("disk.msh --potential __import__('os')", "unknown function"),
        ("disk.msh --potential domain=1,5", "decimals with a point"),
        ("disk.msh --potential 1 --potential 2", "two values"),
        ("disk.msh --diffusion x", "not positive"),
        ("disk.msh --dirichlet edge", "'domain', 'rim'"),
        ("disk.msh --robin rim", "NAME=EXPR"),
        ("--box=0,1", "LOW:HIGH"),
        ("--box=0:one", "--box: unknown name"),
        ("--box=0:1 --cells 1.5", "--cells takes"),
        ("--box=0:1 --bloch 1", "periodic"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(refusal, line, cause):
    assert cause in refusal(f"solve {line}")


@pytest.mark.parametrize(("line", "cause"), [("disk.msh", "choose from solve, elasticity"), ("--json solve", "--json")])
def test_mistake_before_the_command_gets_one_line_too(refusal, line, cause):
    assert cause in refusal(line)


def test_count_may_have_an_exponent(answer):
    assert answer("solve --box=0:1 -k 1 --step 0.01 --maxiter 1e1", status=3)["iterations"] == 10


def test_running_out_of_memory_is_no_traceback(refusal, monkeypatch):
    monkeypatch.setattr(fg.Problem, "solve", lambda *_, **__: np.empty(1 << 58))
    assert "out of memory" in refusal("solve --box=0:1")


def test_messages_carry_no_control_codes(refusal):
    assert r"\x1b[2J\n" in refusal("solve", "\x1b[2J\n.msh")

"""`Problem.solve(accuracy=...)` against exact and published eigenvalues."""

import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros

import femgrass as fg
from femgrass.accuracy import strategy
from femgrass.base import memory
from femgrass.fem.scalar import ScalarDiscretisation
from femgrass.mesh.mesh import Part

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parents[2]
LSHAPE = ROOT / "meshes" / "lshape.msh"
LSHAPE_VALUES = np.array([9.639723844022, 15.197251926454, 2 * np.pi**2])  # λ₁: Jones (2017).
LINE, SQUARE = fg.box((0, 1), 4), fg.box([(0, 1), (0, 1)], 4)
PI2 = np.pi**2
quadratic = partial(fg.Problem, degree=2)  # A degree that is given stays, and the mesh is bisected.
both_ways = pytest.mark.parametrize("build", [quadratic, fg.Problem], ids=["degree 2", "any degree"])


def assert_accurate(result, exact, accuracy):
    errors = abs(result.eigenvalues / exact - 1)
    assert result.converged
    assert max(errors.max(), result.error_estimates.max()) <= accuracy
    assert (errors <= result.error_estimates).all()
    assert result.degree > 2 or (result.error_estimates <= 5 * errors).all()


def test_the_lshape_converges_at_the_optimal_rate():
    problem = quadratic(LSHAPE)
    result = problem.solve(3, accuracy=3e-6)
    assert_accurate(result, LSHAPE_VALUES, 3e-6)
    dofs, errors = np.array([(at.dofs, at.eigenvalues[0] - LSHAPE_VALUES[0]) for at in result.levels[-4:]]).T
    assert np.polyfit(np.log(dofs), np.log(errors), 1)[0] < -1.9  # Uniform refinement gives −2/3.
    assert (result.levels[0].dofs, result.levels[-1].dofs) == (problem.dofs, len(result.vectors))
    assert result.residuals.max() <= 1e-6
    assert abs(result.evaluate([-0.5, 0.5])[2]) == pytest.approx(2 / 3**0.5, rel=1e-3)


@pytest.mark.parametrize("physics", [{}, {"periodic": "x", "bloch": [1, 0]}])
@both_ways
def test_each_mesh_starts_where_the_last_ended(build, physics):
    values = []
    result = build(SQUARE, **physics).solve(1, accuracy=1e-7, callback=lambda at: values.extend(at.eigenvalues))
    assert len(result.levels) > 2
    assert np.diff(values).max() < 1e-10  # The spaces are nested, so the eigenvalue never rises.


@both_ways
def test_zero_eigenvalues_do_not_keep_the_run_going(build):
    result = build(LSHAPE, neumann="all").solve(2, accuracy=1e-4)
    assert result.converged
    assert abs(result.eigenvalues - [0, 1.47562182408]).max() < 1.5e-4  # Dauge's benchmark.
    assert result.error_estimates[0] < 1e-6
    assert len(build(SQUARE, neumann="all").solve(1, accuracy=1e-10).levels) == 1


@both_ways
def test_a_zero_that_no_mesh_holds_exactly_is_measured_against_its_neighbour(build):
    result = build(fg.box((-8, 8), 8), potential="x^2 - 1").solve(1, accuracy=1e-7)
    assert result.converged
    assert 1 < result.error_estimates[0] / (result.eigenvalues[0] / 2) < 5


@both_ways
def test_a_small_eigenvalue_gets_its_own_digits(build):
    assert_accurate(build(fg.box((-8, 8), 8), potential="x^2 - 0.999").solve(1, accuracy=1e-5), 1e-3, 1e-5)


@both_ways
def test_a_lower_mode_that_the_first_mesh_ranks_second_is_found(build):
    # Two strings. The longer has the lower eigenvalue, but on its two cells that looks the higher.
    points = np.append(np.linspace(0, 1, 201), [2, 2.5005, 3.001])[:, None]
    cells = np.array([[i, i + 1] for i in (*range(200), 201, 202)], np.int32)
    assert_accurate(build(fg.Mesh("line", points, cells)).solve(1, accuracy=1e-6), PI2 / 1.001**2, 1e-6)


@both_ways
def test_regions_and_names_survive(build):
    right = np.flatnonzero(SQUARE.points[SQUARE.cells, 0].mean(axis=1) > 0.5)
    mesh = replace(SQUARE, parts={**SQUARE.parts, "steel": Part(cells=right)})
    root = brentq(lambda w: np.cos(w / 2) * np.sin(w / 6) + 3 * np.sin(w / 2) * np.cos(w / 6), 4, 7)
    problem = build(mesh, diffusion={"steel": 9, "all": 1}, dirichlet="left,right")
    assert_accurate(problem.solve(1, accuracy=1e-5), root**2, 1e-5)


@pytest.mark.parametrize("name", ["diffusion", "density"])
def test_a_jump_inside_a_cell_is_found_and_reported(name):
    # On the right, a = 9 triples the wave's length and ρ = 9 divides it by three. Either triples the impedance.
    slowness = 1 / 3 if name == "diffusion" else 3

    def mismatch(w):
        return np.cos(0.3 * w) * np.sin(0.7 * w * slowness) + 3 * np.sin(0.3 * w) * np.cos(0.7 * w * slowness)

    exact = brentq(mismatch, *((4, 7) if name == "diffusion" else (0.5, 1.5))) ** 2
    with pytest.warns(fg.FemgrassWarning, match=f"the {name} jumps inside cells"):
        result = fg.Problem(LINE, degree=3, **{name: "where(x < 0.3, 1, 9)"}).solve(1, accuracy=1e-6)
    assert result.converged
    assert abs(result.eigenvalues[0] / exact - 1) <= result.error_estimates[0] <= 1e-6


@both_ways
def test_a_boundary_too_short_for_the_centre_of_any_facet_is_reported(build):
    problem = build(SQUARE, dirichlet=lambda x: (x[0] == 0) | ((x[0] > 0.99) & (x[1] == 0)))
    with pytest.warns(fg.FemgrassWarning, match="changes inside a facet"):
        problem.solve(1, accuracy=1e-3)


@both_ways
def test_a_curved_mesh_says_what_is_left_out(build):
    with pytest.warns(fg.FemgrassWarning, match="the mesh's own curved boundary"):
        result = build(ROOT / "meshes" / "disk.msh").solve(1, accuracy=3e-6)
    assert result.eigenvalues[0] == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=3e-6)


@both_ways
def test_nanometres_and_a_mesh_with_fewer_unknowns_than_modes(build):
    result = build(fg.box((0, 1e-9), 1), diffusion=1e-38).solve(4, accuracy=1e-6)
    assert_accurate(result, 1e-20 * PI2 * np.arange(1, 5) ** 2, 1e-6)


@both_ways
def test_the_cap_returns_the_best_result_and_warns(build):
    with pytest.warns(fg.ConvergenceWarning, match="max_dofs = 3,000"):
        result = build(LSHAPE).solve(1, accuracy=1e-9, max_dofs=3000)
    assert (result.status, result.converged) == ("max-dofs", False)
    assert 1500 < len(result.vectors) <= 3000
    assert 1 < result.error_estimates[0] / (result.eigenvalues[0] / LSHAPE_VALUES[0] - 1) < 5
    assert "max_dofs" in result.warnings[-1]


@both_ways
def test_memory_is_a_cap_too(build, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1_000_000)
    with pytest.warns(fg.ConvergenceWarning, match="memory"):
        result = build(SQUARE).solve(1, accuracy=1e-9)
    assert result.status == "max-dofs"
    assert len(result.levels) > 2


@both_ways
def test_a_mode_that_only_the_last_solve_finds_gets_its_own_estimate(build, monkeypatch):
    solve, found = ScalarDiscretisation.eigenpairs, []

    def blind(self, k, options):
        """Misses the lowest mode until it is asked for one mode alone."""
        found.extend([True] * (k == 1))
        if found:
            return solve(self, k, options)
        full = solve(self, k + 1, options)
        rest = {
            name: getattr(full, name)[..., 1:] for name in ("eigenvalues", "vectors", "residuals", "eigenvalue_errors")
        }
        return replace(full, **rest, indices=None)

    monkeypatch.setattr(ScalarDiscretisation, "eigenpairs", blind)
    result = build(LINE).solve(1, accuracy=1e-6, verify=True)
    assert result.converged
    assert result.levels[-1].eigenvalues == pytest.approx(PI2, rel=1e-6)
    assert result.eigenvalues[0] / PI2 - 1 < result.error_estimates[0]


@both_ways
def test_a_mesh_that_starts_past_the_cap_is_solved_once(build):
    with pytest.warns(fg.ConvergenceWarning, match="unconfirmed"):
        assert len(build(SQUARE).solve(1, accuracy=1e-6, max_dofs=10).levels) == 1


@both_ways
def test_an_accuracy_below_rounding_stops_early(build):
    with pytest.warns(fg.ConvergenceWarning, match="rounding"):
        result = build(LINE).solve(1, accuracy=1e-14)
    assert result.status == "rounding-floor"
    assert abs(result.eigenvalues[0] / PI2 - 1) <= result.error_estimates[0] < 1e-9


@pytest.mark.slow
def test_an_equation_without_a_lowest_eigenvalue_does_not_converge():
    with pytest.warns(fg.ConvergenceWarning):
        assert not fg.Problem(LINE, potential="-1/x^2").solve(1, accuracy=1e-3).converged


@both_ways
def test_the_options_apply_to_the_last_solve_and_the_callback_sees_k_modes(build):
    shapes = set()
    result = build(SQUARE).solve(
        1,
        accuracy=1e-4,
        method="cg",
        tol=1e-9,
        verify=True,
        callback=lambda progress: shapes.add((*progress.eigenvalues.shape, progress.vectors.shape[1])),
    )
    assert_accurate(result, 2 * PI2, 1e-4)
    assert (result.method, result.verified, shapes) == ("cg", True, {(1, 1)})
    assert result.residuals[0] <= 1e-9


@both_ways
def test_a_last_solve_that_stops_short_is_not_converged(build):
    with pytest.warns(fg.ConvergenceWarning, match="maxiter"):
        assert build(SQUARE).solve(1, accuracy=1e-3, tol=1e-12, maxiter=0).status == "max-iterations"


def test_cutting_a_multiple_eigenvalue_is_safe():
    with pytest.warns(fg.FemgrassWarning, match="multiple eigenvalue"):
        assert_accurate(fg.Problem(SQUARE, degree=3).solve(2, accuracy=1e-6), PI2 * np.array([2, 5]), 1e-6)


@pytest.mark.parametrize("during", ["a solve", "the refinement"])
@both_ways
def test_ctrl_c_returns_the_last_mesh_that_was_finished(build, during, monkeypatch):
    starts, carried = [], strategy.carried

    def count(progress):
        starts.extend([None] * (progress.iteration == 0))
        if during == "a solve" and len(starts) == 3 and progress.iteration == 0:
            signal.raise_signal(signal.SIGINT)

    def interrupted(*arguments):
        if during == "the refinement" and len(starts) == 2:
            signal.raise_signal(signal.SIGINT)
        return carried(*arguments)

    monkeypatch.setattr(strategy, "carried", interrupted)
    with pytest.warns(fg.ConvergenceWarning, match="best result so far"):
        result = build(SQUARE).solve(1, accuracy=1e-9, bounds=True, callback=count)
    assert (result.status, len(result.levels), result.lower_bounds) == ("interrupted", 2, None)
    assert 0 < result.eigenvalues[0] / (2 * PI2) - 1 < result.error_estimates[0]


KILLED = """
import os, signal, sys
import femgrass as fg

def kill(progress):
    if len(progress.vectors) > 150:
        os.kill(os.getpid(), signal.SIGKILL)

problem = fg.Problem(fg.box([(0, 1), (0, 1)], 4), neumann="top", **dict.fromkeys(sys.argv[2:], 2))
problem.solve(1, accuracy=1e-5, checkpoint=sys.argv[1], callback=kill)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("given", [{"degree": 2}, {}])
def test_a_killed_run_resumes_on_its_last_mesh(given, tmp_path):
    path = tmp_path / "run.npz"
    assert subprocess.run([sys.executable, "-c", KILLED, path, *given], check=False).returncode == -signal.SIGKILL
    saved, sizes, problem = fg.Result.load(path), [], fg.Problem(SQUARE, neumann="top", **given)
    assert not saved.converged
    result = problem.solve(1, accuracy=1e-5, checkpoint=path, callback=lambda at: sizes.append(len(at.vectors)))
    assert_accurate(result, 1.25 * PI2, 1e-5)
    assert sizes[0] == len(saved.vectors) > problem.dofs

    finished = fg.Result.load(path)
    assert finished.converged
    assert np.array_equal(finished.error_estimates, result.error_estimates)
    assert [level.dofs for level in finished.levels] == [level.dofs for level in result.levels]
    assert len(problem.solve(1, accuracy=1e-5, checkpoint=path).levels) == len(result.levels)


@both_ways
def test_the_checkpoint_of_another_run_is_refused_and_kept(build, tmp_path):
    adaptive, plain = tmp_path / "adaptive.npz", tmp_path / "plain.npz"
    build(LINE).solve(1, accuracy=1e-5, checkpoint=adaptive)
    build(LINE).solve(1, checkpoint=plain)
    others = [(LINE, {}, 2, adaptive), (LINE, {"potential": 1e-3}, 1, adaptive), (SQUARE, {}, 1, adaptive)]
    for mesh, physics, k, path in [*others, (LINE, {}, 1, plain)]:
        before = path.read_bytes()
        with pytest.raises(fg.InputError, match="not from an adaptive run of this problem"):
            build(mesh, **physics).solve(k, accuracy=1e-5, checkpoint=path)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"accuracy": bad}, "accuracy must be") for bad in (0, 1, -1e-3, 1e-20, np.nan, "1e-3", True)),
        ({"accuracy": 1e-3, "max_dofs": 0}, "max_dofs must be"),
        ({"max_dofs": 1000}, "accuracy, which is not given"),
        ({"accuracy": 1e-3, "preconditioner": np.copy}, "by name"),
        ({"accuracy": 1e-3, "method": "scf"}, "nonlinear"),
        ({"accuracy": 1e-3, "k": 0}, "k must be"),
        ({"accuracy": 1e-3, "k": "3"}, "k must be"),
        ({"accuracy": 1e-3, "k": 10**9}, "max_dofs"),
        ({"bounds": "yes"}, "True or False"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(fg.InputError, match=cause):
        fg.Problem(SQUARE).solve(**options)


@pytest.mark.parametrize("options", [{"accuracy": 1e-3}, {"bounds": True}])
def test_what_has_no_estimate_is_refused(options):
    with pytest.raises(fg.InputError, match="triangles or tetrahedra"):
        fg.Problem(fg.box([(0, 1), (0, 1)], 4, simplices=False)).solve(**options)
    with pytest.raises(fg.InputError, match="single points"):
        fg.Problem(replace(SQUARE, parts={"nail": Part(vertices=np.array([12]))}), dirichlet="nail").solve(**options)


@pytest.mark.parametrize("flags", [["--quick"], pytest.param([], marks=pytest.mark.slow)])
def test_the_study_meets_its_targets(flags):
    command = [sys.executable, ROOT / "studies" / "accuracy.py", *flags]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "| fichera |" in run.stdout

"""The paper's claims on small meshes. Each study's quick mode asserts its own; the rest vary the start and B."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import femgrass as fg

ROOT = Path(__file__).parents[2]
LSHAPE = ROOT / "meshes/lshape.msh"


def spread(runs):
    counts = [run.iterations for run in runs]
    return max(counts) / min(counts) - 1


def run_quickly(monkeypatch, name, *flags):
    monkeypatch.syspath_prepend(ROOT / "studies")
    monkeypatch.setattr(sys, "argv", [name, "--quick", *flags])
    runpy.run_path(ROOT / f"studies/{name}.py", run_name="__main__")


@pytest.mark.parametrize("name", ["jacobi_control", "spectral_gap", "diis"])
def test_a_study_meets_its_claim(monkeypatch, capsys, name):
    run_quickly(monkeypatch, name)
    assert capsys.readouterr().out.count("|\n") > 2


@pytest.mark.slow
def test_solids_keep_their_rate(monkeypatch, capsys):
    run_quickly(monkeypatch, "structures", "convergence")
    assert capsys.readouterr().out.count("%") == 2


@pytest.mark.parametrize("name", ["mesh_independence", "predicted_rate", "error_measures"])
def test_a_study_meets_its_claim_and_draws_it(monkeypatch, tmp_path, name):
    run_quickly(monkeypatch, name, "--figure", str(tmp_path / "claim.png"))
    assert (tmp_path / "claim.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_study_is_flat_and_gives_finer_meshes_less_than_an_iteration_of_head_start():
    runs = fg.refinement_study(fg.Problem(LSHAPE, degree=1), levels=3, k=2).runs
    assert spread(runs) <= 0.15
    assert np.ptp([run.rate for run in runs]) <= 0.03
    assert runs[-1].residual_history[0] > runs[0].rate * runs[0].residual_history[0]


def test_the_count_is_flat_from_a_start_that_owes_nothing_to_the_solver(grid):
    runs = []
    for cells in (56, 112):
        A, M, _ = grid((cells, cells), [1, 0.7])
        x = np.linspace(0, 1, cells + 1)[1:-1]
        bubble = x * (1 - x)
        runs.append(fg.eigensolve(A, M, 1, step=1, x0=np.kron(bubble * np.exp(2 * x), bubble * np.exp(x))))
    assert all(run.converged for run in runs)
    assert spread(runs) <= 0.3


@pytest.mark.parametrize("k", [1, 3])
def test_diis_halves_the_iterations_from_a_random_start_too(k):
    problem = fg.Problem(LSHAPE)
    x0 = np.random.default_rng(0).normal(size=(problem.dofs, k))
    plain, fast = (problem.solve(k, method=method, x0=x0) for method in ("projected-gradient", "diis"))
    assert fast.converged
    assert fast.iterations <= plain.iterations / 2


def test_the_laplacian_preconditioner_leaves_out_the_potential_and_is_mesh_independent():
    """With V constant, B = −½Δ + C has the modes of A, so γ = (λ₂ − λ₁)/(λ₂ − V + C), where C = λ₂."""
    V, (first, second) = 10, np.pi**2 / 2 * np.array([1 / 4 + 1, 4 / 4 + 1])
    problem = fg.Problem(fg.box([(0, 2), (0, 1)], 4), refine=1, diffusion=0.5, potential=V)
    theory = fg.predict_rate(problem, k=1, preconditioner="laplacian")
    assert 0.9 < theory.ellipticity / ((second - first) / (2 * second + V)) < 1.01  # A cycle falls short of B⁻¹.
    runs = fg.refinement_study(problem, levels=3, k=1, methods="geodesic", preconditioner="laplacian").runs
    assert spread(runs) <= 0.15
    assert runs[-1].eigenvalues == pytest.approx([first + V], rel=1e-6)


@pytest.mark.parametrize("method", ["projected-gradient", "diis", "lobpcg"])
@pytest.mark.parametrize(
    ("physics", "exact"),
    [
        ({"potential": "-6/cosh(x)^2"}, [-4, -1]),  # Pöschl and Teller's well.
        ({"neumann": "all"}, [0, (np.pi / 20) ** 2]),
        ({"periodic": "x", "bloch": "0.1", "density": 4}, [0.1**2 / 4, (np.pi / 10 - 0.1) ** 2 / 4]),
    ],
)
def test_the_laplacian_preconditioner_is_definite_where_the_operator_is_not(method, physics, exact):
    problem = fg.Problem(fg.box([(-10, 10)], 40), refine=2, **physics)
    result = problem.solve(2, method=method, preconditioner="laplacian")
    assert result.converged
    assert result.eigenvalues == pytest.approx(exact, rel=1e-4, abs=1e-9)

"""The scripts behind the figures of docs/molecules.md, on small molecules."""

import subprocess
import sys
from pathlib import Path

import pytest

STUDIES = Path(__file__).parents[2] / "studies"
WATER = STUDIES / "molecule_water.xyz"


def output(script, *arguments):
    run = subprocess.run([sys.executable, STUDIES / script, *arguments], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def test_hydrogen_reaches_every_accuracy():
    assert "largest" in output("molecules/accuracy.py", "H2", "--accuracies", "1e-2", "1e-4")


@pytest.mark.slow
def test_the_papers_experiment_runs_on_any_molecule(tmp_path):
    table = output("molecules/cinchonidine.py", "--xyz", WATER, "--figure", tmp_path / "runs.png")
    assert float(table.splitlines()[-1].split("|")[4]) == pytest.approx(-17.1832955, abs=3e-4)
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_keeps_its_results_and_resumes(tmp_path):
    first = output("molecules/references.py", "N/pbe/gth", "--keep", tmp_path / "kept")
    assert output("molecules/references.py", "N/pbe/gth", "--keep", tmp_path / "kept") == first
    assert len((tmp_path / "kept").read_text().splitlines()) == 1


@pytest.mark.slow
def test_the_hardest_atoms_of_g2_are_minima():
    """Gradient corrections make ripples in their tails and cores look like a way down."""
    assert "this may be a saddle" not in (table := output("molecules/g2.py", "B", "O", "Na", "Al"))
    assert "4 of 4 converge" in table


@pytest.mark.slow
def test_the_cost_of_a_model_is_measured():
    assert "energy=-17.2248" in output("molecules/cost.py", "pbe", "pairs", "--xyz", WATER)


@pytest.mark.slow
def test_the_radical_on_which_diis_crawls_converges():
    assert "1 of 1 converge" in output("molecules/g2.py", "CH3CH2O")

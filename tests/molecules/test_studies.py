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
    assert "largest" in output("molecules/accuracy.py", "H2")


@pytest.mark.slow
def test_the_papers_experiment_runs_on_any_molecule(tmp_path):
    table = output("molecules/cinchonidine.py", "--xyz", WATER, "--figure", tmp_path / "runs.png")
    assert float(table.splitlines()[-1].split("|")[4]) == pytest.approx(-17.1832955, abs=3e-4)
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_an_iteration_is_set_beside_its_products():
    assert "energy -17.183" in output("molecules/speed.py", "iteration", "--xyz", WATER)

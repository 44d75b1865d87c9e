"""`femgrass molecule`."""

import json

import numpy as np
import pytest
from ase.io.cube import read_cube_data
from click.testing import CliRunner

from femgrass.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0.368583\nH 0 0 -0.368583\n")
    return lambda *arguments: CliRunner().invoke(main, ["molecule", "h2.xyz", *arguments])


def test_json_holds_the_promised_keys(run):
    result = run("--json")
    content = json.loads(result.stdout)
    assert result.exit_code == 0 and content["converged"] and content["iterations"] > 0 and content["dofs"] > 0
    assert content["energy"] == pytest.approx(-1.1363111, abs=2e-4)
    assert content["orbital_energies"] == pytest.approx([-0.377577], abs=2e-4)
    assert np.shape(content["forces"]) == (2, 3) and content["forces"][0][2] > 0  # The LDA's bond is longer.


def test_tables_and_cubes(run):
    result = run("--accuracy", "1e-3", "--cube", "h2.cube", "--orbitals", "homo", "--localize", "--spacing", "0.3")
    assert result.exit_code == 0
    assert all(word in result.stdout for word in ("kinetic", "total", "eV", "force", "localised"))
    assert read_cube_data("h2.cube")[0].sum() * 0.3**3 == pytest.approx(2, abs=2e-3)
    assert (read_cube_data("h2-1.cube")[0] ** 2).sum() * 0.3**3 == pytest.approx(1, abs=1e-3)


def test_a_run_that_stops_short_exits_with_3_and_resumes(run):
    assert run("--maxiter", "1", "--checkpoint", "run.npz").exit_code == 3
    assert run("--checkpoint", "run.npz").exit_code == 0
    assert json.loads(run("--checkpoint", "run.npz", "--json").stdout)["iterations"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--charge", "1"], "odd"),
        (["--cube", "h2.xyz"], "overwrite the input"),
        (["--cube", "no/such.cube"], "cannot write"),
        (["--cube", "a.cube", "--spacing", "0.002"], "the limit is"),
        (["--cube", "a.cube", "--orbitals", "2"], "occupied orbitals"),
        (["--orbitals", "1"], "needs --cube"),
        (["--pseudopotentials", "absent"], "cannot read"),
        (["--tol", "-1"], "tol"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(run, arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr

"""`femgrass molecule`."""

import numpy as np
import pytest
from ase.io.cube import read_cube_data


@pytest.fixture(autouse=True)
def hydrogen(folder):
    (folder / "h2.xyz").write_text("2\n\nH 0 0 0.368583\nH 0 0 -0.368583\n")


def test_json_holds_the_promised_keys(answer):
    found = answer("molecule h2.xyz --model LDA --unit Angstrom")
    assert found["converged"] and found["iterations"] > 0 and found["dofs"] > 0
    assert found["energy"] == pytest.approx(-1.1363111, abs=2e-4)
    assert found["orbital_energies"] == pytest.approx([-0.377577], abs=2e-4)
    assert np.shape(found["forces"]) == (2, 3) and found["forces"][0][2] > 0  # The LDA's bond is longer.


def test_tables_and_cubes(run):
    outcome = run("molecule h2.xyz --accuracy 1e-3 --cube h2.cube --orbitals homo --localize --spacing 0.3")
    assert outcome.exit_code == 0
    assert all(word in outcome.stdout for word in ("kinetic", "total", "eV", "force", "localised"))
    assert read_cube_data("h2.cube")[0].sum() * 0.3**3 == pytest.approx(2, abs=2e-3)
    assert (read_cube_data("h2-1.cube")[0] ** 2).sum() * 0.3**3 == pytest.approx(1, abs=1e-3)


def test_an_open_shell_reports_its_spin(run, answer):
    found = answer("molecule h2.xyz --multiplicity 3 --model pbe --accuracy 1e-2")
    assert (found["multiplicity"], found["spins"], found["s_squared"]) == (3, [0, 0], 2)
    assert found["dipole"] == pytest.approx([0, 0, 0], abs=1e-2)
    assert found["gap"] == found["empty_energies"][0] - found["orbital_energies"][-1]
    outcome = run("molecule h2.xyz --charge 1 --accuracy 1e-2 --cube h2.cube --orbitals lumo --spacing 0.3")
    assert all(word in outcome.stdout for word in ("multiplicity 2", "<S^2>: 0.7500", "empty, down", "debye", "gap"))
    assert read_cube_data("h2-spin.cube")[0].sum() * 0.3**3 == pytest.approx(1, abs=2e-3)
    assert (read_cube_data("h2-2.cube")[0] ** 2).sum() * 0.3**3 == pytest.approx(1, abs=1e-2)


def test_a_run_that_stops_short_says_so_and_resumes(run, answer):
    short = run("molecule h2.xyz --maxiter 1 --checkpoint run.npz")
    assert short.exit_code == 3
    assert short.stdout.endswith("diis: NOT CONVERGED (max-iterations) after 1 iteration\n")
    assert run("molecule h2.xyz --checkpoint run.npz").exit_code == 0
    assert answer("molecule h2.xyz --checkpoint run.npz")["iterations"] == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--multiplicity 2", "cannot have multiplicity 2"),
        ("--multiplicity 5", "cannot have multiplicity 5"),
        ("--spacing 0.1", "needs --cube"),
        ("--model scan", "choose from lda"),
        ("--unit nm", "choose from angstrom"),
        ("--method lobpcg", "choose from projected-gradient"),
        ("--cube h2.xyz", "overwrite the input"),
        ("--cube no/such.cube", "cannot write"),
        ("--cube a.cube --spacing 0.002", "the limit is"),
        ("--cube a.cube --orbitals 3", "occupied orbitals"),
        ("--orbitals 1", "needs --cube"),
        ("--pseudopotentials absent", "cannot read"),
        ("--tol -1", "tol"),
    ],
)
def test_bad_input_is_refused_before_any_work(refusal, flags, cause):
    assert cause in refusal(f"molecule h2.xyz {flags}")

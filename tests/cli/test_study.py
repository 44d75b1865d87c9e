import csv
from pathlib import Path

import numpy as np
import pytest


def test_default_runs_the_three_algorithms_on_every_level(answer):
    found = answer("study --box=0:pi --cells 16 --degree 1 --levels 3 -k 2 --potential 5")
    methods = ["projected-gradient", "tangent-gradient", "geodesic"]
    expected = [(method, level, 16 * 2**level - 1) for level in range(3) for method in methods]
    assert [(run["method"], run["level"], run["dofs"]) for run in found["runs"]] == expected
    assert all(run["iterations"] > 0 and 0 < run["rate"] < 1 for run in found["runs"])
    assert found["runs"][0]["orders"] == [None, None]
    assert found["orders"] == pytest.approx([2, 2], abs=0.01)
    assert found["limits"] == pytest.approx([6, 9], rel=1e-5)


def test_table_and_files(run):
    outcome = run("study --box=0:pi --cells 8 --levels 3 -k 1 --method lobpcg,cg --output s.csv --plot s.svg")
    *_, order, limit = outcome.stdout.split()
    assert (float(order), float(limit)) == (pytest.approx(4, abs=0.02), pytest.approx(1, abs=1e-8))
    assert [row["method"] for row in csv.DictReader(Path("s.csv").read_text().splitlines())] == ["lobpcg", "cg"] * 3
    assert "Observed order" in Path("s.svg").read_text()


def test_run_that_stops_short_ends_with_status_3(answer):
    found = answer("study --box=0:1 --levels 1 -k 1 --method geodesic --maxiter 0", status=3)
    assert (found["converged"], found["runs"][0]["rate"]) == (False, None)


def test_warning_of_every_level_is_shown_once(answer):
    found = answer("study --box=0:1 --periodic x --cells 8 --levels 3 -k 2 --method lobpcg")
    assert len({np.round(run["eigenvalues"][1], 4) for run in found["runs"]}) == 3
    (warning,) = found["warnings"]
    assert "multiple eigenvalue" in warning


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--levels 0", "levels must be"),
        ("--levels 15", "GB of memory"),
        ("--method cg,newton", "'newton'"),
        ("--method geodesic --method lobpcg --step 1", "lobpcg chooses its own steps"),
        ("--output table.xls", ".csv"),
        ("--plot nowhere/study.png", "cannot write"),
    ],
)
def test_bad_request_is_refused_before_any_run(refusal, monkeypatch, flags, cause):
    monkeypatch.delattr("femgrass.Problem.solve")
    assert cause in refusal(f"study disk.msh {flags}")

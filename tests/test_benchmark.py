"""The benchmark runs and judges fairly. Nothing here asserts a time."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

SPEED = Path(__file__).parents[1] / "studies/speed"


@pytest.fixture
def race(monkeypatch):
    monkeypatch.syspath_prepend(SPEED)
    return importlib.import_module("race")


@pytest.mark.parametrize("first", [2, 9, 14])
def test_a_contender_gets_the_loosest_tolerance_that_is_accurate(race, first):
    entry, _ = race.tune(lambda tol: {"values": [1 + 5 * tol**2], "seconds": 1, "bytes": 1}, [1.0], first, known=False)
    assert entry.tol == pytest.approx(10**-4.5)


def test_a_missed_eigenvalue_gives_no_time(race):
    entry, _ = race.tune(lambda _: {"values": [1.0], "seconds": 1, "bytes": 1}, [1.0, 2.0], 8, known=False)
    assert (entry.seconds, entry.note) == (None, "never accurate enough")


def test_the_quick_benchmark_fills_its_table_and_skips_a_missing_peer(tmp_path, monkeypatch):
    (tmp_path / "primme.py").write_text("raise ImportError(name='primme')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    command = [
        sys.executable,
        SPEED / "benchmark.py",
        "matrices",
        "kernels",
        "--quick",
        "--rounds=1",
        "--work",
        tmp_path,
    ]
    output = subprocess.run(
        [*command, "--peers", "superlu", "primme"], capture_output=True, text=True, check=True
    ).stdout
    times, ratios, *_ = (line[2:-2].split(" | ") for line in output.splitlines() if "L-shape" in line)
    assert (times[1], times[-1]) == ("1,473", "skipped: no primme")
    assert ratios[1] == "eigsh + SuperLU" and len([float(ratio) for ratio in ratios[2:]]) == 4
    assert (tmp_path / "performance.png").read_bytes().startswith(b"\x89PNG")
    assert "| cycle |" in output

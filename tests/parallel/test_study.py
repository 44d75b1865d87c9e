"""studies/ranks.py, in its quick modes."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def table(*arguments, launcher=(None, None)):
    environment, path = launcher
    command = [sys.executable, ROOT / "studies" / "ranks.py", *arguments]
    output = subprocess.check_output(command, env=path and environment | {"MPIEXEC": path, "PYTHONIOENCODING": "utf-8"})
    return [line for line in output.decode().splitlines() if line.startswith("| ")][1:]


def test_two_ranks_are_compared_with_the_serial_run(launcher):
    _, shared = table("time", "--quick", "--ranks", "2", "--repeats", "1", launcher=launcher)
    assert float(shared.split("|")[3]) < 1e-9


def test_messages_follow_the_models_formula(launcher):
    (row,) = table("messages", "--quick", launcher=launcher)
    reductions, exchanges = map(int, row.split("|")[5:7])
    assert (reductions, exchanges) == (5, 3 + 6 * 1)  # Degree 2 is smoothed, and degree 1 solved directly.


def test_the_manual_shows_the_model_as_it_is():
    rows, page = table("model"), (ROOT / "docs" / "clusters.md").read_text("utf-8")
    assert rows and all(row in page for row in rows)

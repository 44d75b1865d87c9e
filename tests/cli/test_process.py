"""What only a real process shows: signals, a terminal, and what is imported."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

import femgrass as fg

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

# Without multigrid this would take a million iterations, so it is still running whenever the signal comes.
PROBLEM = "solve --box=0:pi --cells 400 -k 2 --checkpoint run"
ENDLESS = f"{PROBLEM} --method projected-gradient --preconditioner jacobi --tol 1e-12 --maxiter 100000000"


@contextmanager
def started(line, *python_flags, **keywords):
    """The command as a process that hears Ctrl-C, which one started in the background would inherit to ignore."""
    command = [sys.executable, *python_flags, "-m", "femgrass", *line.split()]
    keywords = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | keywords
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **keywords
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_checkpoint(process, folder, iterations):
    while not ((folder / "run").exists() and fg.Result.load("run").iterations >= iterations):
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)


def test_ctrl_c_prints_and_saves_the_best_result(folder):
    with started(f"{ENDLESS} --save best --json") as process:
        wait_for_checkpoint(process, folder, 0)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=300)
    found = json.loads(output)
    assert (process.returncode, found["status"]) == (3, "interrupted")
    assert 1 + 4 < sum(found["eigenvalues"]) <= fg.Result.load("best").history[0].energy * (1 + 1e-12)
    assert fg.Result.load("best").eigenvalues.tolist() == found["eigenvalues"]
    assert "Traceback" not in errors


def test_killed_run_resumes_where_it_was(folder, answer):
    with started(ENDLESS) as process:
        wait_for_checkpoint(process, folder, 1)
        process.kill()
    left = fg.Result.load("run")
    resumed = answer(f"{ENDLESS} --maxiter 0", status=3)
    assert resumed["resumed"]
    assert resumed["eigenvalues"] == pytest.approx(left.eigenvalues, rel=1e-10)
    assert left.energy < left.history[0].energy * (1 - 1e-9)  # So a fresh start would have differed.
    assert answer(PROBLEM)["eigenvalues"] == pytest.approx([1, 4])


def test_terminal_shows_progress_and_json_stays_clean(folder):
    screen, terminal = os.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "100", "PYTHONPATH": os.pathsep.join(sys.path)}
    with started("solve slit.msh -k 1 --degree 1 --json", stderr=terminal, env=environment) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                drawn += chunk
        found = json.load(process.stdout)
    os.close(screen)
    assert f"iteration {found['iterations']}, residual".encode() in drawn
    assert drawn.count(b"coincident") == 1
    assert drawn.rfind(b"\x1b[?25h") > drawn.rfind(b"\x1b[?25l")  # The cursor is shown again.


def test_small_solve_imports_nothing_heavy_and_prints_in_ascii(folder):
    (folder / "lshape.msh").rename("größe.msh")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    with started("solve größe.msh", "-X", "importtime", env=environment) as process:
        output, errors = process.communicate(timeout=300)
    imported = {line.rpartition("|")[2].strip() for line in errors.splitlines()}
    assert (process.returncode, "scipy" in imported) == (0, True)
    assert not imported & {"matplotlib", "llvmlite", "h5py", "ase", "petsc4py", "mpi4py"}
    assert r"gr\xf6\xdfe.msh" in output


def test_ctrl_c_before_any_result_is_no_traceback(run, monkeypatch):
    monkeypatch.setattr(fg.Problem, "solve", lambda *_, **__: signal.default_int_handler(signal.SIGINT, None))
    outcome = run("solve --box=0:1")
    assert (outcome.exit_code, outcome.output) == (130, "error: interrupted\n")

"""What only a real process shows: signals, a terminal, and what is imported."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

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


CTRL_C_AT_NUMPY = """
import runpy, signal, sys
sys.addaudithook(lambda event, details: event == "import" and details[0] == "numpy" and signal.raise_signal(2))
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("femgrass", run_name="__main__")
"""


def test_ctrl_c_during_the_imports_is_no_traceback():
    outcome = subprocess.run([sys.executable, "-c", CTRL_C_AT_NUMPY, "solve", "--box=0:1"], capture_output=True)
    assert (outcome.returncode, outcome.stderr) == (130, b"error: interrupted\n")


def test_help_lists_the_commands_without_importing_them():
    with started("--help", "-X", "importtime") as process:
        output, errors = process.communicate(timeout=300)
    assert "molecule Find the ground state of a molecule." in " ".join(output.split())
    assert "numpy" not in errors


def test_saved_modes_open_in_a_process_that_has_used_nothing_else(answer):
    answer("solve --box=0:1 --cells 4 -k 1 --accuracy 1e-3 --save best")
    program = "import femgrass as fg; print(fg.Result.load('best').mesh.kind)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "line\n"


def test_reader_that_has_gone_costs_no_file(folder):
    (folder / "he.xyz").write_text("He 0 0 0")
    reading, writing = os.pipe()
    os.close(reading)
    with started("molecule he.xyz --accuracy 1e-2 --cube he.cube --spacing 1", stdout=writing) as process:
        os.close(writing)
        _, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    assert (folder / "he.cube").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_full_disk_under_standard_output_is_named(folder):
    with Path("/dev/full").open("w") as full, started("solve --box=0:1 --json --save best", stdout=full) as process:
        _, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (2, "error: cannot write to standard output: No space left on device\n")
    assert len(fg.Result.load("best").eigenvalues) == 6


@pytest.mark.parametrize("redirection", ["2>&-", "2</dev/null"])
def test_warning_that_cannot_be_shown_costs_no_result(folder, redirection):
    line = f'"$0" -m femgrass solve slit.msh -k 1 --degree 1 --json {redirection}'
    found = json.loads(subprocess.check_output(["sh", "-c", line, sys.executable]))
    assert "coincident" in found["warnings"][0]


def test_backend_of_a_notebook_costs_no_picture(folder):
    with started("solve --box=0:1 -k 1 --plot a.png", env=os.environ | {"MPLBACKEND": "not-installed"}) as process:
        _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert (folder / "a.png").exists()


def test_ctrl_c_inside_a_compiled_import_is_no_traceback(run, monkeypatch):
    def interrupted_import(*_, **__):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr(fg.Problem, "solve", interrupted_import)
    assert run("solve --box=0:1").exit_code == 130


def test_ctrl_c_before_any_result_is_no_traceback(run, monkeypatch):
    monkeypatch.setattr(fg.Problem, "solve", lambda *_, **__: signal.default_int_handler(signal.SIGINT, None))
    outcome = run("solve --box=0:1")
    assert (outcome.exit_code, outcome.output) == (130, "error: interrupted\n")

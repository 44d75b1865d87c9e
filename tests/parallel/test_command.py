"""`mpiexec -n P femgrass solve`."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import psutil
import pytest

import femgrass as fg

SOLVE = ("femgrass", "solve", "--box=0:1,0:2", "--cells", "8,16", "-k", "2")
FAULTY = (sys.executable, Path(__file__).parent / "programs" / "faulty.py", *SOLVE[1:])


def test_one_rank_prints_and_each_writes_its_piece(mpiexec, tmp_path):
    files = "--output", tmp_path / "modes.vtu", "--save", tmp_path / "result.npz"
    done = mpiexec(2, *SOLVE, "--refine", 2, "--json", *files)
    assert (done.returncode, done.stderr) == (0, "")
    answer = json.loads(done.stdout)
    assert (answer["dofs"], answer["ranks"]) == (63 * 127, 2)
    assert answer["eigenvalues"] == pytest.approx(np.pi**2 * np.array([1.25, 2]), rel=1e-5)

    index = ElementTree.parse(tmp_path / "modes.pvtu")
    pieces = [meshio.read(tmp_path / piece.get("Source")) for piece in index.iter("Piece")]
    assert [len(piece.cells[0]) for piece in pieces] == [32 * 64] * 2
    x, y, _ = np.vstack([piece.points for piece in pieces]).T
    mode = np.concatenate([piece.point_data["mode_1"] for piece in pieces])
    assert mode * np.sign(mode.sum()) == pytest.approx(2**0.5 * np.sin(np.pi * x) * np.sin(np.pi * y / 2), abs=1e-4)
    assert sum(len(fg.Result.load(tmp_path / f"result.{i}-of-2.npz").vectors) for i in (1, 2)) == answer["dofs"]


def test_a_run_that_stops_short_warns_once_and_has_its_status(mpiexec):
    done = mpiexec(2, *SOLVE, "--maxiter", 0)
    assert done.returncode == 3
    assert done.stdout.count("465 unknowns on 2 ranks") == done.stderr.count("not converged") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--density", "1.5 - y"), "the density is not positive"),  # In the last rank's cells only.
        (("--refine", "40"), "GB of memory"),
        (("--accuracy", "1e-3"), "--accuracy is not available on several ranks"),
    ],
)
def test_bad_input_ends_every_rank_with_one_message(mpiexec, flags, message):
    done = mpiexec(2, *SOLVE, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and len(done.stderr.splitlines()) == 1


def test_ranks_that_read_different_meshes_are_refused(mpiexec):
    """As when each machine has its own copy of the file, and one is stale."""
    program = (
        "import sys; from mpi4py import MPI; from femgrass.cli import main; "
        "sys.argv += ['solve', f'--box=0:1,0:{1 + MPI.COMM_WORLD.rank}']; main()"
    )
    done = mpiexec(2, sys.executable, "-c", program)
    assert "the ranks disagree on mesh" in done.stderr
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize("fault", ["memory", "killed"])
def test_a_failure_on_one_rank_ends_those_that_wait_for_it(mpiexec, tmp_path, fault):
    done = mpiexec(2, *FAULTY, FAULT=fault, SCRATCH=str(tmp_path))
    ranks = [process for process in psutil.process_iter() if (tmp_path / str(process.pid)).exists()]
    survivors = psutil.wait_procs(ranks, timeout=10)[1]
    for process in survivors:
        process.kill()
    assert "converged" not in done.stdout and not survivors
    if fault == "memory":
        assert (done.returncode, done.stderr.count("rank 1: error: out of memory")) == (2, 1)
    else:  # Only the launcher can tell of it, and mpiexec.gforker does so in words alone.
        assert "killed" in (done.stdout + done.stderr).lower()


def test_several_ranks_without_petsc_are_refused():
    """Each would otherwise solve the whole problem, and write the same files."""
    program = "import sys; sys.modules['petsc4py'] = None; from femgrass.cli import main; main()"
    launched = os.environ | {"PMI_RANK": "0", "PMI_SIZE": "2"}
    done = subprocess.run([sys.executable, "-c", program, *SOLVE[1:]], env=launched, capture_output=True, text=True)
    assert done.returncode == 2 and "install femgrass[mpi]" in done.stderr

"""Start programs under mpiexec. The test process itself never starts MPI."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
SETTINGS = {
    "PATH": PATH,
    "OMP_NUM_THREADS": "1",
    "PYTHONIOENCODING": "ascii",  # mpiexec.gforker stops passing output on at the first other character.
    # More ranks than cores must not wait by spinning.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "50",
    # Loopback and shared memory only.
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _heed_signals():
    """The launcher ends ranks with these, which a test run in a shell's background would have them ignore."""
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_DFL)


@pytest.fixture(scope="session")
def launcher():
    """The environment and the path of mpiexec."""
    # MPICH's plainest launcher forks the ranks and opens no port.
    path = shutil.which("mpiexec.gforker", path=PATH) or shutil.which("mpiexec", path=PATH)
    missing = [name for name in ("mpi4py", "petsc4py") if not find_spec(name)] + ["mpiexec"] * (path is None)
    if missing:
        reason = f"needs {' and '.join(missing)}; .ci/petsc builds an environment that has them"
        (pytest.fail if os.environ.get("FEMGRASS_REQUIRE_MPI") == "1" else pytest.skip)(reason)
    return os.environ | SETTINGS, path


@pytest.fixture(scope="session")
def mpiexec(launcher):
    """(ranks, command, more environment) -> the finished process. A hang fails the test."""
    environment, path = launcher

    def run(ranks, *command, **more):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        arguments = [path, "-n", str(ranks), *map(str, command)]
        with subprocess.Popen(arguments, env=environment | more, preexec_fn=_heed_signals, **pipes) as process:
            try:
                output = process.communicate(timeout=300)
            except subprocess.TimeoutExpired:
                process.terminate()
                raise
        return subprocess.CompletedProcess(command, process.returncode, *output)

    return run


@pytest.fixture(scope="session")
def program(mpiexec, tmp_path_factory):
    """(name in programs/, ranks, arguments) -> what it noted in seen.json. Each runs once, since starting is slow."""

    @cache
    def once(name, ranks, *arguments):
        script, scratch = Path(__file__).parent / "programs" / f"{name}.py", tmp_path_factory.mktemp(name)
        return mpiexec(ranks, sys.executable, "-m", "mpi4py", script, *arguments, SCRATCH=str(scratch)), scratch

    def run(*request):
        done, scratch = once(*request)
        assert done.returncode == 0, done.stderr
        return json.loads((scratch / "seen.json").read_text())

    return run

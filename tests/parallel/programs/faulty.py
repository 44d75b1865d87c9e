"""The femgrass command, with a fault on the last rank alone in the middle of a solve. FAULT says which."""

import os
import signal
from pathlib import Path

import psutil
from mpi4py import MPI

from femgrass.cli import main
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace


def fail(*_):
    if os.environ["FAULT"] == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    raise MemoryError


def unlink_shared_memory():
    """MPICH does so only at a clean end. It names the file after the launcher's process number, so a later run
    with that number would find this one's messages in it."""
    for region in psutil.Process().memory_maps() if psutil.LINUX else []:
        if region.path.startswith("/dev/shm/mpich_"):
            Path(region.path).unlink(missing_ok=True)


Path(os.environ["SCRATCH"], str(os.getpid())).touch()
MPI.COMM_WORLD.barrier()
unlink_shared_memory()
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    Subspace.correct = fail
main()

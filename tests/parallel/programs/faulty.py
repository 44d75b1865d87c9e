"""The femgrass command, with a fault on the last rank alone in the middle of a solve. FAULT says which."""

import os
import signal
from pathlib import Path

from mpi4py import MPI

from femgrass.cli import main
from femgrass.grassmann.accelerated.rayleigh_ritz import Subspace


def fail(*_):
    if os.environ["FAULT"] == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    raise MemoryError


Path(os.environ["SCRATCH"], str(os.getpid())).touch()
MPI.COMM_WORLD.barrier()
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    Subspace.correct = fail
main()

"""A command that mpiexec or srun started on several ranks: one of them speaks, and a failure of any ends them all."""

import io
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from typing import Any, NamedTuple, NoReturn

from femgrass.base.errors import InputError

# A process's rank and the number of ranks, as MPICH and its kin, Open MPI and Slurm's PMIx announce them.
_VARIABLES = (
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)
_PATIENCE = 2.0  # Seconds that a rank which has failed waits for the others to fail too.


class Launch(NamedTuple):
    rank: int
    ranks: int


def launch() -> Launch | None:
    """This process's place, if an MPI launcher started it. Asking MPI itself would cost every run its start-up."""
    for names in _VARIABLES:
        values = [os.environ.get(name, "") for name in names]
        if all(value.isdecimal() for value in values):
            return Launch(*map(int, values))
    return None


def has_petsc() -> bool:
    """Whether the extra femgrass[mpi] is installed."""
    return bool(find_spec("mpi4py") and find_spec("petsc4py"))


def run_as_one(command: Callable[[], object], place: Launch, finished: tuple[int, ...]) -> NoReturn:
    """Run a command that exits, and exit with the first status that is not one of `finished`, or else with its own."""
    if not has_petsc():
        _refuse(place, "a run on several ranks needs mpi4py and petsc4py: install femgrass[mpi]")
    # PETSc would answer the signal with which the launcher ends a rank by calling on that launcher, and could hang.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    from mpi4py import MPI

    if MPI.COMM_WORLD.size != place.ranks:
        _refuse(place, "mpi4py was built for another MPI than the one that started this run")
    comm = MPI.COMM_WORLD.Dup()  # Nothing that is left unfinished on the solver's communicator can mix with this one.
    unheard = io.StringIO()
    with (
        redirect_stdout(io.StringIO() if comm.rank else sys.stdout),
        redirect_stderr(unheard if comm.rank else sys.stderr),
    ):
        status = _status_of(command)
    failed = status not in finished
    said = _last_words(unheard.getvalue(), comm.rank) if failed else ""
    if not _all_arrive(comm, _PATIENCE * (1 + comm.rank / comm.size) if failed else float("inf")):
        print(said, end="", file=sys.stderr, flush=True)
        time.sleep(0.2)  # For the launcher to pass that on.
        MPI.COMM_WORLD.Abort(status)
    status, said = next(filter(None, comm.allgather((status, said) if failed else None)), (status, ""))
    if not comm.rank:
        print(said, end="", file=sys.stderr, flush=True)
    sys.exit(status)


def _refuse(place: Launch, message: str) -> NoReturn:
    if place.rank:
        time.sleep(1)  # Some launchers end every rank as soon as one has gone, and the first must speak before that.
    raise InputError(message)


def _status_of(command: Callable[[], object]) -> int:
    try:
        command()
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def _last_words(text: str, rank: int) -> str:
    """What a silenced rank said of its failure. Its warnings are those that the first rank has shown."""
    return "".join(f"rank {rank}: {line}\n" for line in text.splitlines() if not line.startswith("warning: "))


def _all_arrive(comm: Any, seconds: float) -> bool:
    """Whether every rank gets here in time. One that waits for a message from this one never will."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True

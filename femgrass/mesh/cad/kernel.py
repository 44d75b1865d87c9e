"""Ask Gmsh, in a process of its own.

Gmsh has one global state, which may be the caller's; it prints, ignores Ctrl-C, and can crash on a damaged model.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from femgrass.base.errors import InputError

_WORKERS: dict[int, subprocess.Popen] = {}  # By the process that started it, as a fork must not share the pipes.
_LOCK = threading.Lock()


def ask(*request: Any) -> Any:
    """The answer of a function of `worker`, given by its name and arguments."""
    if find_spec("gmsh") is None:
        raise InputError('CAD files need Gmsh: pip install ".[cad]"')
    with _LOCK:
        worker = _WORKERS.get(os.getpid()) or _WORKERS.setdefault(os.getpid(), _started())
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(request, worker.stdin)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _stop()
            raise InputError(_why_it_ended()) from None
        except BaseException:
            _stop()
            raise
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def _started() -> subprocess.Popen:
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def _why_it_ended() -> str:
    trial = subprocess.run([sys.executable, "-P", "-c", "import gmsh"], capture_output=True, text=True)
    if trial.returncode and trial.stderr:
        return f"Gmsh cannot start; install the system library that it names: {trial.stderr.splitlines()[-1]}"
    return "Gmsh crashed on this model; try another size, or repair the model in its program"


@atexit.register
def _stop() -> None:
    if worker := _WORKERS.pop(os.getpid(), None):
        with suppress(OSError), worker:
            worker.kill()

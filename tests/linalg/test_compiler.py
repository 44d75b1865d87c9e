"""Solves without a compiler, and in the child of a fork."""

import os
import subprocess
import sys

import pytest

SOLVES = """
import warnings, numpy as np, femgrass as fg
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    problem = fg.Problem(fg.box([(0, np.pi), (0, np.pi / 2)], 70))
    for method in ("lobpcg", "diis"):
        assert np.allclose(problem.solve(3, method=method, tol=1e-4).eigenvalues, [5, 8, 13], rtol=1e-5)
    hydrogen = fg.Molecule("H H", [[0, 0, 0], [0, 0, 0.737]])
    assert abs(hydrogen.solve(accuracy=1e-3).energy + 1.1363) < 2e-3
print(*(warning.message for warning in caught), sep="\\n")
"""
OBSTACLES = {
    "llvmlite": "import sys; sys.modules['llvmlite'] = None",
    # Linux's PR_SET_MDWE, as systemd's MemoryDenyWriteExecute sets it.
    "executable memory": "import ctypes, sys\n"
    "if sys.platform != 'linux' or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0): sys.exit(77)",
}
FORK = """
import os, signal, threading, numpy as np, threadpoolctl, femgrass as fg
from {module} import {owner} as owner

def solve():
    assert np.allclose(fg.Problem(fg.box([(0, np.pi)] * 2, 50)).solve(1).eigenvalues, 2, rtol=1e-5)

def blas():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info()]

def pause(*arguments, function=owner.{function}):
    if not inside.is_set():
        inside.set()
        forked.wait(0.3)
    return function(*arguments)

fg.eigensolve
inside, forked, owner.{function}, before = threading.Event(), threading.Event(), pause, blas()
(other := threading.Thread(target=solve)).start()
assert inside.wait(60)
if not (child := os.fork()):
    signal.alarm(60)
    solve()
    os._exit(blas() != before)
forked.set()
other.join()
assert os.waitpid(child, 0)[1] == 0
"""


def python(program, **variables):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=os.environ | variables)
    if done.returncode == 77:
        pytest.skip("this system cannot forbid executable memory")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("obstacle", ["llvmlite", pytest.param("executable memory", marks=pytest.mark.slow)])
def test_without_a_compiler_there_is_one_warning(obstacle):
    (warning,) = python(OBSTACLES[obstacle] + SOLVES).splitlines()
    assert "compiled kernels cannot be used" in warning and obstacle in warning


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    "place", ["femgrass.linalg.kernels.jit.machine._stored", "femgrass.precondition.hierarchy.extreme_eigenvalues"]
)
def test_a_child_can_solve_whatever_another_thread_was_doing_at_the_fork(place):
    module, owner, function = place.rsplit(".", 2)
    python(FORK.format(module=module, owner=owner, function=function), OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")

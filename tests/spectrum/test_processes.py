"""Solves in odd places of a process's life, and at the ends of the range of numbers."""

import subprocess
import sys

import numpy as np
import pytest

import femgrass as fg


def test_a_thread_may_solve_after_the_main_thread_has_ended():
    program = """
import threading, femgrass as fg
problem = fg.Problem(fg.box([(0, 1), (0, 1)], 60))
problem.solve(1)
def solve():
    threading.main_thread().join()
    print(problem.solve(1).eigenvalues[0])
threading.Thread(target=solve).start()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert float(done.stdout) == pytest.approx(2 * np.pi**2, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize(("cells", "preconditioner"), [((20, 19), None), ((20, 19), "jacobi"), ((75, 70), None)])
def test_eigenvalues_of_any_size(grid, assert_modes, unit, cells, preconditioner):
    A, M, exact = grid(cells, [1, 0.77])
    assert_modes(fg.eigensolve(unit * A, M, 3, preconditioner=preconditioner), unit * A, M, unit * exact)


def test_eigenvalues_too_small_to_square_are_refused(rectangle):
    with pytest.raises(fg.InputError, match="choose other units"):
        fg.eigensolve(1e-140 * rectangle[0], rectangle[1], 3, preconditioner="jacobi")

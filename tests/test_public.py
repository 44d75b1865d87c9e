"""The package's names, as a new process sees them."""

import subprocess
import sys

import pytest

import femgrass as fg


def python(program, *arguments):
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_importing_the_package_alone_loads_no_library():
    assert python("import femgrass, sys; print('numpy' in sys.modules)") == "False\n"


def test_a_new_process_loads_any_kind_of_result(tmp_path):
    fg.Problem(fg.box([(0, 1)], 20)).solve(1).save(path := tmp_path / "modes.npz")
    assert (
        python("from femgrass import *; import sys; print(type(Result.load(sys.argv[1])).__name__)", path) == "Modes\n"
    )


def test_the_names_can_be_listed():
    assert {"eigensolve", "Problem", "__version__"} <= set(dir(fg))
    assert fg.__version__[0].isdecimal()
    with pytest.raises(AttributeError, match="no attribute 'eigs'"):
        fg.eigs  # noqa: B018

"""The cache of compiled kernels saves time, and can do no harm."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from femgrass.linalg.kernels.jit import machine, target
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.threads import Share


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(machine.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    return tmp_path / "femgrass" / "kernels"


def compiles(dtype=float):
    """Run a kernel as a new process would, and say whether it had to be compiled."""
    emitted = []

    @Kernel
    def square(code, Y, X):
        emitted.append(True)
        for row in code.range(code.first, code.last):
            for lanes in code.lanes(X.width):
                Y[row, lanes] = X[row, lanes] * X[row, lanes]

    X = np.arange(63, dtype=dtype).reshape(3, 21)
    square(Share(len(X), 0), Y := np.zeros_like(X), X)
    np.testing.assert_array_equal(Y, X**2)
    return bool(emitted)


def test_each_variant_is_compiled_once(folder):
    assert [compiles(dtype) for dtype in "ddff"] == [True, False, True, False]


@pytest.mark.parametrize("damage", [lambda code: b"", lambda code: code[:-50], lambda code: code[:99] + code[:98:-1]])
def test_a_damaged_file_is_replaced(folder, damage):
    compiles()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_file_that_others_could_have_written_is_not_run(folder, monkeypatch):
    compiles()
    next(folder.iterdir()).chmod(0o666)
    assert [compiles(), compiles()] == [True, False]
    monkeypatch.setattr(os, "geteuid", lambda own=os.geteuid: own() + 1)
    assert compiles()


def test_another_processor_or_release_gets_code_of_its_own(folder, monkeypatch):
    compiles()
    other = target.host()._replace(features=target.host().features.replace("+avx512", "-avx512") + ",")
    monkeypatch.setattr(target, "host", lambda: other)
    assert compiles()
    monkeypatch.setattr(machine, "_digest", lambda source: b"other source")
    assert compiles()


def test_kernels_run_where_nothing_can_be_stored(folder):
    folder.parent.write_text("a file in the folder's place")
    assert [compiles(), compiles()] == [True, True]


def test_kernels_run_for_a_user_without_a_home(monkeypatch, tmp_path):
    def homeless(name):
        raise RuntimeError("could not determine the home directory")

    monkeypatch.chdir(tmp_path)
    for answer in (homeless, lambda name: Path("~/.cache", name)):  # New and old releases of platformdirs.
        monkeypatch.setattr(machine.platformdirs, "user_cache_path", answer)
        assert [compiles(), compiles()] == [True, True]
    assert not list(tmp_path.iterdir())


def test_code_is_named_after_the_compiler_that_runs_not_a_later_upgrade(monkeypatch, tmp_path):
    (compiler := tmp_path / "machine.py").write_text("old")
    monkeypatch.setattr(machine, "__file__", str(compiler))
    for name, text in (("first", "a"), ("same", "a"), ("edited", "b")):
        (tmp_path / name).write_text(text)
    before = machine._digest(tmp_path / "first")
    compiler.write_text("new")
    assert machine._digest(tmp_path / "same") == before != machine._digest(tmp_path / "edited")

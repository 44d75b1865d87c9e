import io
import os
import threading

import pytest

import femgrass as fg
from femgrass.base.files import read_bytes, replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, devices and permissions")


def piped(path, content):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
    return path


@posix
def test_long_pipe_is_read_to_its_end(tmp_path):
    assert len(read_bytes(piped(tmp_path / "pipe", bytes(70_000_000)), 10**15)) == 70_000_000


@posix
def test_pipe_beyond_the_limit_is_refused_and_not_cut(tmp_path):
    assert read_bytes(piped(tmp_path / "fits", b"1234"), 4) == b"1234"
    with pytest.raises(fg.InputError, match="limit of 4 bytes"):
        read_bytes(piped(tmp_path / "longer", b"12345"), 4)


@posix
def test_endless_device_is_refused():
    with pytest.raises(fg.InputError, match="device"):
        read_bytes("/dev/zero", 10**6)


@posix
def test_replaced_file_stays_private(tmp_path):
    (path := tmp_path / "result").touch(0o600)
    with replacing(path) as scratch:
        scratch.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("path", [None, True, io.BytesIO(), "a\0.png"])
def test_what_is_no_path_is_bad_input(path):
    result = fg.eigensolve([[1.0]], k=1)
    for use in (result.save, fg.Result.load, fg.load_molecule):
        with pytest.raises(fg.InputError, match="path of a file"):
            use(path)

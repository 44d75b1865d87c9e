"""`--matrices`, on the second difference, whose eigenvalues are known."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from femgrass import InputError
from femgrass.linalg.files.read import read_matrix

A = np.array([[2.5, -1.25, 0], [-1.25, 2.5, -1.25], [0, -1.25, 2.5]])
TEXT = """%%MatrixMarket matrix coordinate real symmetric
% Stäbe
3 3 5
1 1 2.5
2 1 -1.25
2 2 2.5
3 2 -1.25
3 3 2.5
"""


def read(content):
    Path("matrix").write_bytes(content.encode() if isinstance(content, str) else content)
    return sp.csr_array(read_matrix("matrix")).toarray()


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def test_command_solves_with_and_without_m(answer):
    n = 20
    cosines = np.cos(np.pi * np.arange(1, 4) / (n + 1))
    scipy.io.mmwrite("A.mtx", sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)))
    sp.save_npz("M.npz", sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n)))
    assert answer("solve --matrices A.mtx -k 3")["eigenvalues"] == pytest.approx(2 - 2 * cosines)
    found = answer("solve -k 3 --matrices A.mtx M.npz --verify")
    assert found["eigenvalues"] == pytest.approx((1 - cosines) / (2 + cosines))
    assert (found["dofs"], found["verified"]) == (n, True)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        TEXT.encode("utf-16"),
        TEXT.upper().rstrip(),
        "\n" + TEXT.replace("\n", " \n\n  ").replace("2 ", "2\t") + "% end\n\x1a",
        TEXT.replace("2.5", "0.25D+01").replace("-", "−"),
        TEXT.replace("3 2 -", "3.0e0 2.0e0 -"),
        TEXT.replace("2 1 -", "1 2 -").replace("3 2 -", "2 3 -"),
        TEXT.replace("3 3 5", "3 3 6").replace("1 1 2.5", "1 1 2\n1 1 +.5"),
        TEXT.replace("ä", "a").replace("2.5\n", "+25d-01 % diagonal\n").replace("-1.25", "-.125E+1") + "\x1a",
        TEXT.replace("ä", "a").encode("utf-16-le"),
        TEXT.replace("2 1 -", "1 2 -").replace("3 3 5", "3 3 6") + "2 1 0\n",
        gzip.compress(TEXT.encode()),
        bz2.compress(TEXT.encode()),
        lzma.compress(TEXT.encode()),
        npz(stiffness=A),
    ],
    ids=range(17),
)
def test_file_as_people_save_it_gives_the_same_matrix(folder, content):
    assert (read(content) == A).all()


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "hermitian"])
def test_complex_files_of_scipy_are_read(folder, layout, symmetry):
    H = A + 1j * np.array([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]])
    scipy.io.mmwrite("H.mtx", layout(H), symmetry=symmetry)
    assert (read_matrix("H.mtx").toarray() == H).all()


def test_pattern_file_has_ones(folder):
    assert (read(re.sub(r" -?\d\.\d+", "", TEXT).replace("real", "pattern")) == (A != 0)).all()


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_sparse_format_of_scipy_is_read(folder, layout):
    sp.save_npz("A.npz", sp.coo_matrix(A).asformat(layout))
    assert (read_matrix("A.npz").toarray() == A).all()


SPARSE = {"format": "csr", "data": [1.0, 1.0], "indices": [0, 1], "indptr": [0, 1, 2], "shape": [2, 2]}
FAULTS = [
    (TEXT.replace("3 3 5", "3 3 1000000000000"), "announces 1,000,000,000,000 entries, but the file holds 5"),
    (TEXT.replace("3 3 5", "1000000000000 1000000000000 5"), "only 5 entries"),
    (TEXT.replace("3 3 5", "3 3 4"), "announces 4 entries"),
    (TEXT.partition("1 1")[0].rstrip(), "the file holds 0"),
    (TEXT.replace("3 3 5", "3 4 5"), "square"),
    (TEXT.replace("3 3 5", "3 3"), "rows, columns, entries"),
    (TEXT[:-5], "line 8 is '3 3'"),
    (TEXT.replace(".", ","), "decimals with a point"),
    (TEXT.replace("5\n", "5 0.5\n").replace("3 5 0.5", "3 5"), "calls for 3 finite numbers"),
    (TEXT.replace("2.5", "2.5-300"), "line 4 is '1 1 2.5-300'"),
    (TEXT.replace("2.5", "nan"), "finite numbers"),
    (TEXT.replace("1 1 2.5", "0 0 2.5"), "indices run from 1 to 3"),
    (TEXT.replace("3 2 -", "3 1.5 -"), "entry 4 has the index 1.5"),
    (TEXT.replace("3 2 -", "4294967299 2 -"), "entry 4 has the index 4294967299"),
    (TEXT.replace("3 3 5", "3 3 6") + "1 2 -1.25\n", "both triangles"),
    (TEXT.replace("symmetric", "general"), "only one triangle"),
    (TEXT.replace("symmetric", "skew-symmetric"), "skew-symmetric"),
    (TEXT.partition("3 3 5\n")[2], "it begins '1 1 2.5'"),
    ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", "the file holds 1"),
    (gzip.compress(TEXT.encode())[:-20], "damaged"),
    (gzip.compress(tarfile.TarInfo("A.mtx").tobuf()), "tar archive"),
    (npz(**SPARSE)[:-30], "damaged"),
    (npz(**SPARSE | {"indices": [0, 10**9]}), "sound matrix"),
    (npz(format="coo", data=[1.0], row=[0], col=[0], shape=[10**12] * 2), "only 1 entries"),
    (npz(A=A, M=A), "save_npz"),
    (npz(A=sp.csr_matrix(A)), "save_npz"),  # A pickle, which is never loaded.
]


@pytest.mark.parametrize(("content", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_false_or_ambiguous_file_is_refused(folder, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(content)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--potential x", "--potential needs a mesh"),
        ("--refine 0", "--refine needs a mesh"),
        ("--plot modes.png", "--save"),
        ("--save A.mtx", "overwrite the input"),
        ("disk.msh", "disk.msh: not a SciPy .npz or a Matrix Market file"),
        ("-k 4", "only 3 unknowns"),
    ],
)
def test_flags_that_matrices_cannot_meet_are_refused(refusal, flags, cause):
    Path("A.mtx").write_text(TEXT, encoding="utf-8")
    assert cause in refusal(f"solve --matrices A.mtx {flags}")

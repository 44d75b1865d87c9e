"""Matrices that are symmetric to their printed digits are solved, and no scaling hides a real asymmetry."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from click.testing import CliRunner

import femgrass as fg
from femgrass.cli import main
from femgrass.linalg.inputs import hermitian_matrix


def noisy(S, size):
    S = sp.csr_array(S, copy=True)
    S.data = S.data * (1 + size * np.random.default_rng(0).uniform(-1, 1, S.nnz))
    return S


def in_units(S, decades=12):
    D = sp.diags_array(10 ** np.random.default_rng(1).uniform(-decades, decades, S.shape[0]))
    return sp.csr_array(D @ S @ D)


@pytest.mark.parametrize("size", [5e-8, 4e-6])
@pytest.mark.parametrize("factor", [1, 1 + 0j])
def test_printed_digits_give_the_symmetric_parts_values_and_a_notice(rectangle, size, factor):
    A, M = (factor * noisy(S, size) for S in rectangle[:2])
    for array in (A.data, A.indices, M.data, M.indices):
        array.flags.writeable = False
    with pytest.warns(fg.FemgrassWarning, match="is symmetric only to") as caught:
        result = fg.eigensolve(A, M, 3)
    assert [message[0] for message in result.warnings] == ["A", "M"]
    assert {warning.filename for warning in caught} == {__file__}
    exact = scipy.linalg.eigvalsh((A + A.T).toarray(), (M + M.T).toarray())[:3]
    np.testing.assert_allclose(result.eigenvalues, exact, rtol=1e-10)


def test_a_file_with_both_triangles_rounded_to_six_digits(rectangle, tmp_path):
    A, M, exact = rectangle
    for name, S in (("A.mtx", A), ("M.mtx", M)):
        scipy.io.mmwrite(tmp_path / name, noisy(S, 1e-6), precision=6, symmetry="general")
    run = CliRunner().invoke(main, ["solve", "--matrices", *map(str, sorted(tmp_path.iterdir())), "-k", "3", "--json"])
    answer = json.loads(run.stdout)
    np.testing.assert_allclose(answer["eigenvalues"], exact[:3], rtol=1e-3)
    assert "A is symmetric only to" in answer["warnings"][0]


DISGUISES = {
    "none": lambda S: S,
    "units": in_units,
    "penalty": lambda S: S + sp.diags_array(1e30 * np.isin(np.arange(S.shape[0]), [2, 5, 22])),
    "zero diagonal": lambda S: S - sp.diags_array(S.diagonal()),
    "tiny diagonal": lambda S: S - sp.diags_array(S.diagonal() * (np.arange(S.shape[0]) % 2) * (1 - 2e-16)),
    "empty rows": lambda S: sp.block_diag([S, sp.csr_array((2, 2))]),
    "tiny": lambda S: 1e-100 * S,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("disguise", DISGUISES.values(), ids=DISGUISES)
def test_the_verdict_does_not_depend_on_the_scales(rectangle, disguise):
    A = rectangle[0]
    assert abs(hermitian_matrix("A", disguise(noisy(A, 1e-15))) - disguise(A)).max() <= 1e-14 * abs(disguise(A)).max()
    with pytest.warns(fg.FemgrassWarning, match="symmetric only to"):
        H = hermitian_matrix("A", disguise(noisy(A, 1e-7)))
    assert not (H - H.T).count_nonzero()
    with pytest.raises(fg.InputError, match=r"A is not symmetric.*linalg\.eigs or SLEPc"):
        hermitian_matrix("A", disguise(A + sp.coo_array(([1e-3], ([3], [4])), A.shape)))


def test_duplicates_are_summed_before_they_are_judged():
    A = sp.csr_array(([0.0, 3, -2, 1 + 1e-7, 2], [0, 1, 1, 0, 1], [0, 3, 5]))
    with pytest.warns(fg.FemgrassWarning):
        np.testing.assert_allclose(hermitian_matrix("A", A).toarray(), [[0, 1 + 5e-8], [1 + 5e-8, 2]], rtol=1e-14)
    assert A.nnz == 5


def test_a_complex_symmetric_matrix_is_refused(rectangle):
    with pytest.raises(fg.InputError, match="not symmetric"):
        fg.eigensolve(rectangle[0] + 1e-3j * sp.eye_array(342))

import meshio
import numpy as np
import pytest

from femgrass.report.text import with_prefix

WR90 = "maxwell --box 0:0.02286,0:0.01016 --cells 6,3 --degree 3"
CUTOFF = 299_792_458 / (2 * 0.02286)


def test_the_table_gives_frequencies_with_a_prefix(run, answer):
    assert "6.55714" in (table := run(f"{WR90} -k 2").stdout) and "GHz" in table
    np.testing.assert_allclose(answer(f"{WR90} -k 2 --permittivity 4")["frequencies"], [CUTOFF / 2, CUTOFF], rtol=1e-5)


@pytest.mark.parametrize(
    ("value", "text"), [(999.9999999, "1.0000000 kHz"), (1.934e14, "193.40000 THz"), (50, "50.000000 Hz"), (0, "0 Hz")]
)
def test_prefixes(value, text):
    assert with_prefix(value, "Hz") == text


@pytest.mark.parametrize(("conductor", "exact"), [("none", 2), ("left --conductor right", 1), ("left", 1.25)])
def test_magnetic_walls(answer, conductor, exact):
    result = answer(f"maxwell --box 0:pi,0:pi --cells 6 -k 1 --conductor {conductor}")
    assert result["eigenvalues"] == [pytest.approx(exact, rel=1e-3)]


def test_guided_modes_and_their_files(run, answer, folder):
    line = f"{WR90} -k 2 --wavelength 0.03"
    result, index = answer(f"{line} --output fields.vtu --plot H.png --field H"), np.sqrt(1 - (0.03 / 0.04572) ** 2)
    assert result["effective_indices"] == [pytest.approx(index, rel=1e-6)]
    assert result["group_indices"] == [pytest.approx(1 / index, rel=1e-5)]
    assert result["frequencies"] == [pytest.approx(299_792_458 / 0.03)]
    assert result["warnings"] == ["only 1 of the 2 modes asked for propagate at this wavelength"]
    assert {"mode_1_real", "mode_1_H_imag"} < set(meshio.read("fields.vtu").point_data) and (folder / "H.png").exists()
    assert f"{index:.5f}" in (table := run(line).stdout) and "100.0%" in table


def test_no_guided_mode_is_an_answer_too(run, answer):
    assert answer(f"{WR90} --wavelength 0.05")["effective_indices"] == []
    outcome = run(f"{WR90} --wavelength 0.05")
    assert outcome.exit_code == 0 and "only 0 of the 6" in outcome.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--permittivity 12+0.1j", "losses are not supported"),
        ("--permeability -1", "losses are not supported"),
        ("--no-simplices", "triangles or tetrahedra"),
        ("--wavelength red", "--wavelength"),
        ("--wavelength 0.03 --target 1e9", "target is not available"),
        ("--wavelength 0.03 --accuracy 1e-3", "accuracy"),
    ],
)
def test_bad_input(refusal, flags, message):
    assert message in refusal(f"{WR90} {flags}")


def test_a_target_is_in_hertz(answer):
    result = answer(f"{WR90} -k 1 --target 13e9")
    assert result["frequencies"] == [pytest.approx(2 * CUTOFF, rel=1e-4)] and result["indices"] == [1]


def test_several_ranks_are_refused_before_mpi_is_needed(refusal, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "0")
    assert "not available on several ranks" in refusal(WR90)

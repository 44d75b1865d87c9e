"""`--target`, `--interval` and `--highest`, which all commands that find modes share."""

import numpy as np
import pytest
import scipy.sparse as sp

STRING = "solve --box=0:pi --cells 8 --degree 8"
ROD = "elasticity --box=0:1,0:0.01 --cells 20,1 --plane stress --young 1e4 --poisson 0 --density 1 --sliding top,bottom"
CAVITY = "maxwell --box=0:1,0:0.4 --cells 6,3 --degree 3"
C = 299_792_458


@pytest.mark.parametrize(
    ("flags", "exact", "indices"),
    [
        ("--target 5^2 -k 2", [16, 25], [3, 4]),
        ("--interval 3:17", [4, 9, 16], [1, 2, 3]),
        ("--interval :5", [1, 4], [0, 1]),
        ("--interval -9:-1", [], []),
    ],
)
def test_a_string(answer, flags, exact, indices):
    found = answer(f"{STRING} {flags}")
    assert found["eigenvalues"] == pytest.approx(exact) and found["indices"] == indices


def test_the_highest_of_a_matrix_and_their_places(run, answer):
    sp.save_npz("A.npz", sp.diags_array(np.arange(1.0, 21)))
    assert answer("solve --matrices A.npz --highest -k 2")["eigenvalues"] == pytest.approx([19, 20])
    table = run("solve --matrices A.npz --highest -k 2").stdout.splitlines()
    assert "place in spectrum" in table[2] and table[5].split()[::2] == ["2", "20"]


@pytest.mark.parametrize(
    ("line", "hertz"),
    [
        (f"{ROD} --interval 60:160", [100, 150]),
        (f"{ROD} --target 140 -k 1", [150]),
        (f"{CAVITY} --interval 1e8:3.2e8", [C / 2, C]),
    ],
)
def test_equations_with_frequencies_are_asked_in_hertz(answer, line, hertz):
    assert answer(line)["frequencies"] == pytest.approx(hertz, rel=1e-3)


@pytest.mark.parametrize("line", [f"{STRING} --interval 5:6", f"{ROD} --interval 5:6", f"{CAVITY} --interval 5e6:6e6"])
def test_an_empty_interval_is_an_answer(run, folder, line):
    outcome = run(f"{line} --plot m.png --output m.vtu --save m.npz")
    assert outcome.exit_code == 0 and "no modes" in outcome.stdout and "nothing was written" in outcome.stderr
    assert [path.name for path in folder.glob("m.*")] == ["m.npz"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--target 1 --highest", "--target and --highest are different questions"),
        ("--interval 5", "--interval: give LOW:HIGH"),
        ("--interval 9:5", "--interval: give LOW:HIGH"),
        ("--target x", "--target: "),
    ],
)
def test_bad_questions_are_refused(refusal, flags, cause):
    assert cause in refusal(f"{STRING} {flags}")


def test_steklov(answer):
    assert answer("solve disk.msh --steklov all -k 3")["eigenvalues"] == pytest.approx([0, 1, 1], abs=1e-5)

"""`femgrass elasticity` and `femgrass plate`."""

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

BEAM = "elasticity --box=0:1000,0:100,0:50 --cells 12,2,1 --no-simplices --material steel --fixed left"
PANEL = "plate --box=0:1,0:1 --cells 4 --no-simplices --young 10.92 --poisson 0.3 --density 1 --thickness 1"


def test_the_table_of_a_cantilever_in_millimetres(run):
    lines = run(f"{BEAM} --length-unit mm -k 3").stdout.splitlines()
    assert lines[1] == "size 1000 × 100 × 50 mm, mass 39.25 kg, centroid (500, 50, 25)"
    assert lines[2] == "steel: E = 2.1e+11 Pa, ν = 0.3, ρ = 7850 kg/m³"
    rows = [line.replace("(", " ").replace(")", " ").split() for line in lines if line.lstrip()[:2] == "3 "]
    assert float(rows[0][1]) == pytest.approx(259.4, rel=2e-2)
    # Along z, Euler and Bernoulli's second mode has 18.8% of the mass, after 61.3% in the first.
    assert [float(share) for share in rows[0][6:8]] == pytest.approx([18.8, 80.1], abs=0.5)
    assert abs(float(rows[1][3])) == pytest.approx(np.sqrt(0.188 * 39.25), rel=2e-2)


def test_a_mesh_that_may_be_in_millimetres_gets_a_hint(run):
    text = run(f"{BEAM} -k 1").stdout
    assert "size 1000 × 100 × 50 m, mass 3.925e+10 kg" in text and "add --length-unit mm" in text


def test_the_json_and_the_files_of_the_bracket(answer, folder):
    found = answer("elasticity bracket.msh --material aluminium --degree 1 -k 7 --output modes.vtu --plot modes.png")
    assert found["frequencies"][:6] == [0] * 6 and found["frequencies"][6] > 0
    assert found["size"] == pytest.approx([0.054, 0.048, 0.072])
    # A foot, a square lug and half a 24-gon, less a 16-gon.
    area = 48 * 48 + 48 * 48 + 6 * 24**2 * np.sin(np.pi / 12) - 8 * 10**2 * np.sin(np.pi / 8)
    assert found["mass"] == pytest.approx(2700 * 6e-9 * area, rel=1e-4)
    assert found["cumulative_effective_masses"][-1] == pytest.approx(found["total_masses"])
    assert meshio.read(folder / "modes.vtu").point_data["stress_7"].shape[1] == 6
    assert imread(folder / "modes.png").std() > 0.1


@pytest.mark.slow
def test_a_plate_and_its_picture(answer, folder):
    found = answer(f"{PANEL} --supported all -k 1 --plot mode.png --output mode.vtu")
    assert found["frequencies"] == pytest.approx([np.pi], rel=1e-5)
    assert not meshio.read(folder / "mode.vtu").point_data["mode_1"][:, :2].any()


def test_single_axes_can_be_held(answer):
    """These are planes of symmetry."""
    cube = "elasticity --box=0:1,0:2,0:3 --cells 1 --material steel -k 3 --fixed top"
    held = answer(f"{cube} --fixed left=x,front=z")["frequencies"]
    assert held == pytest.approx(answer(f"{cube} --sliding left,front")["frequencies"])


@pytest.mark.parametrize("stress", ["-1,0", "-1,0,0", "[[-1, 0], [0, 0]]"])
def test_buckling_of_a_plate(stress, answer):
    assert answer(f"{PANEL} --supported all -k 1", f"--stress={stress}")["eigenvalues"] == pytest.approx(
        [4 * np.pi**2], 1e-4
    )


def test_buckling_of_a_column(run):
    lines = run(f"{BEAM} --length-unit mm -k 1 --load right=-1e6,0,0").stdout.splitlines()
    heading = next(number for number, line in enumerate(lines) if "load factor" in line)
    assert float(lines[heading + 2].split()[1]) == pytest.approx(np.pi**2 * 210e3 * 0.05**2 / 48, rel=2e-2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("elasticity bracket.msh", "the material lacks young, poisson, density"),
        ("elasticity bracket.msh --material steel --poisson 0.5", "Poisson's ratio"),
        ("elasticity disk.msh --material steel", "needs a plane"),
        (f"{BEAM} --load 0,0,-1", "--load takes a boundary and a traction"),
        (f"{BEAM} --load right=1,0,0", "causes no buckling"),
        ("plate disk.msh --material steel", "needs a thickness"),
        (f"{PANEL} --supported all --stress=-1", "--stress takes XX,YY"),
    ],
)
def test_bad_input(line, message, refusal):
    assert message in refusal(line)

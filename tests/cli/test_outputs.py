"""The files that `femgrass solve` writes, and those it must leave alone."""

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import femgrass as fg


@pytest.mark.parametrize("name", ["modes.vtu", "modes.xdmf"])
def test_paraview_file_holds_the_modes(answer, name):
    answer(f"solve --box=0:pi,0:pi --cells 8 -k 1 --output {name}")
    written = meshio.read(name)
    x, y, _ = written.points.T
    assert abs(written.point_data["mode_1"]) == pytest.approx(2 / np.pi * np.sin(x) * np.sin(y), abs=2e-3)


def test_saved_result_loads_and_the_picture_opens(answer):
    found = answer("solve --box=0:pi -k 1 --save result --plot Modes.PNG")
    result = fg.Result.load("result")
    assert result.eigenvalues.tolist() == found["eigenvalues"]
    assert abs(result.evaluate([np.pi / 2])).item() == pytest.approx(np.sqrt(2 / np.pi))
    assert imread("Modes.PNG").std() > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output nowhere/modes.vtu", "cannot write nowhere/modes.vtu"),
        ("--plot nowhere/modes.png", "cannot write nowhere/modes.png"),
        ("--save nowhere/result", "cannot write nowhere/result"),
        ("--checkpoint nowhere/run", "there is no folder nowhere"),
        ("--save .", "folder"),
        ("--save results/", "name of a file"),
        ("--save --json", "name of a file"),
        ("--plot a.png --plot a.pdf", "only once"),
        ("--output modes.txt", ".vtu"),
        ("--plot modes.txt", ".png"),
        ("--save ./disk.msh", "overwrite the input"),
        ("--checkpoint disk.msh", "overwrite the input"),
        ("--save link", "overwrite the input"),
        ("--save a.png --plot ./a.png", "both write"),
        ("--save a.h5 --output a.xdmf", "both write"),
    ],
)
def test_outputs_are_checked_before_the_mesh_is_read(refusal, folder, flags, cause):
    (folder / "disk.msh").write_text("Reading this would fail.")
    (folder / "link").symlink_to("disk.msh")
    assert cause in refusal(f"solve disk.msh {flags}")


def test_data_file_behind_an_xdmf_mesh_counts_as_input(answer, refusal, folder):
    answer("solve --box=0:1,0:1 --cells 2 -k 1 --output first.xdmf")
    (folder / "first.xdmf").rename("renamed.xdmf")
    assert "overwrite the input first.h5" in refusal("solve renamed.xdmf --output first.xdmf")


def test_checkpoint_never_replaces_another_file(refusal, folder):
    (folder / "notes.txt").write_text("a week's work")
    assert "not a femgrass result" in refusal("solve --box=0:1 --checkpoint notes.txt")
    assert (folder / "notes.txt").read_text() == "a week's work"


def test_failed_write_still_prints_the_eigenvalues(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    outcome = run("solve --box=0:pi -k 1 --save result")
    assert outcome.exit_code == 2
    assert "1.00000000" in outcome.stdout
    assert "No space left" in outcome.stderr

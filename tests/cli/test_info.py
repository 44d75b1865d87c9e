from pathlib import Path

import pytest


def test_json_describes_the_l_shape(answer):
    found = answer("info lshape.msh")
    assert (found["dimension"], found["components"], found["names"]) == (2, 1, ["domain", "notch", "outer"])
    assert found["measure"] == pytest.approx(3)
    assert found["extent"] == [[-1, 1], [-1, 1]]
    assert found["cells"] == 2 * found["vertices"] - found["boundary_facets"] - 2  # Euler's formula
    assert found["parts"]["outer"]["facets"] + found["parts"]["notch"]["facets"] == found["boundary_facets"]


def test_notices_are_shown_once_and_are_in_the_json(run, answer):
    (notice,) = answer("info slit.msh")["warnings"]
    assert run("info slit.msh").output.count(notice) == 1


def test_table_lists_fields(run, answer):
    answer("solve --box=0:1,0:1,0:2 --cells 2 -k 1 --output modes.vtu")
    rows = [line.split() for line in run("info modes.vtu").stdout.splitlines()]
    assert ["volume", "2"] in rows
    assert ["mode_1", "vertices", "1"] in rows


def test_names_are_neither_markup_nor_control_codes_and_can_be_typed(run, answer):
    name = "[/red] a=b, ü"
    text = Path("lshape.msh").read_text().replace("notch", name).replace("outer", "\x1b[2J")
    Path("odd.msh").write_text(text, encoding="utf-8")
    table = run("info odd.msh").stdout
    assert name in table
    assert r"\x1b[2J" in table
    flags = "-k 1 --degree 1 --robin"
    expected = answer(f"solve lshape.msh {flags} notch=2")["eigenvalues"]
    assert answer(f"solve odd.msh {flags}", f"{name}=2")["eigenvalues"] == pytest.approx(expected)


def test_missing_file_and_unknown_command_are_refused(refusal):
    assert "cannot read missing.msh" in refusal("info missing.msh")
    assert "describe" in refusal("describe disk.msh")

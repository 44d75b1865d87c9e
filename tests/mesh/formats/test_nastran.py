import numpy as np
import pytest

from femgrass.base.errors import InputError

CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]
GRIDS = "".join(f"GRID,{n},,{x}.,{y}.,{z}.\n" for n, (x, y, z) in enumerate(CUBE, 1))
SQUARE = "GRID,1\nGRID,2,,1.\nGRID,3,,1.,1.\nGRID,4,,,1.\nCQUAD4,1,{},1,2,3,4\n"


def small(*fields):
    return "".join(f"{field:<8}" for field in fields) + "\n"


def large(first, *fields):
    return f"{first:<8}" + "".join(f"{field:>16}" for field in fields) + "\n"


@pytest.mark.parametrize(
    "card",
    [
        small("CHEXA", 1, 5, 1, 2, 3, 4, 5, 6, "+A") + small("+A", 7, 8),
        small("CHEXA", 1, 5, 1, 2, 3, 4, 5, 6) + "$ A comment, between\n" + small("", 7, 8),
        small("CHEXA", 1, 5, 1, 2, 3, 4, 5, 6, "+A")
        + small("MAT1", 1, *[""] * 7, "+B")
        + "+A      7       8\n+B      1.\n",
        large("CHEXA*", 1, 5, 1, 2) + large("*", 3, 4, 5, 6) + large("*", 7, 8),
        large("CHEXA  *", 1, 5, 1, 2) + large("*", 3, 4, 5, 6) + small("+", 7, 8),
        "chexa\t1\t5\t1\t2\t3\t4\t5\t6\n\t7\t8\n",
        "CHEXA ,  1,  5, 1, 2, 3, 4, 5, 6,+1\n+1, 7, 8,\n",
        "CHEXA,1,5,1,2,3,4,5,6,\n,7,8\n",
        "CHEXA,1,5,1,2,3,4,5,6,7,8\n",
        "CHEXA,1,5,1,2,3,\n4,5,6,7,8\n",
        "CHEXA*,1,5,1,2,*\n*,3,4,5,6\n*,7,8\n",
        "CHEXA 1 5 1 2 3 4 5 6 7 8\n",
        "CHEXA,5,,1,2,3,4,5,6,7,8\n",
    ],
    ids=range(13),
)
def test_every_way_to_write_a_card_gives_the_same_cell(read, card):
    mesh = read("a.dat", f"SOL 103\nCEND\nSET 1 = 1,\n2\nBEGIN BULK\n{card}{GRIDS}")
    assert (mesh.kind, mesh.measure, mesh.names, mesh.notices) == ("hexahedron", pytest.approx(2), ["5"], ())


@pytest.mark.parametrize("number", ["2.5", ".25+1", "25.-1", "2.5D0", "+.025E+2", "250.-02"])
def test_numbers_need_no_e_and_may_touch(read, number):
    deck = small("GRID", 1) + small("GRID", 2, "", number, "1.000000", "-2.00000") + "CONROD,1,1,2,9,1.\nENDDATA\n"
    assert read("a.bdf", deck).points[1].tolist() == [2.5, 1, -2]


@pytest.mark.parametrize(
    ("cards", "place"),
    [
        ("CORD2R,5,,1.,2.,3.,2.,2.,3.\n,1.,5.,3.\nGRID,1,5,1.,2.,4.", (5, 3, 5)),
        ("CORD2C,5,,,,1.,,,2.\n,1.\nGRID,1,5,2.,90.,1.", (0, 2, 2)),
        ("CORD2S,5,,,,,,,1.\n,1.\nGRDSET,,5\nGRID,1,,2.,30.,90.", (0, 1, 3**0.5)),
        ("GRID,1,6,1.\nCORD2R,6,5,2.,90.,0.,2.,90.,1.\n,3.,90.,0.\nCORD2C,5,,,,,,,1.\n,1.", (0, 3, 0)),
        ("CORD1R,4,7,9,8,5,7,8,9\nGRID,7,,1.\nGRID,8,,1.,1.\nGRID,9,,1.,,1.\nGRID,1,5,1.,2.,4.", (3, 4, 1)),
    ],
    ids=["rectangular", "cylindrical", "spherical by default", "nested", "by grid points"],
)
def test_grid_points_lie_where_their_system_puts_them(read, cards, place):
    assert np.allclose(read("a.bdf", f"GRID,2,0,9.,9.,9.\n{cards}\nCROD,1,1,1,2\nENDDATA").points, [(9, 9, 9), place])


def test_any_node_on_an_edge_may_be_left_out(read):
    """A parabola of height 0.3 over a side of length 1 adds 0.2."""
    deck = SQUARE.format(1).replace("CQUAD4", "CQUAD8").rstrip() + ",,5\nGRID,5,,1.3,.5\nENDDATA\n"
    assert read("a.bdf", deck).measure == pytest.approx(1.2)


def test_cards_may_be_replicated(read):
    grids = "GRID,1,,0.,0.\n=,*1,=,*(.5),==\n=3\nGRID,11,,0.,1.\n=,*(1),,*.5,=\n=(3)\n"
    mesh = read("a.bdf", grids + "CQUAD4,1,7,1,2,12,11\n=,*1,=,*1,*1,*1,*1\n=2\nENDDATA\n")
    assert (len(mesh.part("7").cells), mesh.measure) == (4, pytest.approx(2))


def test_an_old_card_holds_two_rods(read):
    assert read("a.bdf", f"BEGIN BULK DATA\n{GRIDS}CROD,1,1,1,2,2,1,2,3\nENDDATA\n").measure == 3


def test_springs_are_no_beams(read):
    mesh = read("a.bdf", GRIDS + "CBAR,1,1,1,2,0.,0.,1.\nCELAS1,2,1,2,1,3,1\nCBUSH,3,1,3,4\nCGAP,4,1,4,5\nENDDATA\n")
    assert mesh.measure == 2
    assert "1 CELAS1, 1 CBUSH, 1 CGAP" in mesh.notices[0]


def test_superelements_are_all_read_placed_and_joined(read):
    main = SQUARE.format(1) + "POINT,8,,2.\nGRID,9,,1.,2.\nSELOC,2,1,2,4,2,8,3\nSELOC,3,1,2,4,3,9,4\n"
    mesh = read(
        "a.bdf", f"BEGIN BULK\n{main}BEGIN SUPER=2\n{SQUARE.format(2)}begin bulk super = 3\n{SQUARE.format(3)}ENDDATA"
    )
    assert (mesh.measure, len(mesh.points), mesh.components) == (pytest.approx(3), 8, 1)
    centres = [mesh.points[mesh.cells[mesh.part(name).cells[0]]].mean(axis=0) for name in "123"]
    assert np.allclose(centres, [(0.5, 0.5), (1.5, 0.5), (0.5, 1.5)])


def test_a_second_begin_bulk_loses_nothing(read):
    assert read("a.bdf", f"BEGIN BULK\n{GRIDS}CQUAD4,1,1,1,2,3,4\nBEGIN BULK\nCQUAD4,2,1,1,2,6,5\n").measure == 4


def test_included_files_may_be_nested_and_named_as_on_windows(read, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/Mesh.inc").write_text("INCLUDE grids.inc\nCQUAD4,1,1,1,2,3,4", "utf-16")
    (tmp_path / "parts/grids.inc").write_text(GRIDS)
    deck = "INCLUDE 'alter.v2001'\nCEND\nBEGIN BULK\n$INCLUDE x\ninclude 'parts\\\n   MESH.INC'\nENDDATA\nINCLUDE x"
    assert read("a.bdf", deck).measure == 2


@pytest.mark.parametrize(
    ("times", "last", "cause"), [(1, 0, "includes itself"), (1, 99, "16 deep"), (9, None, "files")]
)
def test_includes_that_never_end_are_refused(read, tmp_path, monkeypatch, times, last, cause):
    monkeypatch.setattr("femgrass.mesh.formats.decks.include.MOST_FILES", 100)
    length = 20 if last else 10
    for level in range(length):
        (tmp_path / f"{level}").write_text(f"INCLUDE '{level + 1}'\n" * times)
    (tmp_path / f"{length}").write_text("" if last is None else f"INCLUDE '{last}'\n")
    with pytest.raises(InputError, match=cause):
        read("a.bdf", "BEGIN BULK\nINCLUDE '0'\n")


@pytest.mark.parametrize("line", ["secret:x:0", "GRID,1,,secret", "CTRIA3,1,1,secret", "CORD2R,secret", "=,*secret"])
def test_an_included_file_is_never_quoted(read, tmp_path, line):
    (tmp_path / "private").write_text(line)
    with pytest.raises(InputError) as refusal:
        read("a.bdf", f"BEGIN BULK\n{GRIDS}INCLUDE 'private'\n")
    assert "secret" not in str(refusal.value).lower()


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("CTRIA3,7,1,1,2", "CTRIA3 card 7 lacks"),
        ("CTRIA3,7,1,1,2,9", "grid point 9 is used but never defined"),
        ("GRID,1,,5.\nCROD,1,1,1,2", "1 is defined twice"),
        ("GRID,9,5\nCORD2R,5,5,,,,,,1.\n,1.\nCROD,1,1,1,2", "through itself"),
        ("GRID,9,5\nCORD2R,5,,,,,,,1.\n,,,2.\nCROD,1,1,1,2", "on one line"),
        ("CWEDGE,1,1,1,2,3,5,6,7", "CWEDGE cards are not supported"),
        ("SEBULK,2,MIRROR,1\nCROD,1,1,1,2", "repeat or mirror"),
        ("BEGIN MODULE=2\nCROD,1,1,1,2", "only superelements"),
        ("CELAS2,1,1.,1,1,2,1", "no solid, shell or beam"),
    ],
    ids=range(9),
)
def test_decks_that_cannot_be_read_right_are_refused(read, cards, cause):
    with pytest.raises(InputError, match=cause):
        read("a.bdf", f"BEGIN BULK\n{GRIDS}{cards}\nENDDATA\n")

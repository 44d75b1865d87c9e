"""XYZ and CP2K files as people save them."""

from dataclasses import replace

import numpy as np
import pytest

import femgrass as fg
from femgrass.molecules.atoms.elements import BOHR, SYMBOLS
from femgrass.molecules.files.cp2k import load_pseudopotentials
from femgrass.molecules.xc.functionals import MODELS

ATOMS = "O 0.0 0.0 0.125\nH 0.0 0.75 -0.5\nH 0.0 -0.75 -0.5\n"
CLEAN = "3\nwater\n" + ATOMS
POSITIONS = np.array([[0, 0, 0.125], [0, 0.75, -0.5], [0, -0.75, -0.5]])


def rows(pattern):
    atoms = zip("OHH", (8, 1, 1), POSITIONS, strict=True)
    return "".join(pattern.format(*x, s=s, Z=Z, n=n) + "\n" for n, (s, Z, x) in enumerate(atoms, 1))


SAME = {
    "utf-16 and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("water", "Molécule, Å").encode("cp1252"),
    "empty comment": "3\n\n" + ATOMS,
    "no comment": "3\n" + ATOMS,
    "numeric comment": "3\n-76.4\n" + ATOMS,
    "whole number as comment": "3\n962\n" + ATOMS,
    "comment like a row": "3\nstep 1 2 3\n" + ATOMS,
    "comment that is an atom": "3\nH 1 2 3\n" + ATOMS,
    "comment that starts like an atom": "3\nH2O 0 0 0\n" + ATOMS,
    "comment with a hash": "3\n# water\n" + ATOMS,
    "no header": ATOMS,
    "title only": "water\n" + ATOMS,
    "blank lines": "\n\n" + CLEAN.replace("\nH", "\n\nH") + "\n\n",
    "notes after": CLEAN + "1642.1 3771.2 3880.5\nO\n",
    "no last newline": CLEAN.strip(),
    "tabs and hard spaces": CLEAN.replace(" 0.0 ", "\t0.0\u00a0"),
    "commas": "3,,,\nwater,,,\n" + ATOMS.replace(" ", ","),
    "commas and blanks": CLEAN.replace(" ", ", "),
    "decimal commas": CLEAN.replace(".", ","),
    "spreadsheet": "3;;;\nwater;;;\n" + ATOMS.replace(" ", ";").replace(".", ","),
    "typeset minus": CLEAN.replace("-", "−"),
    "lower case": CLEAN.lower(),
    "labels": "3\n\n" + rows("{s}{n} {} {} {}"),
    "atomic numbers": "3\n\n" + rows("{Z} {} {} {}"),
    "Fortran": "3\n\n" + rows("{s} {}D+00 {}d0 {}E0"),
    "further columns": "3\n\n" + rows("{s} {} {} {} -0.3 1 2"),
    "Tinker": "3 water\n" + rows("{n} {s} {} {} {} 7 2"),
    "GAMESS": "3\n\n" + rows("{s} {Z}.0 {} {} {}"),
    "extended": '3\nProperties=species:S:1:forces:R:3:pos:R:3 pbc="F F F"\n' + rows("{s} 9 9 9 {} {} {}"),
    "energy in atomic units": "3\nE = -76.4, energy unit: a.u.\n" + ATOMS,
    "gold in the title": "3 Au surface\n\n" + ATOMS,
    "partial charge": "3\nwith an oxygen of charge -0.8\n" + ATOMS,
    "energy in bohr units": "3\nunits=angstrom, forces in hartree/bohr\n" + ATOMS,
}


def load(tmp_path, content, **keywords):
    (tmp_path / "m.xyz").write_bytes(content if isinstance(content, bytes) else content.encode())
    return fg.load_molecule(tmp_path / "m.xyz", **keywords)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_variants_read_like_the_clean_file(tmp_path, name):
    molecule = load(tmp_path, SAME[name])
    assert (molecule.symbols, molecule.charge) == (("O", "H", "H"), 0)
    np.testing.assert_allclose(molecule.positions * BOHR, POSITIONS)


@pytest.mark.parametrize(
    "header", ["3 bohr\n", "3 atomic\nfree", "3\nunits=Bohr", "3\nwater, bohr", "3\nwater in bohr"]
)
def test_a_declared_unit_is_used_unless_one_is_given(tmp_path, header):
    np.testing.assert_allclose(load(tmp_path, f"{header}\n{ATOMS}").positions, POSITIONS)
    np.testing.assert_allclose(load(tmp_path, f"{header}\n{ATOMS}", unit="angstrom").positions * BOHR, POSITIONS)


@pytest.mark.parametrize("comment", ["charge=-2", "Charge: -2.0 mult=1", "-2 1", "total charge = −2", "of charge -2."])
def test_a_declared_charge_is_used_unless_one_is_given(tmp_path, comment):
    assert load(tmp_path, f"3\n{comment}\n{ATOMS}").charge == -2
    assert load(tmp_path, f"3\n{comment}\n{ATOMS}", charge=0).charge == 0


def extended(column, *values):
    atoms = "".join(f"{line} {value}\n" for line, value in zip(ATOMS.splitlines(), values, strict=True))
    return f'3\nProperties=species:S:1:pos:R:3:{column} pbc="F F F"\n{atoms}'


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "charge", "multiplicity"),
    [
        *((CLEAN.replace("water", text), 0, 3) for text in ("mult=3", "charge 0, multiplicity 3", "0 3", "spin=3")),
        (CLEAN.replace("water", "charge=0 spin=2"), 0, 3),
        (CLEAN.replace("water", "charge=1"), 1, 2),
        (extended("initial_charges:R:1", 1, 0, 0), 1, 2),
        (extended("initial_charges:R:1", -0.834, 0.417, 0.417), 0, 1),
        (extended("initial_magmoms:R:1", -2, 0, 0), 0, 3),
        (extended("initial_magmoms:R:3", "0 0.6 0.8", "0 0.6 0.8", "0 0 0"), 0, 3),
        (extended("initial_magmoms:R:1:initial_charges:R:1", "1 1", "1 0", "1 0"), 1, 4),
    ],
)
def test_charge_and_spin_come_from_the_comment_or_the_columns(tmp_path, content, charge, multiplicity):
    molecule = load(tmp_path, content)
    assert (molecule.charge, molecule.multiplicity) == (charge, multiplicity)
    molecule = load(tmp_path, content, charge=2, multiplicity=5)
    assert (molecule.charge, molecule.multiplicity) == (2, 5)


def test_a_multiplicity_goes_with_the_charge_that_it_was_declared_for(tmp_path):
    assert load(tmp_path, CLEAN.replace("water", "0 1"), charge=1).multiplicity == 2


def test_a_doublet_with_an_odd_count_is_read(tmp_path):
    assert load(tmp_path, "2\n1 2\nH 0 0 0\nH 0 0 1\n").charge == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n\nHe 0 0 0\n" + CLEAN, "2 frames"),
        ('3\nLattice="9 0 0 0 9 0 0 0 9"\n' + ATOMS, "periodic"),
        (extended("initial_magmoms:R:1", 1, 0, 0), "sum to 1, which 10 electrons cannot have; multiplicity 1"),
        (extended("initial_charges:R:1", 1, 0, 0).replace("pbc", "charge=0 pbc"), "comment's charge of 0"),
        ("3\nr = 1.8 bohr\n" + ATOMS, "read as ångström"),
    ],
)
def test_doubtful_files_warn(tmp_path, content, message):
    with pytest.warns(fg.FemgrassWarning, match=message):
        np.testing.assert_allclose(load(tmp_path, content).positions * BOHR, POSITIONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4\nwater\n" + ATOMS, "announces 4 atoms, but only 3"),
        ("2\nwater\n" + ATOMS, "line 5 holds an atom beyond"),
        ("2\n\n" + ATOMS, "line 5 holds an atom beyond"),
        ("2\nwater\n" + ATOMS[:-1] + " 0.1", "line 5 holds an atom beyond"),
        ("1000000000000\n\n" + ATOMS, "the limits are"),
        (CLEAN.replace("O", "Q"), "line 3: unknown element 'Q'"),
        ("3\n\n" + ATOMS.replace("O", "Q"), "line 3: unknown element 'Q'"),
        (ATOMS.replace("O", "Q"), "line 1: unknown element 'Q'"),
        (CLEAN.replace("0.125", "nan"), "line 3: expected an element and three finite numbers"),
        (CLEAN[:-6], "line 5: expected"),
        (extended("initial_charges:R:1", 0.5, 0, 0), "initial_charges sum to 0.5"),
        (extended("initial_charges:R:1", 1, 0, ""), "line 5: expected a finite number in the column initial_charges"),
        (extended("initial_magmoms:R:1", "nan", 0, 0), "line 3: expected a finite number"),
        (CLEAN.replace("water", "cation, mult=2"), "multiplicity 2"),
        (CLEAN.replace("water", "units=pm"), "the unit pm"),
        ("3\n\n" + rows("{s} 0 {} {} {}"), "second column"),
        ("just words\n", "found no atoms"),
        (bytes(range(256)), "m.xyz"),
    ],
)
def test_broken_files_are_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(fg.InputError, match=message):
        load(tmp_path, content)


SILICON = """# Hartwigsen, Goedecker and Hutter
Si GTH-PADE-q4 GTH-PADE
    2    2
     0.44000000    1    -7.33610297
    2
     0.42273813    2     5.90692831    -1.26189397
                                        3.25819622
     0.48427842    1     2.72701346
"""
BROMINE = """Br GTH-PADE-q7
2 5
0.5 0
3
0.42820734 3 5.39883713 -0.70499608 -0.32301656 1.82029205 0.83402517 -1.32397392
0.45532308 2 3.10882269 0.26715405 -0.63220188
0.55784727 1 0.55590294
"""


def potentials(tmp_path, content, symbols=("Si",)):
    (tmp_path / "gth").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_pseudopotentials(set(symbols), tmp_path / "gth")


def test_hydrogen_to_xenon_are_built_in():
    long_row = [*range(9, 19), 11, 12, 13, *range(4, 9)]
    for functional in ("PBE", "LDA"):
        table = load_pseudopotentials(set(SYMBOLS[:54]), None, [functional])
        assert [table[symbol].charge for symbol in SYMBOLS[:54]] == [
            1,
            2,
            3,
            4,
            *range(3, 11),
            *range(3, 9),
            *2 * long_row,
        ]
    assert table["Si"].channels[0].h == ((5.90692831, -1.26189397), (-1.26189397, 3.25819622))


SOFTER = SILICON.replace("0.44", "0.45")  # Unlike the built-in entry, which would stand in for one that is overlooked.


@pytest.mark.parametrize(
    "content",
    [
        SOFTER.replace("\n", "\r\n").encode("utf-16"),
        SOFTER.replace(".", ",").replace("-7", "−7").upper(),
        SOFTER.replace("2    2\n", "2 2 0 0\n"),
        SILICON.replace("PADE", "PBE") + SOFTER,
        SILICON.replace("q4 GTH-PADE", "q12") + SOFTER + "Xe GTH\nNA\n",
    ],
)
def test_the_lda_entry_is_found_in_any_spelling(tmp_path, content):
    assert potentials(tmp_path, content)["Si"] == replace(load_pseudopotentials({"Si"})["Si"], radius=0.45)


def family(name, alias, radius):
    """Two valences and no default, as in CP2K's POTENTIAL_UZH."""
    return "".join(
        f"Na GTH-{name}-q{1 + p} GTH-{alias}-q{1 + p}\n{1 + p // 4} {p * 3 // 4} 0 0\n{radius} 0\n0\n" for p in (0, 8)
    )


def test_a_file_of_several_families_gives_each_model_its_own(tmp_path):
    families = family("PBE", "GGA", 0.3) + family("SCAN", "MGGA", 0.4) + family("PBE0", "HYB", 0.5)
    (tmp_path / "gth").write_text("Na ALLELECTRON ALL\n5 6 0\n0.2 0\n" + families)

    def chosen(model):
        sodium = load_pseudopotentials({"Na"}, tmp_path / "gth", MODELS[model].pseudopotentials)["Na"]
        return sodium.charge, sodium.radius

    assert [chosen(model) for model in ("pbe", "pbe0", "b3lyp")] == [(9, 0.3), (9, 0.5), (9, 0.5)]
    with pytest.warns(fg.FemgrassWarning, match="those for PBE are used"):
        assert chosen("lda") == (9, 0.3)


def test_sodium_in_capitals_is_not_taken_for_not_available(tmp_path):
    assert potentials(tmp_path, SILICON + "NA GTH-PADE-Q1\n1\n0.9 1 -1.2\n0\n", ["Na"])["Na"].charge == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SILICON[:-12], "incomplete"),
        (SILICON + "1.0\n", "follows its last projector"),
        (SILICON.replace("0.44", "-0.44"), "radius"),
        (SILICON.replace("    2\n", "    NLCC 1\n"), "not supported"),
        (SILICON.replace("    2\n", "    1e3\n"), "count"),
        (SILICON.replace("PADE", "BP") + SILICON.replace("PADE", "BLYP"), "several"),
        ("<xml/>", "no pseudopotential in CP2K"),
    ],
)
def test_broken_potentials_are_refused(tmp_path, content, message):
    with pytest.raises(fg.InputError, match=message):
        potentials(tmp_path, content)


def test_a_full_d_shell_reaches_the_accuracy():
    zinc = fg.Molecule("Zn", [[0, 0, 0]])
    rough, fine = (zinc.solve(accuracy=accuracy).energy for accuracy in (1e-3, 1e-4))
    assert rough == pytest.approx(fine, abs=9e-4)


def test_an_element_from_a_file_with_d_projectors_matches_gaussians(tmp_path):
    """PySCF gives −14.050038 with 130 even-tempered functions and −14.050678 with 169, both from above."""
    (tmp_path / "gth").write_text(BROMINE)
    state = fg.Molecule("H Br", [[0, 0, 0], [0, 0, 1.42]]).solve(pseudopotentials=tmp_path / "gth")
    assert -14.050678 - 6e-4 < state.energy < -14.050678 + 2e-4

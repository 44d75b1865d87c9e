"""Saddles are left, and closed shells that would rather be open are named."""

import numpy as np
import pytest

import femgrass as fg

STRETCHED = fg.Molecule("N N", [[0, 0, 0], [0, 0, 2.2]])


def test_stretched_nitrogen_leaves_its_symmetric_saddle():
    """PySCF gives −18.8308 for the saddle, and −19.0202252 for the lowest closed shell."""
    assert STRETCHED.solve("hf", accuracy=1e-2, verify=False).energy == pytest.approx(-18.8308, abs=8e-3)
    with pytest.warns(fg.FemgrassWarning, match="unstable towards an open one"):
        state = STRETCHED.solve("hf", accuracy=1e-2)
    assert state.verified and state.energy == pytest.approx(-19.0202252, abs=8e-3)


def test_unrestricted_it_falls_apart_into_two_quartets():
    state = STRETCHED.solve("hf", accuracy=1e-2, unrestricted=True)
    assert state.verified and (state.energy, state.s_squared) == pytest.approx((-19.3749755, 2.9058), abs=8e-3)
    up, down = state.spin_density(state.positions + np.array([0.7, 0, 0]))
    assert abs(up) > 0.1 and down == pytest.approx(-up, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*closed shell")
@pytest.mark.parametrize(("model", "before", "after"), [("hf", 2.2, 2.4), ("lda", 3.1, 3.5), ("b3lyp", 2.6, 3.0)])
def test_the_default_check_finds_where_the_spins_of_hydrogen_part(model, before, after):
    """The point of Coulson and Fischer: 2.3 bohr in Hartree-Fock, 3.3 in the LDA and 2.8 in B3LYP."""
    states = [fg.Molecule("H H", np.eye(2, 3, 2) * R, unit="bohr").solve(model, accuracy=1e-3) for R in (before, after)]
    assert [(state.spin_stable, state.verified) for state in states] == [(True, True), (False, True)]


def test_a_gradient_correction_does_not_make_an_atom_look_like_a_saddle():
    assert fg.Molecule("Al", [[0, 0, 0]]).solve("pbe").verified

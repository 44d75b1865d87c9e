"""Empty orbitals and the gap."""

import numpy as np
import pytest

import femgrass as fg


@pytest.mark.filterwarnings("ignore:.*closed shell")
def test_every_seed_finds_the_empty_antibonding_orbital_of_oxygen():
    """Of the two π* orbitals, the LDA raises the one that is filled."""
    oxygen = fg.Molecule("O O", [[0, 0, 0], [0, 0, 1.21]])
    state = oxygen.solve(accuracy=1e-2, verify=False)
    assert all(oxygen.solve(accuracy=1e-2, start=state, verify=False, seed=seed).gap < 0 for seed in range(8))


def test_the_empty_levels_around_a_lone_core_are_hydrogens():
    """Far from the 1s electron of B⁴⁺, another sees the charge 4: the levels with n = 2 lie near −4² / 8."""
    ion = fg.Molecule("B", [[0, 0, 0]], charge=4).solve("hf", all_electron=True, accuracy=1e-2, empty=4, verify=False)
    up = ion.empty_energies[ion.empty_spins == 0]
    np.testing.assert_allclose(up[1:], up[1], atol=5e-3)
    assert up[0] < up[1] == pytest.approx(-2, abs=0.15)
    # Its own spin's partner feels the whole 1s cloud: −Z²/2 + 5Z/8 from above, to first order.
    assert -12.5 + 25 / 8 - 0.08 < ion.empty_energies[0] < -12.5 + 25 / 8


def test_the_gap_of_water(water_state):
    """PySCF with uncontracted aug-pc-3 gives −0.0356 for the lowest empty level."""
    assert water_state.gap == pytest.approx(0.271173 - 0.0356, abs=3e-4)
    points = np.indices((61,) * 3).reshape(3, -1).T * 0.4 - 12
    homo, lumo = (water_state.orbital(index, points) for index in (-1, 4))
    assert 0.4**3 * lumo @ lumo == pytest.approx(1, abs=0.01) and abs(homo @ lumo) < 0.01


def test_no_empty_orbitals_are_sought_if_none_are_wanted(hydrogen):
    state = hydrogen.solve(accuracy=1e-2, empty=0)
    assert state.gap is None and state.lowest_occupied is None and state.verified

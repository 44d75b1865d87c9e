"""SCF with optimal damping, on two sites with a density-dependent potential, where undamped SCF oscillates."""

import numpy as np
import pytest

import femgrass as fg

HOPPING = np.array([[0.0, -1.0], [-1.0, 0.0]])


def two_sites(Phi, beta=20):
    """The minimum is −1 + β/4, at equal densities."""
    density = (abs(Phi) ** 2).sum(axis=1)
    return np.vdot(Phi, HOPPING @ Phi).real + beta / 2 * density @ density, (HOPPING + np.diag(beta * density)) @ Phi


@pytest.mark.parametrize("start", [[0.9, 0.1], [0.9, 0.3j]])
def test_damping_ends_the_oscillation(start):
    result = fg.minimize(two_sites, np.array(start)[:, None], method="scf")
    assert result.converged and result.energy == pytest.approx(4, abs=1e-9)


def test_an_energy_that_has_no_mixed_states_is_refused():
    def by_columns(Phi):
        return float((Phi**4).sum()), Phi**3

    with pytest.raises(fg.InputError, match="ΦΦᴴ alone"):
        fg.minimize(by_columns, np.array([[0.9], [0.1]]), method="scf")

"""Sweeps over wave vectors, on the empty lattice: its bands |k + G|² cross everywhere."""

import numpy as np
import pytest

import femgrass as fg
from femgrass.precondition import aggregation
from femgrass.spectrum import solver

pytestmark = pytest.mark.filterwarnings("ignore:.*multiple eigenvalue")
CELL = fg.box([(0, 1), (0, 1)], 3, simplices=False)
LATTICE = 2 * np.pi * np.mgrid[-3:4, -3:4].reshape(2, -1).T


@pytest.fixture
def continued(monkeypatch):
    """For each start that was offered earlier modes, whether it took them."""
    taken, start = [], solver.continued_start
    monkeypatch.setattr(solver, "continued_start", lambda *given: taken.append(space := start(*given)) or space)
    return taken


def test_no_band_is_missed_through_crossings_corners_and_jumps(continued):
    crystal = fg.Problem(CELL, periodic="all", refine=3)
    path = [(0.6, 0), (0.8, 0), (0.99, 0), (1, 0.2), (1, 0.9), (1, 1), (0.9, 0.9), (0, 0), (0.01, 0), (-0.7, 0.4)]
    for k in np.pi * np.array(path):
        result = crystal.replace(bloch=k).solve(6, method="lobpcg")
        exact = np.sort(((k + LATTICE) ** 2).sum(axis=1))[:6]
        assert result.converged and result.eigenvalues == pytest.approx(exact, rel=1e-4, abs=1e-8)
    assert any(continued) and not all(continued)


def test_earlier_modes_improve_the_start():
    crystal = fg.Problem(CELL, periodic="all", potential="30*sin(2*pi*x)*cos(2*pi*y) + 9*x*(1 - x)", refine=3)
    residuals = [
        crystal.replace(bloch=[k, 0.5]).solve(6, method="lobpcg").history[0].residual for k in (1, 1.1, 1.2, 1.3)
    ]
    assert residuals[-1] < residuals[0] / 30


def test_a_sweep_aggregates_once(monkeypatch):
    found, aggregate = [], aggregation.standard_aggregation
    monkeypatch.setattr(aggregation, "standard_aggregation", lambda graph: found.append(graph) or aggregate(graph))
    crystal = fg.Problem(fg.box([(0, 1), (0, 1)], 40, simplices=False), periodic="all", degree=1)
    for k in np.array([(0.5, 0.2), (3, 0.4), (-1, 2)]):
        exact = np.sort(((k + LATTICE) ** 2).sum(axis=1))[:3]
        assert crystal.replace(bloch=k).solve(3, method="lobpcg").eigenvalues == pytest.approx(exact, rel=5e-3)
    assert len(found) == 1


def test_only_new_wave_vectors_with_the_default_start_continue_a_sweep(continued):
    crystal = fg.Problem(CELL, periodic="all", bloch=[1, 0.3], refine=2)
    first = crystal.solve(6, method="lobpcg")
    crystal.replace(bloch=[1.1, 0.3]).solve(6, method="lobpcg")
    crystal.replace(bloch=[1.2, 0.3], potential="x").solve(6, method="lobpcg")
    crystal.replace(bloch=[1.2, 0.3]).solve(6, method="lobpcg", x0=first.vectors)
    assert np.array_equal(crystal.solve(6, method="lobpcg").vectors, first.vectors) and not continued

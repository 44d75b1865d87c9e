"""Gross-Pitaevskii energies by an independent high-order method, and closed forms."""

import numpy as np
import pytest

import femgrass as fg

METHODS = ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"]


def trap(*bounds, cells, degree=4, **keywords):
    return fg.Problem(fg.box(bounds, cells), degree=degree, diffusion=0.5, potential="r^2/2", **keywords)


@pytest.mark.parametrize(
    ("beta", "energy", "mu"),
    [
        (0, 0.5, 0.5),
        (3.1371, 1.044097645, 1.5265945),
        (12.5484, 2.23300826, 3.59656106),
        (31.371, 3.981004192, 6.5526831),
        (62.742, 6.256975835, 10.36946331),
        (156.855, 11.464486371, 19.07045872),
        (313.71, 18.170971756, 30.25917917),
    ],
)
def test_a_trap_in_one_dimension(beta, energy, mu):
    state = fg.gross_pitaevskii(trap((-16, 16), cells=96), beta)
    assert state.converged and state.modes.min() > -1e-5
    assert state.energy == pytest.approx(energy, abs=1e-7)
    assert state.eigenvalues[0] == pytest.approx(mu, abs=1e-4)


@pytest.mark.parametrize(("beta", "half"), [(10, 0.7961595123), (100, 1.9729720982), (1000, 5.993025)])
def test_a_trap_in_two_dimensions(beta, half):
    assert fg.gross_pitaevskii(trap((-6, 6), (-6, 6), cells=24), beta).energy / 2 == pytest.approx(half, abs=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_condensate(method):
    state = fg.gross_pitaevskii(trap((-16, 16), cells=64), 12.5484, method=method, tol=1e-5)
    assert state.converged and state.energy == pytest.approx(2.23300826, abs=1e-7)


@pytest.mark.parametrize("method", ["cg", "diis"])
@pytest.mark.parametrize("beta", [1.5, 3, 6])
def test_a_well_that_the_linear_ground_state_leaves_empty_is_filled(beta, method):
    """Two separate rods without walls, at the potentials 0 and 1. The higher holds the share w = (1 − 1/β) / 2."""
    rod = fg.box((0, 1), 4)
    rods = fg.Mesh("line", np.vstack([rod.points, rod.points + 2]), np.vstack([rod.cells, rod.cells + 5]))
    state = fg.gross_pitaevskii(fg.Problem(rods, potential="where(x < 1.5, 0, 1)", neumann="all"), beta, method=method)
    w = (1 - 1 / beta) / 2
    assert state.energy == pytest.approx(w + beta / 2 * (w**2 + (1 - w) ** 2))


@pytest.mark.parametrize("beta", [1, 2])
def test_a_tilted_double_well_is_left_with_no_level_below_the_chemical_potential(beta):
    """The energy is convex in the density, so that marks the global minimum."""
    mesh, V = fg.box((-8, 8), 160), lambda x: (x[0] ** 2 - 16) ** 2 / 2 + x[0] / 10
    state = fg.gross_pitaevskii(fg.Problem(mesh, degree=3, diffusion=0.5, potential=V), beta)
    frozen = fg.Problem(mesh, degree=3, diffusion=0.5, potential=lambda x: V(x) + beta * state.evaluate(x.T)[:, 0] ** 2)
    np.testing.assert_allclose(frozen.solve(2).eigenvalues, state.eigenvalues[0], rtol=1e-4)
    assert state.modes.min() > -1e-5


@pytest.mark.parametrize("preconditioner", [None, "multigrid"])
def test_naming_the_default_preconditioner_keeps_it(preconditioner):
    assert fg.gross_pitaevskii(trap((-8, 8), cells=200), 10, preconditioner=preconditioner).iterations < 20


def test_a_gas_without_walls_or_potential_is_uniform():
    state = fg.gross_pitaevskii(fg.Problem(fg.box([(0, 2)] * 3, 3), neumann="all"), 40)
    assert state.energy == pytest.approx(40 / 2 / 8) and state.eigenvalues[0] == pytest.approx(40 / 8)
    np.testing.assert_allclose(state.modes, 8**-0.5, rtol=1e-4)


def test_a_twisted_ring_carries_a_plane_wave():
    ring = fg.Problem(fg.box([(0, 4)], 16), degree=4, periodic="x", bloch=[0.3])
    assert fg.gross_pitaevskii(ring, 8).energy == pytest.approx(0.3**2 + 8 / 2 / 4, abs=1e-9)


def test_the_unit_of_length_does_not_matter():
    small = fg.Problem(fg.box([(-16e-6, 16e-6)], 64), degree=4, diffusion=0.5, potential="1e24 * x^2/2")
    assert fg.gross_pitaevskii(small, 12.5484e6).energy == pytest.approx(2.23300826e12, rel=1e-7)


@pytest.mark.parametrize(
    ("beta", "options"),
    [
        *((beta, {}) for beta in (-1, np.nan, "1")),
        *((1, {"x0": x0}) for x0 in (np.ones(3), np.ones((31, 2)), ["a"] * 31, [[1, 2], [3]])),
        (1, {"k": 2}),
    ],
)
def test_bad_arguments_are_refused(beta, options):
    with pytest.raises(fg.InputError):
        fg.gross_pitaevskii(trap((-8, 8), cells=8), beta, **options)

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import femgrass as fg

STRIP = Path(__file__).parents[3] / "meshes" / "strip.msh"
HOLLOW = fg.box([(0, 1), (0, 0.45)], [6, 3])
# The roots of the transverse resonance conditions of the LSE and LSM modes.
HALF_FILLED = [7.782235013172, 5.5636650327794, 4.8439264652678, 3.6870068076738, 2.8420553875586]


@pytest.fixture
def half_filled(by_cell):
    mesh = by_cell(fg.box([(0, 1), (0, 0.45)], [6, 4]), lambda x: np.where(x[1] < 0.225, 2.45, 1))
    return fg.Maxwell(mesh, permittivity="eps", degree=4)


def test_the_half_filled_guide_carries_five_modes(half_filled):
    with pytest.warns(fg.FemgrassWarning, match="only 5 of the 8 modes"):
        result = half_filled.guided(8, wavelength=1)
    assert result.converged
    np.testing.assert_allclose(2 * np.pi * result.effective_indices, HALF_FILLED, rtol=3e-6)
    np.testing.assert_allclose(result.eigenvalues, np.square(HALF_FILLED), rtol=6e-6)
    tight = half_filled.guided(2, wavelength=1, tol=1e-10).eigenvalues
    assert (abs(result.eigenvalues[:2] - tight) <= result.eigenvalue_errors[:2]).all()


def test_the_group_index_is_the_slope_of_the_dispersion_relation(half_filled):
    def beta(k):
        def resonance(beta):
            a, b = np.sqrt(2.45 * k**2 - np.pi**2 - beta**2), np.sqrt(beta**2 + np.pi**2 - k**2)
            return a * np.tan(0.225 * a) / 2.45 - b * np.tanh(0.225 * b)

        return brentq(resonance, 7.7, 7.9, xtol=1e-14)

    slope = (beta(2 * np.pi + 1e-4) - beta(2 * np.pi - 1e-4)) / 2e-4
    assert half_filled.guided(1, wavelength=1).group_indices[0] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("method", ["projected-gradient", "tangent-gradient", "geodesic"])
def test_the_algorithms_of_the_paper_find_a_guided_mode(half_filled, method):
    result = half_filled.replace(degree=2).guided(1, wavelength=1, method=method)
    assert result.method == method and result.converged
    assert 2 * np.pi * result.effective_indices[0] == pytest.approx(HALF_FILLED[0], rel=1e-3)


@pytest.mark.parametrize(("degree", "k", "error"), [(2, 1, 1e-3), pytest.param(3, 3, 1e-4, marks=pytest.mark.slow)])
def test_silicon_strip(degree, k, error):
    """Against NGSolve at order 8, with cells graded towards the core's corners."""
    guide = fg.Maxwell(STRIP, permittivity={"core": 3.476**2, "all": 1.444**2}, degree=degree)
    result = guide.guided(k, wavelength=1.55)
    np.testing.assert_allclose(result.effective_indices, [2.44537908, 1.77025952, 1.4928009][:k], atol=error)
    assert list(result.polarisations.argmax(axis=1)) == [0, 1, 0][:k] and result.polarisations[0, 0] > 0.95


def test_a_coaxial_line_carries_its_tem_mode_at_any_wavelength(without):
    mesh = without(fg.box([(0, 1), (0, 1)], 6), lambda x: abs(x - 0.5).max(axis=0) < 1 / 6)
    for wavelength in (5, 1000):
        with pytest.warns(fg.FemgrassWarning, match="only 1 of the 2"):
            result = fg.Maxwell(mesh, permittivity=2.25).guided(2, wavelength=wavelength)
        np.testing.assert_allclose([result.effective_indices[0], result.group_indices[0]], 1.5, rtol=1e-6)


def test_modes_of_one_index_are_orthogonal():
    """A periodic cross-section carries a plane wave in each polarisation."""
    result = fg.Maxwell(HOLLOW, permittivity=4, periodic="x,y").guided(2, wavelength=1.5)
    np.testing.assert_allclose(result.effective_indices, 2, rtol=1e-9)
    E = result.evaluate([0.3, 0.2])
    np.testing.assert_allclose(E.conj().T @ E * 4 * 0.45, np.eye(2), atol=1e-5)


def test_a_bloch_wave_in_a_uniaxial_material():
    """Ordinary: β² = ε k₀² − k². Extraordinary: β² = ε (k₀² − k² / ε_z)."""
    guide = fg.Maxwell(HOLLOW, permittivity=[2, 2, 5], periodic="x,y", bloch=[1, 0], degree=3)
    np.testing.assert_allclose(guide.guided(2, wavelength=np.pi).eigenvalues, [8 - 2 / 5, 8 - 1], rtol=1e-7)


def test_an_anisotropic_permeability():
    """TE₁₀ has H in the xz plane: β² / μ_x + π² / μ_z = k₀²."""
    result = fg.Maxwell(HOLLOW, permeability=[2, 1, 3], degree=3).guided(1, wavelength=2)
    assert result.eigenvalues[0] == pytest.approx(2 * np.pi**2 * (1 - 1 / 3), rel=1e-6)


def test_the_fields_of_te10():
    result = fg.Maxwell(HOLLOW, degree=4).guided(1, wavelength=1.5)
    x = np.random.default_rng(0).random((20, 2)) * [1, 0.45]
    E, H = (result.evaluate(x, field)[..., 0] / result.evaluate([0.5, 0.2])[1, 0] for field in "EH")
    sine, cosine, zero, n = np.sin(np.pi * x[:, 0]), np.cos(np.pi * x[:, 0]), 0 * x[:, 0], np.sqrt(1 - 0.75**2)
    np.testing.assert_allclose(E.T, [zero, sine, zero], atol=1e-4)
    np.testing.assert_allclose(H.T, [-n * sine, zero, -0.75j * cosine], atol=1e-4)
    np.testing.assert_allclose([result.effective_indices[0], 1 / result.group_indices[0]], n, rtol=1e-6)
    np.testing.assert_allclose(result.polarisations, [[0, 1]], atol=1e-7)


def test_below_the_cutoff_nothing_propagates(tmp_path):
    with pytest.warns(fg.FemgrassWarning, match="only 0 of the 2"):
        result = fg.Maxwell(HOLLOW).guided(2, wavelength=2.1)
    result.save(tmp_path / "none.npz")
    assert fg.Result.load(tmp_path / "none.npz").effective_indices.shape == (0,)
    assert result.polarisations.shape == (0, 2) and result.evaluate([[0.5, 0.2]], "H").shape == (1, 3, 0)


def test_a_run_that_stops_short_says_so(half_filled):
    with pytest.warns(fg.ConvergenceWarning):
        assert half_filled.guided(2, wavelength=1, maxiter=1).status == "max-iterations"


@pytest.mark.parametrize(
    ("problem", "keywords", "message"),
    [
        ({}, {"wavelength": 0}, "positive number"),
        ({}, {"wavelength": np.nan}, "positive number"),
        ({}, {"wavelength": "1"}, "positive number"),
        ({}, {"wavelength": 1.55e-6}, "same unit"),
        ({}, {"wavelength": 1, "k": 0}, "k must be"),
        ({}, {"wavelength": 1, "x0": np.ones((3, 1))}, "x0 is not available"),
        ({"permittivity": [1, 2]}, {"wavelength": 1}, "permittivity along z"),
        ({"mesh": fg.box([(0, 1)] * 3, 2)}, {"wavelength": 1}, "cross-section"),
    ],
)
def test_bad_requests(problem, keywords, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Maxwell(**{"mesh": HOLLOW} | problem).guided(**keywords)

import pickle

import meshio
import numpy as np
import pytest

import femgrass as fg


def test_e_and_h_of_a_box(shapes):
    """E = (0, 0, sin πx sin(πy / 0.8)), normalised, and H = curl E / (k₀ μ)."""
    mesh = shapes.shuffled(fg.box([(0, 1), (0, 0.8), (0, 0.6)], [3, 3, 1]))
    result = fg.Maxwell(mesh, permittivity=2, permeability=3, degree=4).solve(1)
    x = np.random.default_rng(0).random((30, 3)) * [1, 0.8, 0.6]
    size = np.sign(result.evaluate([0.5, 0.4, 0.3])[2, 0]) * 2 / np.sqrt(2 * 0.48)

    def exact(x):
        a, b = np.pi * x[:, 0], np.pi * x[:, 1] / 0.8
        curl = np.column_stack([np.sin(a) * np.cos(b) / 0.8, -np.cos(a) * np.sin(b), 0 * a])
        return size * np.outer(np.sin(a) * np.sin(b), [0, 0, 1]), size * curl * np.sqrt(6) / np.hypot(1, 1.25) / 3

    for number, symbol in enumerate("EH"):
        np.testing.assert_allclose(result.evaluate(x, symbol)[..., 0], exact(x)[number], atol=5e-3)
        nodal = result.field(symbol)
        np.testing.assert_allclose(nodal.modes[..., 0], exact(nodal.points)[number], atol=3e-2)
        np.testing.assert_allclose(nodal.evaluate(x), result.evaluate(x, symbol), atol=1e-12)
    np.testing.assert_allclose(result.modes, result.field().modes, atol=1e-12)
    assert np.isnan(result.evaluate([2, 0, 0], "H")).all()
    with pytest.raises(fg.InputError, match="'E' or 'H'"):
        result.evaluate(x, "B")


def test_h_obeys_amperes_law_where_the_permeability_varies():
    """For standing waves curl H = k₀ ε E."""
    result = fg.Maxwell(fg.box([(0, 1), (0, 0.7)], 8), permeability="1 + x^2", degree=4).solve(1)
    x, step = np.array([0.41, 0.23]), 1e-3
    dx, dy = (np.diff(result.evaluate([x - step * e, x + step * e], "H").ravel())[0] / (2 * step) for e in np.eye(2))
    np.testing.assert_allclose([dy, -dx], np.sqrt(result.eigenvalues) * result.evaluate(x)[:, 0], atol=2e-2)


def test_a_bloch_wave_carries_its_power_along_its_wave_vector():
    result = fg.Maxwell(fg.box([(0, 1), (0, 1)], 4), periodic="x,y", bloch=[0.6, 0.8], degree=3).solve(1)
    (Ex, Ey), (Hz,) = (result.evaluate([0.3, 0.6], symbol)[:, 0] for symbol in "EH")
    np.testing.assert_allclose([Ey * Hz.conj(), -Ex * Hz.conj()], [0.6, 0.8], atol=1e-3)


@pytest.fixture
def layered(by_cell):
    mesh = by_cell(fg.box([(0, 1), (0, 2)], [4, 6]), lambda x: np.where(x[0] < 0.5, 5.0, 1))
    return fg.Maxwell(mesh, permittivity="eps", degree=3)


def test_paraview_sees_the_normal_field_jump_between_materials(layered, tmp_path):
    layered.solve(2).write(tmp_path / "fields.vtu")
    written = meshio.read(tmp_path / "fields.vtu")
    assert set(written.point_data) == {"mode_1", "mode_2", "mode_1_H", "mode_2_H"}
    both = np.flatnonzero(np.isclose(written.points, [0.5, 1, 0]).all(axis=1))
    inside, outside = np.sort(abs(written.point_data["mode_1"][both, 0]))
    assert outside / inside == pytest.approx(5, rel=1e-2)


def test_results_are_saved_and_pickled_whole(layered, tmp_path):
    for result in (layered.solve(2), layered.guided(2, wavelength=1)):
        result.save(tmp_path / "result.npz")
        for copy in (fg.Result.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
            assert type(copy) is type(result)
            np.testing.assert_array_equal(copy.evaluate([0.3, 0.4], "H"), result.evaluate([0.3, 0.4], "H"))
            np.testing.assert_array_equal(copy.frequencies, result.frequencies)


def test_pictures_name_the_field_and_point_along_it():
    """TE₁₀ has E along y, and across the guide H along x."""
    result = fg.Maxwell(fg.box([(0, 1), (0, 0.45)], [6, 3])).guided(1, wavelength=1.6)
    for symbol, along, across in (("E", "V", "U"), ("H", "U", "V")):
        panel, key = fg.plot(result.field(symbol)).axes
        (arrows,) = panel.collections
        assert abs(getattr(arrows, across)).max() < 0.1 * abs(getattr(arrows, along)).max()
        assert float(panel.get_title().split("effective index")[1]) == pytest.approx(
            0.6, abs=1e-4
        ) and key.get_ylabel().startswith(f"|{symbol}|")

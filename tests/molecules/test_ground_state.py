"""What a ground state offers, and how a run starts, stops and resumes."""

import signal
from dataclasses import replace

import numpy as np
import pytest
import skfem
from ase.io.cube import read_cube
from ase.units import Bohr

import femgrass as fg
from femgrass.molecules.space.tensor import _MemoryPool


def test_a_cube_holds_the_electrons_and_the_atoms(water_state, tmp_path):
    water_state.write_cube(tmp_path / "density.cube")
    with (tmp_path / "density.cube").open() as file:
        cube = read_cube(file)
    assert cube["data"].sum() * 0.2**3 == pytest.approx(8, abs=2e-3)
    assert list(cube["atoms"].symbols) == ["O", "H", "H"]
    np.testing.assert_allclose(cube["atoms"].positions / Bohr, water_state.positions, atol=1e-5)
    x = cube["origin"][:, None] / Bohr + 0.2 * np.indices(cube["data"].shape).reshape(3, -1)
    dipole = np.array([6, 1, 1]) @ water_state.positions - x @ cube["data"].ravel() * 0.2**3
    np.testing.assert_allclose(dipole, [0, 0, -0.73], atol=0.015)  # 1.855 debye, as measured
    np.testing.assert_allclose(water_state.dipole, [0, 0, -1.875], atol=3e-3)  # by PySCF


def test_the_orbital_of_the_hydrogen_atom_is_the_exponential():
    state = fg.Molecule("H", [[1, 2, 3]], unit="bohr").solve("hf", all_electron=True, accuracy=1e-5)
    r = np.array([0.3, 1, 2, 4, 100])
    points = np.array([1, 2, 3]) + np.outer(r, [1 / 3, 2 / 3, -2 / 3])
    np.testing.assert_allclose(abs(state.orbital(0, points)), np.exp(-r) / np.sqrt(np.pi), atol=1e-4)
    np.testing.assert_allclose(state.density(points), np.exp(-2 * r) / np.pi, atol=1e-4)


def test_localised_orbitals_of_water_are_two_bonds_and_two_lone_pairs(water_state):
    centers = water_state.localized_centers() - water_state.positions[0]
    bonds, pairs = centers[centers[:, 2] < 0], centers[centers[:, 2] > 0]
    assert len(bonds) == len(pairs) == 2
    np.testing.assert_allclose(np.linalg.norm(bonds, axis=1) * Bohr, 0.52, atol=0.02)  # Silvestrelli and Parrinello
    np.testing.assert_allclose(np.linalg.norm(pairs, axis=1) * Bohr, 0.30, atol=0.02)
    points = np.random.default_rng(0).normal(size=(20, 3))
    total = 2 * sum(water_state.orbital(i, points, localized=True) ** 2 for i in range(4))
    np.testing.assert_allclose(total, water_state.density(points), atol=2e-3)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_saved_state_comes_back_whole(hydrogen, graded_mesh, tmp_path, on_mesh):
    state = hydrogen.solve(accuracy=1e-2, mesh=graded_mesh(6, skfem.MeshTet) if on_mesh else None)
    state.save(tmp_path / "state.npz")
    loaded = fg.Result.load(tmp_path / "state.npz")
    assert (loaded.terms, loaded.symbols) == (state.terms, state.symbols)
    assert loaded.density([0.1, 0.2, 0.3]) == pytest.approx(state.density([0.1, 0.2, 0.3]))
    assert state.density([0.1, 0.2, 0.3]) > 0.1
    if not on_mesh:
        assert hydrogen.solve(accuracy=1e-2, start=loaded).iterations == 0


def test_ctrl_c_keeps_the_best_orbitals_and_the_run_resumes(water, water_state, tmp_path):
    def interrupt(progress):
        if progress.iteration == 4:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(fg.ConvergenceWarning, match="interrupted"):
        stopped = water.solve(callback=interrupt, checkpoint=tmp_path / "run.npz")
    assert stopped.iterations == 4 and stopped.lowest_occupied is None
    resumed = water.solve(checkpoint=tmp_path / "run.npz")
    assert resumed.history[0].energy == pytest.approx(stopped.energy, abs=1e-9)
    assert resumed.energy == pytest.approx(water_state.energy, abs=1e-6)
    with pytest.raises(fg.InputError, match="checkpoint"):
        water.solve(accuracy=1e-2, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_symmetry_traps_in_an_excited_state_is_set_free(seed):
    h2 = fg.Molecule("H H", [[0, 0, 0], [0, 0, 3]], unit="bohr")
    ground = h2.solve(accuracy=1e-2)
    space = ground._space
    odd = space.load(space.values(ground.vectors), space.near(h2.positions.mean(axis=0), np.inf)[1][2])
    state = h2.solve(accuracy=1e-2, tol=1e-2, start=replace(ground, vectors=odd), seed=seed)
    assert any(row.residual < 1e-2 and row.energy > ground.energy + 0.1 for row in state.history)
    assert state.lowest_occupied and state.energy == pytest.approx(ground.energy, abs=1e-3)


def test_oxygen_is_named_as_no_closed_shell():
    with pytest.warns(fg.FemgrassWarning, match="closed shell") as caught:
        state = fg.Molecule("O O", [[0, 0, 0], [0, 0, 1.21]]).solve(accuracy=1e-2)
    assert state.lowest_occupied is False and state.spin_stable is False and len(caught) == 2


def test_an_unbound_anion_is_named():
    with pytest.warns(fg.FemgrassWarning, match="bound"):
        fg.Molecule("H", [[0, 0, 0]], charge=-1).solve(accuracy=1e-2)


def test_a_start_from_afar_gets_a_mesh_of_its_own(hydrogen):
    far = fg.Molecule("H H", [[0, 0, 0], [2, 0, 0]]).solve(accuracy=1e-3)
    assert hydrogen.solve(accuracy=1e-3, start=far).energy == hydrogen.solve(accuracy=1e-3).energy


def test_memory_is_recycled_only_when_no_view_is_left():
    recycler = _MemoryPool()
    view = recycler.empty(2000, 2000).T[5:]
    other, address = recycler.empty(2000, 2000), view.base.ctypes.data
    assert not np.shares_memory(view, other)
    del view
    assert recycler.empty(2000, 2000).ctypes.data == address


@pytest.mark.parametrize(
    ("symbols", "positions", "keywords", "message"),
    [
        ("H Xx", [[0, 0, 0], [0, 0, 1]], {}, "unknown element 'Xx'"),
        ("O H", [[0, 0, 0], [0, 0, 0.1]], {}, r"atoms 1 \(O\) and 2 \(H\) overlap"),
        ("H H", [[0, 0, 0]], {}, "shape"),
        ("H H", [[0, 0, 0], [0, 0, np.nan]], {}, "finite"),
        ("H H", [[0, 0, 0], [0, 0, 1j]], {}, "real"),
        ("H H", [[0, 0, 0], [0, 0, 1e5]], {}, "span"),
        ("", [], {}, "from 1 to"),
        ("He", [[0, 0, 0]], {"charge": 0.5}, "whole number"),
        ("He", [[0, 0, 0]], {"multiplicity": 2}, "2 electrons cannot have multiplicity 2"),
        ("He", [[0, 0, 0]], {"multiplicity": 0}, "at least 1"),
        ("He", [[0, 0, 0]], {"multiplicity": 3.0}, "whole number"),
        ("He", [[0, 0, 0]], {"magnetic_moments": [1, 1]}, "need 1 magnetic"),
        ("He", [[0, 0, 0]], {"magnetic_moments": [np.nan]}, "finite"),
        ("H H", np.eye(2, 3), {"magnetic_moments": np.eye(2, 3)}, "collinear"),
        ("He", [[0, 0, 0]], {"unit": "nm"}, "unknown unit"),
    ],
)
def test_impossible_molecules_are_refused(symbols, positions, keywords, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Molecule(symbols, positions, **keywords)


@pytest.mark.parametrize(
    ("symbol", "charge", "options", "message"),
    [
        ("N", 0, {"unrestricted": False}, "always unrestricted"),
        ("He", 0, {"unrestricted": "yes"}, "True or False"),
        ("He", 0, {"verify": "yes"}, "True or False"),
        ("He", 0, {"empty": -1}, "whole number"),
        ("He", 0, {"empty": 10**6}, "at most 50"),
        ("He", 0, {"model": "pbe", "mesh": fg.box([(-1, 1)] * 3, 2)}, "built-in mesh"),
        ("He", 2, {}, "leaves no"),
        ("He", -2, {}, "can hold"),
        ("Cs", 0, {}, "no pseudopotential for Cs"),
        ("Ar", 0, {"all_electron": True}, "H to Ne"),
        ("He", 0, {"all_electron": "no"}, "True or False"),
        ("He", 0, {"model": "scan"}, "unknown model"),
        ("He", 0, {"accuracy": 0}, "accuracy"),
        ("He", 0, {"accuracy": np.nan}, "accuracy"),
        ("He", 0, {"method": "lobpcg"}, "linear problems"),
        ("He", 0, {"x0": np.ones(3)}, "unknown option 'x0'"),
        ("He", 0, {"start": 3}, "start must be"),
        ("He", 0, {"mesh": fg.box([(-1, 1)] * 2, 2)}, "dimension 3"),
        ("He", 0, {"mesh": fg.box([(1, 2)] * 3, 2)}, "outside the mesh"),
    ],
)
def test_impossible_runs_are_refused(symbol, charge, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Molecule(symbol, [[0, 0, 0]], charge=charge).solve(**options)


def test_a_run_too_large_for_memory_is_refused_with_the_estimate():
    with pytest.raises(fg.InputError, match=r"4000 orbitals .* GB"):
        fg.Molecule(["Ne"] * 1000, np.random.default_rng(0).uniform(0, 300, (1000, 3))).solve()

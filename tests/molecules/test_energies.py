"""Energies against published figures and against an independent method."""

import numpy as np
import pytest
import skfem
from ase.build import molecule
from scipy.spatial.transform import Rotation

import femgrass as fg

# G2 geometries, HGH and Teter-Padé, by continuous tensor-product elements: energy, highest orbital, uncertainty.
LDA = {
    "H2": (-1.1363111, -0.377577, 1e-6),
    "H2O": (-17.1832955, -0.271173, 1e-6),
    "CH4": (-8.0339054, -0.347234, 1e-6),
    "CO": (-21.6628604, -0.336678, 1e-6),
    "C6H6": (-37.685161, -0.239307, 2e-5),
}
METHODS = ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"]


def g2(name, seed=None):
    atoms = molecule(name)
    if seed is not None:
        atoms.positions = Rotation.random(rng=seed).apply(atoms.positions) + np.array([31.7, -4.2, 0.13 * seed])
    return fg.Molecule(atoms.symbols, atoms.positions)


def cases():
    for name in LDA:
        for accuracy in (1e-3, 1e-4, 1e-5):
            slow = name == "C6H6" and accuracy < 1e-3
            yield pytest.param(name, accuracy, marks=[pytest.mark.slow] if slow else [])


@pytest.mark.parametrize(("name", "accuracy"), list(cases()))
def test_the_energy_is_within_the_accuracy_in_any_position(name, accuracy):
    energy, highest, uncertainty = LDA[name]
    state = g2(name, seed=round(-np.log10(accuracy))).solve(accuracy=accuracy)
    assert state.converged and state.lowest_occupied and state.iterations <= 12
    assert abs(state.energy - energy) < accuracy * len(state.symbols) + uncertainty
    assert state.eigenvalues[-1] == pytest.approx(highest, abs=10 * accuracy)
    assert sum(state.terms.values()) == pytest.approx(state.energy, abs=1e-9)


def test_turning_a_molecule_turns_its_forces_and_changes_nothing_else():
    still, turned = (g2("NH3", seed).solve(accuracy=1e-2) for seed in (None, 5))
    assert turned.energy == pytest.approx(still.energy, abs=1e-8)
    np.testing.assert_allclose(turned.forces, Rotation.random(rng=5).apply(still.forces), atol=1e-6)


def test_silane_lies_just_below_its_energy_in_gaussians():
    """PySCF gives −6.235106 with 342 functions and −6.237015 with 461, both from above."""
    assert -6.237015 - 0.002 < g2("SiH4").solve().energy < -6.237015


def test_hartree_fock_water_matches_gaussians(water):
    """PySCF with 283 functions; its own error is up to 3e-4."""
    state = water.solve("hf")
    assert state.energy == pytest.approx(-16.975165, abs=3e-4)
    assert state.eigenvalues[-1] == pytest.approx(-0.510945, abs=2e-4)


@pytest.mark.parametrize(
    ("symbols", "z", "charge", "model", "energy", "lowest"),
    [
        ("H", [0], 0, "hf", -0.5, -0.5),
        ("H H", [0, 2], 1, "hf", -0.6026342145, -1.1026342145),
        ("H H", [0, 1.4], 0, "hf", -1.13362957, -0.59465857),
        ("He", [0], 0, "hf", -2.8616799956, -0.91795556),  # Hatano and Yamamoto (2025)
        ("He", [0], 0, "lda-vwn", -2.8348356241, -0.5704247223),  # Kotochigova et al., Phys. Rev. A 55, 191 (1997)
        ("Be", [0], 0, "hf", -14.5730231683, -4.7326699),  # Hatano and Yamamoto (2025)
        ("Ne", [0], 0, "lda-vwn", -128.2334812688, -30.3058546888),  # Kotochigova et al.
        pytest.param("Ne", [0], 0, "hf", -128.5470981094, -32.7724428, marks=pytest.mark.slow),  # Cinal (2020)
        pytest.param("H", [0], -1, "hf", -0.4879297, -0.04622, id="anion"),
    ],
)
def test_all_electron_energies_match_published_limits(symbols, z, charge, model, energy, lowest):
    state = fg.Molecule(symbols, np.outer(z, [0, 0.6, 0.8]), charge=charge, unit="bohr").solve(model, all_electron=True)
    assert state.energy == pytest.approx(energy, abs=1e-4)
    assert state.eigenvalues[0] == pytest.approx(lowest, abs=1e-4 * max(3, -lowest))


@pytest.mark.parametrize("empty", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_bare_ion_is_accurate_on_the_mesh_of_its_neutral_atom(empty):
    """By default most of the time goes to the empty orbitals, which have no say in these figures."""
    state = fg.Molecule("Ne", [[0, 0, 0]], charge=9).solve("hf", all_electron=True, empty=empty)
    assert (state.energy, state.eigenvalues[0]) == pytest.approx((-50, -50), abs=1e-4)


@pytest.mark.slow
def test_the_finest_meshes_keep_their_digits():
    state = fg.Molecule("He", [[0, 0, 0]]).solve("hf", all_electron=True, accuracy=1e-7)
    assert state.energy == pytest.approx(-2.8616799956, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_ground_state_of_water(water, method):
    state = water.solve(accuracy=1e-3, method=method)
    assert state.converged and state.method == method
    assert state.energy == pytest.approx(LDA["H2O"][0], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_hartree_fock_limit_of_hydrogen(method):
    h2 = fg.Molecule("H H", [[0, 0, 0], [0, 0, 1.4]], unit="bohr")
    state = h2.solve("hf", accuracy=1e-3, all_electron=True, method=method)
    assert state.converged and state.energy == pytest.approx(-1.13362957, abs=1e-3)


def test_diis_needs_at_most_half_the_iterations_of_descent(water):
    plain, diis = (water.solve(accuracy=1e-2, tol=1e-6, method=method) for method in ("projected-gradient", "diis"))
    assert 2 * diis.iterations <= plain.iterations
    assert diis.energy == pytest.approx(plain.energy, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_on_tetrahedra(hydrogen, graded_mesh, method):
    state = hydrogen.solve(mesh=graded_mesh(8, skfem.MeshTet), method=method, tol=1e-3)
    assert state.converged and state.lowest_occupied
    assert state.energy == pytest.approx(LDA["H2"][0], abs=0.05)


@pytest.mark.parametrize("cells", [8, pytest.param(16, marks=pytest.mark.slow)])
def test_hexahedra_converge_at_the_fourth_order(hydrogen, graded_mesh, cells):
    assert 0 < hydrogen.solve(mesh=graded_mesh(cells)).energy - LDA["H2"][0] < 0.02 * (8 / cells) ** 4


@pytest.mark.parametrize("model", ["lda", "hf"])
def test_forces_are_the_slope_of_the_energy_though_the_mesh_moves(model):
    positions = np.array([[0, 0, 0], [1.9, 0.2, 0], [-0.5, 1.5, 0.4]])
    direction = np.random.default_rng(0).normal(size=(3, 3))
    direction /= np.linalg.norm(direction)
    symbols, charge, accuracy = ("O H H", 0, 1e-5) if model == "lda" else ("H H H", 1, 1e-4)
    below, here, above = (
        fg.Molecule(symbols, positions + s * direction, charge=charge, unit="bohr").solve(model, accuracy=accuracy)
        for s in (-0.02, 0, 0.02)
    )
    slope = -np.vdot(here.forces, direction)
    assert abs(slope) > 0.005 and (above.energy - below.energy) / 0.04 == pytest.approx(slope, abs=3e-4)
    np.testing.assert_allclose(here.forces.sum(axis=0), 0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["LiF", "Na2", "NaCl", "SiO", "PH3", "SO2", "BF3", "AlF3", "BeH2"])
def test_harder_elements_reach_the_accuracy(name):
    atoms = fg.Molecule("H Be H", np.outer([-1.33, 0, 1.33], [0, 0, 1])) if name == "BeH2" else g2(name)
    best = atoms.solve(accuracy=1e-5).energy
    for accuracy in (1e-3, 1e-4):
        assert abs(atoms.solve(accuracy=accuracy).energy - best) < (accuracy - 1e-5) * len(atoms.symbols)

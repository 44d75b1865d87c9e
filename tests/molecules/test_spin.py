"""Open shells, gradient corrections and hybrids, against PySCF at the limit of even-tempered Gaussians."""

import pickle

import numpy as np
import pytest
from ase.build import molecule
from scipy.spatial.transform import Rotation

import femgrass as fg
from femgrass.molecules import compressed_exchange

NITROGEN = {  # the quartet: energy, highest orbital, ⟨S²⟩
    "hf": (-9.6919219, -0.57768, 3.7613),
    "lda": (-9.74408, -0.31043, 3.7546),
    "pbe": (-9.7746689, -0.30662, 3.7533),
    "pbe0": (-9.7770526, -0.37655, 3.754),
    "b3lyp": (-9.7868536, -0.35998, 3.7547),
}
QUICK = {"verify": False, "empty": 0}


@pytest.fixture(scope="module")
def cation(water):
    return fg.Molecule(water.symbols, water.positions, charge=1, unit="bohr")


@pytest.mark.parametrize("model", NITROGEN)
def test_the_nitrogen_atom(model):
    state = fg.Molecule("N", [[0, 0, 0]], multiplicity=4).solve(model, **QUICK)
    assert (state.energy, state.eigenvalues[-1], state.s_squared) == pytest.approx(NITROGEN[model], abs=1e-4)
    assert state.multiplicity == 4 and list(state.spins) == [0, 1, 0, 0, 0]


@pytest.mark.parametrize("method", ["projected-gradient", "tangent-gradient", "geodesic", "cg", "diis", "scf"])
def test_every_method_finds_an_open_shell(method):
    state = fg.Molecule("N", [[0, 0, 0]], multiplicity=4).solve("pbe0", accuracy=1e-3, method=method, **QUICK)
    assert state.converged and state.energy == pytest.approx(NITROGEN["pbe0"][0], abs=1e-3)


def test_an_odd_count_is_a_doublet_that_saves_pickles_and_resumes(cation, tmp_path):
    state = cation.solve(accuracy=1e-3, verify=False, checkpoint=tmp_path / "run.npz")
    assert (state.energy, state.s_squared) == pytest.approx((-16.7041152, 0.7526), abs=1e-3)
    lone_pair = state.positions[0] + [0.6, 0, 0]  # The electron is taken from the orbital across the plane.
    unpaired = max(state.orbital(index, lone_pair) ** 2 for index in range(7))
    assert state.spin_density(lone_pair) == pytest.approx(unpaired, rel=0.1) and unpaired > 0.1
    for copy in (fg.Result.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(state))):
        assert (copy.multiplicity, copy.gap) == (2, state.gap)
        assert copy.spin_density(lone_pair) == state.spin_density(lone_pair)
    assert cation.solve(accuracy=1e-3, checkpoint=tmp_path / "run.npz", **QUICK).iterations == 0
    quartet = fg.Molecule(cation.symbols, cation.positions, charge=1, multiplicity=4, unit="bohr")
    with pytest.raises(fg.InputError, match="another multiplicity"):
        quartet.solve(accuracy=1e-3, checkpoint=tmp_path / "run.npz")


def test_forces_on_a_radical_in_b3lyp():
    """Hellmann and Feynman's alone are wrong by 8e-3: the functional is rough in carbon's core."""
    atoms = molecule("CH3")
    state = fg.Molecule(atoms.symbols, atoms.positions).solve("b3lyp", **QUICK)
    assert state.energy == pytest.approx(-7.4235743, abs=4e-4) and abs(state.forces).max() < 4e-4


@pytest.mark.parametrize(
    ("symbol", "bond", "model", "force"), [("F", 2.668, "lda", -0.01982), ("N", 2.068, "hf", -0.09816)]
)
def test_all_electron_forces_in_any_orientation(symbol, bond, model, force):
    axis = Rotation.random(rng=0).apply([0, 0, 1])
    dimer = fg.Molecule([symbol] * 2, np.outer([1, 1 + bond], axis), unit="bohr")
    state = dimer.solve(model, accuracy=3e-3, all_electron=True, **QUICK)
    np.testing.assert_allclose(state.forces, np.outer([-force, force], axis), atol=2e-3)


def test_compressed_exchange_gives_the_same_state_with_fewer_builds(cation, monkeypatch):
    plain = cation.solve("pbe0", accuracy=1e-2, tol=1e-4, **QUICK)
    monkeypatch.setattr(compressed_exchange, "_LEAST_ORBITALS", 1)
    fast = cation.solve("pbe0", accuracy=1e-2, tol=1e-4, verify=True)
    assert fast.energy == pytest.approx(plain.energy, abs=1e-6) and fast.iterations < plain.iterations
    assert (np.diff([record.energy for record in fast.history]) < 0).all() and fast.verified


def test_b3lyp_says_what_it_cannot_reach():
    with pytest.warns(fg.FemgrassWarning, match="whatever the accuracy"):
        fg.Molecule("B", [[0, 0, 0]], charge=1).solve("b3lyp", accuracy=4e-5, tol=0.1, **QUICK)

"""Gradients and forces against finite differences, and the building blocks against closed forms."""

import numpy as np
import pytest
import skfem
from scipy.special import erf

from femgrass.molecules.atoms.harmonics import solid_harmonics
from femgrass.molecules.atoms.pseudo import Channel, gaussian_charge
from femgrass.molecules.energy.orbitals import Part, apply
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.lcao import atomic_start
from femgrass.molecules.molecule import Molecule
from femgrass.molecules.space.layout import mesh_layout, space_of, tensor_layout
from femgrass.molecules.space.tensor import TensorSpace
from femgrass.molecules.system import describe
from femgrass.molecules.xc.functionals import MODELS

SYMBOLS = ("Si", "H", "H")  # Silicon has p projectors and an off-diagonal h.
POSITIONS = np.array([[0.1, 0, -0.2], [2.1, 0.3, 1.7], [-1.9, 0.2, 1.9]])
TERMS = [("lda", name) for name in ("kinetic", "local", "nonlocal", "hartree")] + [("hf", "exchange")]
TERMS += [(model, "exchange-correlation") for model in ("lda", "lda-vwn", "pbe", "b3lyp")]


def system(model="lda", positions=POSITIONS, accuracy=1e-2, multiplicity=1):
    return describe(Molecule(SYMBOLS, positions, multiplicity=multiplicity, unit="bohr"), model, accuracy)


@pytest.fixture(scope="module", params=["tensor", "tetrahedra"])
def space_and_orbitals(request, graded_mesh):
    if request.param == "tensor":
        space = space_of(tensor_layout(system(), "diis"))
    else:
        space = space_of(mesh_layout(system(), "diis", graded_mesh(6, skfem.MeshTet)))
    return space, atomic_start(Energy(space, system())).Phi


@pytest.mark.parametrize("multiplicity", [1, 3])
@pytest.mark.parametrize(("model", "name"), TERMS)
def test_the_gradient_of_each_term_matches_finite_differences(space_and_orbitals, model, name, multiplicity):
    space, Phi = space_and_orbitals
    if not isinstance(space, TensorSpace) and (MODELS[model].gradients or multiplicity > 1):
        pytest.skip("gradient corrections need the tensor space, and spin is the same on every space")
    energy, step = Energy(space, system(model, multiplicity=multiplicity)), 1e-6
    Phi = Phi if multiplicity == 1 else np.hstack([Phi, Phi * [1, 0.8, 0.6]])
    term, orbitals = energy.terms[name], energy.orbitals(Phi)
    direction = Phi[:, ::-1] * np.random.default_rng(0).uniform(0, 2, Phi.shape) + 0.3 * Phi
    gradient = apply([Part(0, np.zeros_like(space.weights)), term(orbitals)], orbitals)
    slope = 2 * orbitals.occupation * np.vdot(direction, gradient)
    above, below = (term(energy.orbitals(Phi + s * direction)).energy for s in (step, -step))
    assert abs(slope) > 0.05
    assert (above - below) / (2 * step) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("name", ["local", "nonlocal", "ion-ion"])
def test_the_forces_of_each_term_match_finite_differences(space_and_orbitals, name):
    space, Phi = space_and_orbitals
    energy, step = Energy(space, system()), 1e-4
    orbitals, direction = energy.orbitals(Phi), np.random.default_rng(1).normal(size=(3, 3))

    def moved(s):
        shifted = Energy(space, system(positions=POSITIONS + s * direction))
        return shifted.terms[name](orbitals).energy

    slope = -np.vdot(direction, energy.ionic[name].forces(orbitals))
    slope -= sum(direction[pull.atom] @ pull.force.sum(axis=1) for pull in energy.ionic[name].pulls(orbitals))
    assert abs(slope) > 0.01
    assert (moved(step) - moved(-step)) / (2 * step) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("model", ["lda", "hf"])
def test_the_operator_on_another_block_is_the_one_in_the_gradient(space_and_orbitals, model):
    space, Phi = space_and_orbitals
    energy, C = Energy(space, system(model)), np.array([[1.0], [2.0], [-1.0]])
    np.testing.assert_allclose(energy.operator(Phi)(Phi @ C), energy(Phi)[1] @ C, atol=1e-9)


def test_the_potential_of_a_charge_off_the_centre_is_that_of_free_space():
    space = space_of(tensor_layout(system(accuracy=1e-4), "diis"))
    r = np.linalg.norm(space.near(np.array([1.0, 0.5, 2.0]), np.inf)[1], axis=0)
    error = space.coulomb(gaussian_charge(r, 1.0)) - erf(r / np.sqrt(2)) / r
    assert abs(error).max() < 1e-4  # the accuracy; the walls alone would take off 2e-3


def test_a_mesh_gives_a_charge_its_self_energy_in_free_space(graded_mesh):
    space = space_of(mesh_layout(system(), "diis", graded_mesh(10)))
    charge = gaussian_charge(np.linalg.norm(space.near(np.zeros(3), np.inf)[1], axis=0), 1.0)
    assert (space.weights * charge) @ space.coulomb(charge) == pytest.approx(1 / np.sqrt(np.pi), rel=2e-3)


@pytest.mark.parametrize("l", range(4))
def test_projectors_have_norm_one_and_are_orthogonal_in_angle(l):
    x = np.arange(-4, 4.01, 0.2)
    offsets = np.array(np.meshgrid(x, x, x)).reshape(3, -1)
    projectors = Channel(l, 0.5, tuple(map(tuple, np.eye(3)))).projectors(offsets)
    for rows in np.split(projectors, 3):
        np.testing.assert_allclose(0.2**3 * rows @ rows.T, np.eye(2 * l + 1), atol=1e-8)


def test_solid_harmonics_obey_the_addition_theorem():
    a, b = np.array([0.6, 0, 0.8]), np.array([2, 1, -2]) / 3
    for l in range(4):
        Y = solid_harmonics(l, np.array([a, b]).T)
        assert Y[:, 0] @ Y[:, 1] == pytest.approx((2 * l + 1) / (4 * np.pi) * np.polynomial.Legendre.basis(l)(a @ b))

"""The ASE calculator."""

import pytest
from ase import Atoms
from ase.calculators.calculator import SCFError
from ase.optimize import BFGS
from ase.units import Bohr, Hartree

import femgrass as fg
from femgrass.models.calculator import Calculator


def h2(**keywords):
    return Atoms("H2", [[0, 0, 0], [0.3, 0.4, 0.6]], calculator=Calculator(**keywords))


def test_ase_relaxes_hydrogen_to_its_hartree_fock_bond():
    atoms = h2(model="hf", all_electron=True)
    assert BFGS(atoms, logfile=None).run(fmax=0.01, steps=15)
    assert atoms.get_distance(0, 1) / Bohr == pytest.approx(1.386, abs=3e-3)
    assert atoms.get_potential_energy() / Hartree == pytest.approx(-1.13366, abs=1e-4)


def test_a_change_of_parameters_is_a_new_calculation():
    atoms = h2(model="hf", accuracy=1e-2)
    neutral = atoms.get_potential_energy()
    atoms.calc.set(charge=1)
    assert atoms.get_potential_energy() - neutral == pytest.approx(15.7, abs=0.7)  # eV; Koopmans gives 16


def test_periodic_cells_and_unconverged_runs_give_no_energy():
    atoms = h2(accuracy=1e-2, maxiter=1)
    with pytest.warns(fg.ConvergenceWarning), pytest.raises(SCFError):
        atoms.get_potential_energy()
    atoms.pbc = True
    with pytest.raises(fg.InputError, match="isolated"):
        atoms.get_potential_energy()


def test_a_change_of_the_charge_in_info_is_a_new_calculation():
    atoms = h2(model="hf", accuracy=1e-2)
    neutral = atoms.get_potential_energy()
    atoms.info["charge"] = 1
    assert atoms.get_potential_energy() - neutral == pytest.approx(15.7, abs=0.7)


def test_magnetic_moments_give_the_spin():
    """Far apart, both the triplet and the singlet with opposite moments are two atoms. The closed shell is not."""
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 4]], calculator=Calculator(model="hf", accuracy=1e-3, verify=False))
    for moments in ([1, 1], [1, -1], [-1, -1]):
        atoms.set_initial_magnetic_moments(moments)
        assert atoms.get_potential_energy() / Hartree == pytest.approx(-1, abs=1e-3)
        assert atoms.get_magnetic_moment() == sum(moments)


def test_the_dipole_of_an_ion_is_about_the_origin():
    atoms = Atoms("He", [[1, 2, 3]], charges=[1], calculator=Calculator(accuracy=1e-2))
    assert atoms.get_dipole_moment() == pytest.approx([1, 2, 3], abs=1e-3)


@pytest.mark.parametrize("name", ["start", "checkpoint"])
def test_what_belongs_to_one_geometry_is_refused(name):
    with pytest.raises(fg.InputError, match="one geometry"):
        h2(**{name: "run.npz"}).get_potential_energy()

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


def test_a_triplet_is_not_taken_for_a_singlet():
    atoms = h2()
    atoms.set_initial_magnetic_moments([1, 1])
    with pytest.raises(fg.InputError, match="moments sum to 2"):
        atoms.get_potential_energy()


@pytest.mark.parametrize("name", ["start", "checkpoint"])
def test_what_belongs_to_one_geometry_is_refused(name):
    with pytest.raises(fg.InputError, match="one geometry"):
        h2(**{name: "run.npz"}).get_potential_energy()

"""Nonlinear energies: condensates, and molecules in Kohn-Sham or Hartree-Fock theory. Atomic units throughout."""

"""Molecules in Kohn-Sham or Hartree-Fock theory. Atomic units throughout."""

"""Guaranteed bounds for the eigenvalues of the scalar equation."""

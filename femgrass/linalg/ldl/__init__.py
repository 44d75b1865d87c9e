"""Sparse LDLᴴ factorisations: `factor.py` is the interface, and each library that can do the work has a file."""

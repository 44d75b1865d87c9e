"""Experiments on a problem: how the methods and the eigenvalues behave as the mesh is refined."""

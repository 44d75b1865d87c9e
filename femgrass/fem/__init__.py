"""Finite elements: from a mesh and an equation to matrices, and from eigenvectors back to functions."""

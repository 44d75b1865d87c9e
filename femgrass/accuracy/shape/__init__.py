"""The error that comes from the difference between the mesh and the shape that it stands for."""

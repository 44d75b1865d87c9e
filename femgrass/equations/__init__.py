"""The equations that femgrass solves on a mesh, a file for each."""

"""The mesh and the degree chosen together: geometric layers at the singularities, and a rising degree."""

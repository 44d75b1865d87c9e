"""All that knows of MPI or PETSc. It implements `linalg.ranks`; importing this package alone starts neither."""

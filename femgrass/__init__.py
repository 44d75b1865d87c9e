"""femgrass: lowest eigenpairs and ground states by preconditioned descent on the Grassmann manifold."""

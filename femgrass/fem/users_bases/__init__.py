"""What the solver needs to know of a user's scikit-fem basis, whatever its element."""

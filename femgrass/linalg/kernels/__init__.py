"""The passes over memory: compiled by `jit` if the `compiler` is available, and by NumPy in `plain`."""

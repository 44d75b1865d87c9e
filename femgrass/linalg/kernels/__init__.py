"""The passes over memory: compiled in `rows`, `columns` and `sparse`, and by NumPy in `plain`. `jit` compiles them."""

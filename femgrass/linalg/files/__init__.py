"""Matrices from files: Matrix Market, and the archives of NumPy and SciPy."""

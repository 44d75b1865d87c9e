"""Loops written in Python, compiled by LLVM (llvmlite) for this processor.

numba builds on the same library, but its vectoriser keeps the sum over a sparse row in memory, and it costs half a
second and 100 MB to load.
"""

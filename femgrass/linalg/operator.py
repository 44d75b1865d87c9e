"""A matrix as an operator on blocks: compiled and threaded where that pays, plain `@` elsewhere."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.blocks import as_real
from femgrass.linalg.kernels import compiler
from femgrass.linalg.ranks import Split
from femgrass.linalg.threads import Share
from femgrass.linalg.types import Array, Matrix

Terms = Sequence[tuple[float | Array, Array]]

_COMPILED_FROM = 40_000  # Stored entries. Below this, compiling costs more than it saves.


def is_large(matrix: Matrix) -> bool:
    """Whether a problem with this matrix pays for the compiled kernel."""
    return bool((sp.issparse(matrix) or isinstance(matrix, Split)) and matrix.nnz >= _COMPILED_FROM)


def is_compact(matrix: Matrix) -> bool:
    """Whether the kernels can read this matrix: CSR with 32-bit indices."""
    return bool(
        sp.issparse(matrix)
        and matrix.format == "csr"
        and matrix.indices.dtype == matrix.indptr.dtype == np.int32
        and matrix.indices.flags.contiguous
        and matrix.indptr.flags.contiguous
    )


class Operator:
    """Y = SX diag(c) + Σ U diag(a) in one pass over memory, for a matrix S and terms (a, U). The factors are real."""

    def __init__(self, matrix: Matrix, compiled: bool | None = None) -> None:
        self.matrix = matrix
        self.dtype = np.dtype(matrix.dtype)
        self._split = matrix.operator(compiled) if isinstance(matrix, Split) else None
        self.compiled = (is_large(matrix) if compiled is None else compiled) and is_compact(matrix)
        self.compiled = self.compiled and compiler.available()
        if self.compiled:
            self.real = matrix.indptr, matrix.indices, np.ascontiguousarray(matrix.data.real)
            self._parts = (self.real,), (self.imaginary,) if self.dtype.kind == "c" else ()

    @cached_property
    def imaginary(self) -> tuple[Array, Array, Array]:
        """The CSR arrays of Im S. Under Bloch conditions only the rows at the seam have any entries."""
        S = self.matrix
        entries = np.flatnonzero(S.data.imag[: S.nnz] != 0)
        return np.searchsorted(entries, S.indptr).astype(np.int32), S.indices[entries], S.data.imag[entries]

    def __call__(self, X: Array, c: float | Array = 1.0, plus: Terms = (), out: Array | None = None) -> Array:
        """The product, in `out` if that is given. `out` may be one of the terms, but not X."""
        if not self.compiled:
            return (self._split or self._plain)(X, c, plus, out)
        if out is None:
            out = np.empty((self.matrix.shape[0], X.shape[1]), np.result_type(self.dtype, X))
        X = _by_rows(np.asarray(X, np.result_type(X, np.complex64) if out.dtype.kind == "c" else None))

        assert X.shape == (self.matrix.shape[1], out.shape[1]) and len(out) == self.matrix.shape[0]
        from femgrass.linalg.kernels.rows import product

        x, y, *terms = map(as_real, (X, out, *(_by_rows(U) for _, U in plus)))
        factors = np.empty((1 + len(plus), X.shape[1]), np.result_type(self.real[2], x, y))
        for row, factor in zip(factors, (c, *(a for a, _ in plus)), strict=True):
            row[:] = factor
        factors = factors.repeat(2, axis=1) if X.dtype.kind == "c" else factors
        share = Share(len(y), (self.matrix.nnz + 4 * len(y)) * max(x.shape[1], 16))
        product(share, y, self._parts, x, factors, *terms, columns=x.shape[1])
        return out

    def _plain(self, X: Array, c: float | Array, plus: Terms, out: Array | None) -> Array:
        Y = np.asarray(self.matrix @ X)
        if not sp.issparse(self.matrix):  # A user's operator may return its argument, or a buffer that it keeps.
            Y = np.array(Y, np.result_type(Y, X))
        if isinstance(c, np.ndarray) or c != 1:
            Y *= c
        for a, U in plus:
            Y += a * U if isinstance(a, np.ndarray) or a != 1 else U
        if out is None:
            return Y
        out[...] = Y
        return out


def _by_rows(X: Array) -> Array:
    return X if X.strides[1] == X.itemsize else np.ascontiguousarray(X)

"""A matrix as an operator on blocks: compiled and threaded where that pays, plain `@` elsewhere."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from femgrass.linalg.ranks import Split
from femgrass.linalg.threads import over_rows
from femgrass.linalg.types import Array, Matrix

Terms = Sequence[tuple[float, Array]]

_COMPILED_FROM = 40_000  # Stored entries. Below this, compiling costs more than it saves.


def is_large(matrix: Matrix) -> bool:
    """Whether a problem with this matrix pays for the compiled kernel."""
    return bool((sp.issparse(matrix) or isinstance(matrix, Split)) and matrix.nnz >= _COMPILED_FROM)


class Operator:
    """Y = (S X) diag(c) + Σ a U in one pass over memory, for a matrix S and at most two terms (a, U)."""

    def __init__(self, matrix: Matrix, compiled: bool | None = None) -> None:
        self.matrix = matrix
        self.dtype = np.dtype(matrix.dtype)
        self._split = matrix.operator(compiled) if isinstance(matrix, Split) else None
        self.compiled = (
            (is_large(matrix) if compiled is None else compiled)
            and sp.issparse(matrix)
            and matrix.format == "csr"
            and matrix.indices.dtype == matrix.indptr.dtype == np.int32
            and matrix.indices.flags.contiguous
            and matrix.indptr.flags.contiguous
        )
        if self.compiled:
            # S = Re S + i Im S: the kernel is real, and sees a complex block as a real one of twice the width.
            parts = (matrix.data.real, matrix.data.imag) if self.dtype.kind == "c" else (matrix.data,)
            self._parts = [np.ascontiguousarray(part) for part in parts]

    def __call__(self, X: Array, c: float | Array = 1.0, plus: Terms = (), out: Array | None = None) -> Array:
        """The product, in `out` if that is given. `out` may be one of the terms, but not X."""
        if not self.compiled:
            return (self._split or self._plain)(X, c, plus, out)
        if out is None:
            out = np.empty((self.matrix.shape[0], X.shape[1]), np.result_type(self.dtype, X))
        X = np.asarray(X, np.result_type(X, np.complex64) if out.dtype.kind == "c" else None)
        X = X if X.strides[1] == X.itemsize else np.ascontiguousarray(X)

        assert X.shape == (self.matrix.shape[1], out.shape[1]) and len(out) == self.matrix.shape[0]
        from femgrass.linalg.kernels import product

        scale = np.full(X.shape[1], c, float).repeat(1 + (X.dtype.kind == "c"))
        (a, U), (b, V) = [*plus, (0.0, out), (0.0, out)][:2]
        x, y, u, v = map(_real, (X, out, U, V))

        def task(rows: slice) -> None:
            product(y[rows], x, scale, a, u[rows], b, v[rows], *self.arrays(rows))
            if self.dtype.kind == "c":
                term = np.empty_like(y[rows])
                product(term, x, scale, 0, term, 0, term, *self.arrays(rows, part=1))
                out[rows] += 1j * term.view(out.dtype)

        over_rows(task, len(out), (self.matrix.nnz + 4 * len(out)) * max(X.shape[1], 8))
        return out

    def arrays(self, rows: slice, part: int = 0) -> tuple[Array, Array, Array]:
        """Some rows of a compiled matrix (or of its imaginary part) as the kernels take them."""
        return self.matrix.indptr[rows.start : rows.stop + 1], self.matrix.indices, self._parts[part]

    def _plain(self, X: Array, c: float | Array, plus: Terms, out: Array | None) -> Array:
        Y = np.asarray(self.matrix @ X)
        if not sp.issparse(self.matrix):  # A user's operator may return its argument, or a buffer that it keeps.
            Y = np.array(Y, np.result_type(Y, X))
        if isinstance(c, np.ndarray) or c != 1:
            Y *= c
        for a, U in plus:
            Y += U if a == 1 else a * U
        if out is None:
            return Y
        out[...] = Y
        return out


def _real(X: Array) -> Array:
    return X.view(X.real.dtype) if X.dtype.kind == "c" else X

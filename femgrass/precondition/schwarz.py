"""The multigrid cycle for elements of high degree, where smoothing point by point fails.

Follows Pavarino (Numer. Math. 66, 1994) and Schöberl, Melenk, Pechstein and Zaglmayr (IMA J. Numer. Anal. 28, 2008):
exact solves on the cells round each vertex, with degree 1 as the coarse space, give a condition number that depends on
neither the degree nor the mesh size. The unknowns inside the cells are eliminated first (static condensation). That
changes none of the solves, and leaves a patch of triangles 6p unknowns in place of 3p².
"""

from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from femgrass.linalg.blocks import adjoint
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.metric import Metric
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import csr, product, scaled
from femgrass.linalg.threads import concurrently
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hierarchy import Level, NotDefiniteError, prolong
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import Multigrid

_DAMPING = 1.5  # Over the greatest eigenvalue of the smoother times K. Below 2 the cycle is definite.
_LANCZOS_STEPS = 4  # They fall short of that eigenvalue by about a tenth.
_SINGLE_UP_TO = 1e4  # The trace of an equilibrated inverse, up to which single precision leaves it three digits.
_ENTRIES_AT_ONCE = 1 << 20


def cycle(levels: list[Level], hints: Hints) -> Multigrid:
    """The cycle over these levels, with patches if the hints have any."""
    return Schwarz(levels, *hints.patches()) if hints.patches and len(levels) > 1 else Multigrid(levels)


class Schwarz(Multigrid):
    """R ↦ B⁻¹R ≈ K⁻¹R by one cycle, whose finest level is smoothed patch by patch."""

    def __init__(self, levels: list[Level], stars: Matrix, interiors: Matrix) -> None:
        """A row of `stars` holds the unknowns round one vertex, and a row of `interiors` those inside one cell."""
        try:
            self.levels, self._coarse = levels, Multigrid(levels[1:])
        except NotDefiniteError as error:
            raise NotDefiniteError(None if error.witness is None else prolong(levels[:2], error.witness)) from None
        K, P, compiled = levels[0].K, levels[0].P, levels[0].compiled
        assert P is not None
        self._interiors, inside = None, interiors.sum(axis=0) > 0
        # A constraint may couple the insides of two cells.
        if 0 < inside.mean() < 1 and K[inside][:, inside].nnz <= (np.diff(interiors.indptr) ** 2).sum():
            self._interiors = Operator(G := _block_inverse(K, interiors), compiled)
            E = csr(sp.eye_array(len(inside), format="csr")[:, ~inside] - product(G, csr(K[:, ~inside])))
            self._extend, self._condense = Operator(E, compiled), Operator(csr(E.T.conj()), compiled)
            K, P, stars = product(csr(K[~inside]), E), csr(P[~inside]), stars[:, ~inside]  # Schur's complement.
        self._K, self._prolong, self._restrict = (Operator(S, compiled) for S in (K, P, csr(P.T.conj())))
        self._smooth = PatchSolves(K, stars, compiled)
        noise = np.random.default_rng(0).uniform(-1, 1, (K.shape[0], 1)) / self._smooth.scale
        self._damping = _DAMPING / extreme_eigenvalues(self._K, self._smooth, noise, Metric(), _LANCZOS_STEPS)[1][0]

    def coarser(self) -> Multigrid:
        return self._coarse

    def __call__(self, R: Array, out: Array | None = None) -> Array:
        R = np.ascontiguousarray(R, np.result_type(R, self._K.dtype))
        if self._interiors is None:
            return self._cycle(R, out)
        return self._extend(self._cycle(self._condense(R)), plus=[(1, self._interiors(R))], out=out)

    def _cycle(self, b: Array, out: Array | None = None) -> Array:
        x = self._smooth(b, self._damping)
        self._prolong(self._coarse(self._restrict(self._K(x, -1, [(1, b)]))), plus=[(1, x)], out=x)
        return np.add(x, self._smooth(self._K(x, -1, [(1, b)]), self._damping), out=out)


class PatchSolves:
    """The additive Schwarz operator Σ Rᵢᵀ (Rᵢ K Rᵢᵀ)⁻¹ Rᵢ, where Rᵢ picks the unknowns in row i of `patches`."""

    def __init__(self, K: Matrix, patches: Matrix, compiled: bool) -> None:
        def invert(unknowns: Array) -> Array:
            with suppress(NotDefiniteError):
                if (G := _inverses(single, unknowns)).trace(axis1=1, axis2=2).real.max() < _SINGLE_UP_TO:
                    return G
            return _inverses(K, unknowns) / (s := self.scale[unknowns]) / s.swapaxes(1, 2)

        if not ((diagonal := K.diagonal().real) > 0).all():
            raise NotDefiniteError
        self.scale = 1 / np.sqrt(diagonal)[:, None]
        single = scaled(K, self.scale[:, 0], self.scale[:, 0], np.dtype("F" if K.dtype.kind == "c" else "f"))
        self._batches, self._entries = _batches(patches), (np.diff(patches.indptr) ** 2.0).sum()
        self._inverses = concurrently([partial(invert, each) for each in self._batches], 100 * self._entries)
        picked = np.concatenate([each.ravel() for each in self._batches])
        self._sum = Operator(csr(sp.diags_array(self.scale[:, 0], format="csc")[:, picked]), compiled)

    def __call__(self, R: Array, factor: float = 1.0) -> Array:
        def solve(unknowns: Array, G: Array, out: Array) -> None:
            b, x = R.take(unknowns, axis=0), out.reshape(*unknowns.shape, -1)
            x.view(np.result_type(G, float))[...] = G @ b.view(np.result_type(G, float)).astype(G.dtype, copy=False)

        R = np.multiply(R, self.scale, dtype=np.result_type(R, self._inverses[0]), order="C")
        R /= (size := abs(R).max(initial=0) or 1.0)  # Keeps single precision in range.
        X = np.empty((self._sum.matrix.shape[1], R.shape[1]), R.dtype)
        parts = np.split(X, np.cumsum([each.size for each in self._batches])[:-1])
        tasks = [partial(solve, *each) for each in zip(self._batches, self._inverses, parts, strict=True)]
        concurrently(tasks, self._entries * R.shape[1])
        return self._sum(X, factor * size)


def _batches(patches: Matrix) -> list[Array]:
    """The unknowns (patch, unknown) of a few patches of one size at a time."""
    sizes, batches = np.diff(patches.indptr), []
    for size in np.unique(sizes[sizes > 0]):
        alike = patches[sizes == size].indices.reshape(-1, size)
        batches += np.array_split(alike, min(len(alike), 1 + alike.size * int(size) // _ENTRIES_AT_ONCE))
    return batches


def _inverses(K: Matrix, unknowns: Array) -> Array:
    """K[i, i]⁻¹ for each row i of the unknowns."""
    (count, size), rows = unknowns.shape, K[unknowns.ravel()]
    place, ends = np.full(K.shape[0], size, rows.indices.dtype), rows.indptr[::size]  # Others go to a spare column.
    for own, start, stop in zip(unknowns, ends, ends[1:], strict=False):
        place[own] = np.arange(size)
        rows.indices[start:stop] = place.take(rows.indices[start:stop])
        place[own] = size
    blocks = sp.csr_array((rows.data, rows.indices, rows.indptr), (count * size, size + 1)).toarray()
    cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (blocks,))
    inverses = np.empty((count, size, size), K.dtype)
    for block, inverse in zip(blocks.reshape(count, size, -1), inverses, strict=True):
        L, failed = cholesky(block[:, :size], lower=True)
        if failed:
            raise NotDefiniteError
        root = invert(L, lower=True, overwrite_c=True)[0]
        np.matmul(adjoint(root), root, out=inverse)
    return inverses


def _block_inverse(K: Matrix, blocks: Matrix) -> Matrix:
    """K⁻¹ on each of these disjoint sets of unknowns, and zero elsewhere."""
    parts = [np.broadcast_arrays(_inverses(K, i), i[:, :, None], i[:, None]) for i in _batches(blocks)]
    values, rows, columns = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
    return csr(sp.coo_array((values, (rows, columns)), K.shape))

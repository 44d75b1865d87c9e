"""A − σM = LDLᴴ for sparse Hermitian A and M: definite or not, real or complex, saddle points included.

    analysis = Analysis(A, M)       # once; analysis.cost says what a factorisation would take
    F = analysis.factorise(sigma)   # F.negative is the inertia, and F(R) solves for a block

No library's word is taken. Each factorisation must solve a random system with a small residual, by iterative
refinement if need be, or the next library is tried.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import memory_limit, require_memory
from femgrass.linalg.ldl.backend import Backend, Cost
from femgrass.linalg.ldl.pattern import canonical, on_one_pattern, pivot_scales, real_form, weak_pivots
from femgrass.linalg.ldl.with_pardiso import Pardiso
from femgrass.linalg.ldl.with_rslab import Rslab
from femgrass.linalg.ldl.with_superlu import SuperLU
from femgrass.linalg.operator import Operator
from femgrass.linalg.sparse import band_order, with_data
from femgrass.linalg.types import Array, BlockMap, Matrix

_MODULES = {"rslab": "rslab", "pardiso": "pypardiso", "superlu": "scipy"}
_STABLE = 1e-11  # The backward error that a solve must reach. Pivots chosen within supernodes give about 1e-13.
_MOST_REFINEMENTS = 3
_COLUMNS = 48  # A wider block solves no faster, and the libraries hold several copies of it.
_CONTRACTION = 0.05  # One step of refinement only samples it, so it must be well below 1.
_SMALL = 10_000  # Entries. SuperLU is faster below this, and on tridiagonal matrices, which have no fill.
_WIDE = 50  # Entries in a row, as in solids. PARDISO is then the fastest, and needs no estimate by another library.
_DISSECT_FROM = 2.5e5  # Operations per unknown. Dissection takes as long as 10⁵ of them, and saves about half.


class SingularError(InputError):
    """The matrix is singular to working precision, or no library found stable pivots for it."""


class LDL:
    """R ↦ K⁻¹R for a block R, and the number of `negative` eigenvalues of K."""

    def __init__(self, K: Matrix, scale: Array, negative: int, solve: BlockMap, doubled: bool) -> None:
        self._K, self._scale, self._solve, self._doubled = Operator(K, False), scale[:, None], solve, doubled
        self.negative, self._split_pair = divmod(negative, 2) if doubled else (negative, 0)
        b, y = np.random.default_rng(0).uniform(-1, 1, (2, *self._scale.shape))
        self._b, y = b / self._scale, y * self._scale
        self._x, again = np.hsplit(solve(np.hstack([self._b, K @ y])), 2)
        self._defect = y - again  # It lies where the factors are worst.
        self.refinements = 0
        """Steps of iterative refinement in each solve. Raise it for the last digits."""
        x = self._x
        with np.errstate(all="ignore"):
            while True:
                r = self._b - K @ x
                self.error = float(abs(r * self._scale).max() / abs(x / self._scale).max())
                """The backward error of a solve, relative to the equilibrated K."""
                if not self.error > _STABLE or self.refinements == _MOST_REFINEMENTS:
                    break
                x, self.refinements = x + solve(r), self.refinements + 1

    def __call__(self, R: Array) -> Array:
        n, width = R.shape
        if not width:
            return np.empty(R.shape, complex if self._doubled else np.result_type(R, float))
        if width > _COLUMNS:
            X = np.empty(R.shape, np.result_type(R, complex if self._doubled else float))
            for part in np.array_split(np.arange(width), -(-width // _COLUMNS)):
                X[:, part[0] : part[-1] + 1] = self(R[:, part[0] : part[-1] + 1])
            return X
        if self._doubled:
            X = self._refined(np.stack([R.real, R.imag], axis=1, dtype=float).reshape(2 * n, width))
            return X[::2] + 1j * X[1::2]
        if R.dtype.kind == "c":
            return np.ascontiguousarray(self._refined(np.ascontiguousarray(R, complex).view(float))).view(complex)
        return self._refined(np.asarray(R, float))

    @property
    def least(self) -> float:
        """About the eigenvalue of the equilibrated K that is nearest to zero, if that is tiny."""
        return float(np.vdot(self._x, self._b) / np.linalg.norm(self._x / self._scale) ** 2)

    @cached_property
    def certain(self) -> bool:
        """Whether `negative` is beyond doubt. It is not if σ is within rounding of an eigenvalue.

        The factors are those of some K + E. If refinement contracts, then (K + E)⁻¹E is below 1, so that no matrix
        between K and K + E is singular and the two have the same inertia.
        """
        following = self._defect - self._solve(self._K(self._defect))
        change, size = (np.linalg.norm(y / self._scale) for y in (following, self._defect))
        clear = abs(self.least) > 4 * np.finfo(float).eps  # Forming K has rounded it too, which no residual shows.
        return bool(change <= _CONTRACTION * size and clear and not self._split_pair)

    def _refined(self, R: Array) -> Array:
        X = self._solve(R)
        for _ in range(self.refinements):
            X += self._solve(self._K(X, -1.0, [(1, R)]))
        return X


class Analysis:
    """The order of elimination for A − σM, which serves every σ. Without M it is that of A alone."""

    def __init__(self, A: Matrix, M: Matrix | None = None) -> None:
        A = canonical(A)
        M = with_data(A, np.zeros(A.nnz)) if M is None else canonical(M)
        self.size, self._doubled = A.shape[0], "c" in (A.dtype.kind, M.dtype.kind)
        weak = weak_pivots(A, M)
        A, M = on_one_pattern(A, M, weak)
        self._A, self._M, self._weak = (real_form(A), real_form(M), weak.repeat(2)) if self._doubled else (A, M, weak)
        self._names = libraries()
        self._small = A.nnz < _SMALL or (A.nnz <= 3 * self.size and band_order(A)[1] <= 2)
        self._wide = "pardiso" in self._names and not self._small and A.nnz > _WIDE * self.size
        self._backends: dict[str, Backend] = {}

    @property
    def estimate(self) -> Cost:
        """The cost in the order that is quickest to find. In 3D `cost` has a half to a fifth of its operations."""
        return self._quick.cost

    @cached_property
    def cost(self) -> Cost:
        """The cost in the order that `factorise` will use."""
        return self._ordered.cost

    def fits(self, spare: float = 0) -> bool:
        """Whether a factorisation fits in memory beside so many bytes."""
        return self.estimate.bytes + spare <= memory_limit() or self.cost.bytes + spare <= memory_limit()

    def factorise(self, sigma: float = 0) -> LDL:
        """The factors of A − σM. Raises InputError if they cannot fit in memory, SingularError if there are none."""
        if not (self._small or self._wide or self.fits()):
            require_memory(self.cost.bytes, f"factorising a matrix of {self.size:,} unknowns")
        A, M = self._A, self._M
        K = with_data(A, A.data - sigma * M.data) if sigma else A
        scale = pivot_scales(K, abs(A.diagonal()) + abs(sigma * M.diagonal()), self._weak)
        for backend in self._in_turn():
            factors = backend.factorise(K, scale)
            if factors and (F := LDL(K, scale, *factors, self._doubled)).error <= _STABLE:
                return F
        raise SingularError("the matrix is singular to working precision")

    @cached_property
    def _quick(self) -> Rslab | SuperLU:
        return Rslab(self._A) if "rslab" in self._names else SuperLU(self._A)

    @property
    def _heavy(self) -> bool:
        return not self._small and self.estimate.operations > _DISSECT_FROM * self._A.shape[0]

    @cached_property
    def _ordered(self) -> Rslab | SuperLU:
        if not (isinstance(self._quick, Rslab) and self._heavy):
            return self._quick
        return min(self._quick, Rslab(self._A, dissect=True), key=lambda backend: backend.cost.operations)

    def _in_turn(self) -> Iterator[Backend]:
        """PARDISO goes first only where its slower analysis pays. SuperLU would take too long there."""
        names = self._names
        if len(names) > 1 and (self._wide or self._heavy):
            names = [name for name in ("pardiso", "rslab") if name in names]
        elif self._small and "superlu" in names and not self._weak.any():
            names = ["superlu", *names[:-1]]
        for name in names:
            with suppress(ImportError):  # pypardiso may be there without MKL.
                if name not in self._backends:
                    build: Any = {
                        "rslab": lambda _: self._ordered,
                        "pardiso": partial(Pardiso, heavy=not self._wide),
                        "superlu": SuperLU,
                    }[name]
                    self._backends[name] = build(self._A)
            if name in self._backends:
                yield self._backends[name]


def factorise(K: Matrix) -> LDL:
    """The factors of one matrix."""
    return Analysis(K).factorise()


def libraries() -> list[str]:
    """Those that are installed, or the one that the environment variable FEMGRASS_LDL names."""
    installed = [name for name, module in _MODULES.items() if find_spec(module)]
    if (asked := os.environ.get("FEMGRASS_LDL", "").strip().lower()) and asked not in installed:
        raise InputError(f"FEMGRASS_LDL is {asked!r}, but the installed libraries are {', '.join(installed)}")
    return [asked] if asked else installed

"""Users' operators and preconditioners as functions of a block."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from femgrass.base.errors import InputError
from femgrass.linalg.types import Array, BlockMap

Apply = Callable[[Array], Any]


def for_blocks(operator: LinearOperator) -> LinearOperator:
    """The operator with the type that it really returns, and with a `matvec` that is given plain vectors only.

    SciPy would hand it columns as n × 1 arrays, on which one written for eigsh can act as another operator.
    """
    zero = np.zeros(operator.shape[1], np.result_type(operator.dtype, float))
    apply = _block_product(operator)

    def by_rows(X: Array) -> Array:  # As the kernels read them.
        return np.ascontiguousarray(apply(X.reshape(len(X), -1)))

    return LinearOperator(operator.shape, by_rows, matmat=by_rows, dtype=np.result_type(zero, by_rows(zero)))


def users_preconditioner(given: Any, rows: int) -> BlockMap:
    """R ↦ B⁻¹R, checked on every call, from a matrix, an operator, a function, a pyamg solver or a factorisation."""
    native, fitted = _function_of(given, rows), {}

    def shielded(R: Array) -> Any:
        view = R.view()
        view.flags.writeable = native is not given  # A function that works in place would spoil the residual.
        return native(view)

    def precondition(R: Array) -> Array:
        if R.dtype not in fitted:
            fitted[R.dtype] = _fit(shielded, R[:, [0, -1]].copy())
        W = np.asarray(fitted[R.dtype](R))
        if W.shape != R.shape or not np.can_cast(W.dtype, R.dtype, "same_kind"):
            raise InputError(f"the preconditioner turned a {R.dtype} block {R.shape} into a {W.dtype} one {W.shape}")
        if not np.isfinite(W.sum()):
            raise InputError("the preconditioner gave values that are not finite")
        return np.array(W, R.dtype, copy=np.may_share_memory(W, R) or not W.flags.writeable or None)

    return precondition


def _function_of(given: Any, rows: int) -> Apply:
    if hasattr(given, "aspreconditioner"):  # One cycle of pyamg's.
        given = given.aspreconditioner()
    multiplies = hasattr(given, "shape") and hasattr(given, "__matmul__")
    if callable(given) and not multiplies:
        return given
    if tuple(getattr(given, "shape", (rows, rows))) != (rows, rows):
        raise InputError(f"the preconditioner has shape {tuple(given.shape)}; it must be {(rows, rows)}")
    if multiplies:
        return _block_product(given) if isinstance(given, LinearOperator) else given.__matmul__
    if (method := getattr(given, "solve", None) or getattr(given, "matvec", None)) is None:
        raise InputError(
            "preconditioner must be a name, a matrix, a LinearOperator, a function, a pyamg solver or a factorisation"
        )
    return method


def _fit(apply: Apply, sample: Array) -> Apply:
    """The first way of calling that works. Solvers may take only single vectors, real numbers or single precision."""
    for ways in product((None, _in_single), (None, _by_parts), (None, _by_columns)):
        attempt = apply
        for way in filter(None, ways):
            attempt = partial(way, attempt)
        with suppress(Exception):
            W = np.asarray(attempt(sample))
            if W.shape == sample.shape and W.dtype.kind == sample.dtype.kind:
                return attempt
    return apply  # It will tell its own fault.


def _block_product(operator: LinearOperator) -> Apply:
    with suppress(Exception):  # SciPy's own loop over the columns fails if there are none.
        if not operator.matmat(np.zeros((operator.shape[1], 0), np.result_type(operator.dtype, float))).size:
            return operator.matmat
    return partial(_by_columns, operator.matvec)


def _by_columns(apply: Apply, X: Array) -> Array:
    return np.stack([np.array(apply(x.copy())).reshape(len(x)) for x in X.T], axis=1)


def _by_parts(apply: Apply, X: Array) -> Array:
    return np.array(apply(X.real.copy())) + 1j * np.asarray(apply(X.imag.copy()))


def _in_single(apply: Apply, X: Array) -> Array:
    size = abs(X).max(initial=0) or 1.0  # Keeps it in range.
    return size * np.asarray(apply((X / size).astype("F" if X.dtype.kind == "c" else "f")), X.dtype)

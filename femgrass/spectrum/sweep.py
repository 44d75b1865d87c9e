"""The memory of a sweep over wave vectors.

A Bloch mode is exp(i k·x) times a periodic part that varies smoothly with k. The Ritz vectors in the span of the last
few periodic parts are an extrapolation of that order, whichever bands have crossed.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import fields

import numpy as np

from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array

_DEPTH = 4  # Solves. With ten steps across the zone each of these cuts the residual by 4 to 10, and a fifth by 2.
_NEUTRAL = ("tol", "maxiter", "seed", "callback", "verify")


def continues(options: Options) -> bool:
    """Whether this is the default method's solve for the lowest modes, from its own start."""
    others = ((getattr(options, item.name), item.default) for item in fields(options) if item.name not in _NEUTRAL)
    return all(
        given is default or (isinstance(given, str) and given in (default, "lobpcg")) for given, default in others
    )


class BlochSweep:
    """The periodic parts of the last modes. A `wave` is exp(i k·x) at the unknowns, as a column; None if k = 0."""

    def __init__(self) -> None:
        self._parts: deque[Array] = deque(maxlen=_DEPTH)

    def add(self, result: Result, wave: Array | None) -> None:
        if result.converged:
            self._parts.append(result.vectors * (1 if wave is None else wave.conj()))

    def modes(self, k: int, wave: Array | None) -> Callable[[], Array] | None:
        """What makes a block of them with this wave. A real problem is faster without."""
        parts = [part for part in tuple(self._parts) if part.shape[1] == k]
        if wave is None or not parts:
            return None

        def block() -> Array:
            X = np.hstack(parts, dtype=complex)
            return np.multiply(X, wave, out=X)

        return block

"""The memory of a sweep over wave vectors.

A Bloch mode is exp(i k·x) times a periodic part that varies smoothly with k. The Ritz vectors in the span of the last
few periodic parts are an extrapolation of that order, whichever bands have crossed.
"""

from collections import deque
from dataclasses import fields, replace

import numpy as np

from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.hints import Hints

_DEPTH = 4  # Solves. With ten steps across the zone each of these cuts the residual by 4 to 10, and a fifth by 2.
_NEUTRAL = ("tol", "maxiter", "seed", "callback", "verify")


def continues(options: Options) -> bool:
    """Whether this is the default method's solve for the lowest modes, from its own start."""
    others = ((getattr(options, item.name), item.default) for item in fields(options) if item.name not in _NEUTRAL)
    return all(
        given is default or (isinstance(given, str) and given in (default, "lobpcg")) for given, default in others
    )


class BlochSweep:
    """The aggregates, and the periodic parts of the last modes. The hints' near-kernel is exp(i k·x), unless k = 0."""

    def __init__(self) -> None:
        self._parts: deque[Array] = deque(maxlen=_DEPTH)
        self._aggregates: dict[int, Matrix] = {}

    def add(self, result: Result, hints: Hints) -> None:
        if result.converged:
            self._parts.append(result.vectors * (1 if hints.near_kernel is None else hints.near_kernel.conj()))

    def continued(self, hints: Hints, k: int) -> Hints:
        """The hints with what earlier solves have left. A real problem is faster without."""
        parts, wave = [part for part in tuple(self._parts) if part.shape[1] == k], hints.near_kernel
        if wave is None:
            return hints

        def block() -> Array:
            X = np.hstack(parts, dtype=complex)
            return np.multiply(X, wave, out=X)

        return replace(hints, earlier_modes=block if parts else None, aggregates=self._aggregates)

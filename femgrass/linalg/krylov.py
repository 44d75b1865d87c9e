"""Conjugate gradients on every column of a block at once, and the extreme eigenvalues that they reveal."""

from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from femgrass.linalg.metric import Metric
from femgrass.linalg.types import Array, BlockMap


class Step(NamedTuple):
    """One step of x ← x + length · direction, per column."""

    direction: Array
    length: Array  # Zero once the column has ended.
    error: Array  # rᴴB⁻¹r before the step, relative to the first.
    indefinite: Array  # Whether the column has met a direction with pᴴHp ≤ 0.


def conjugate_gradients(H: BlockMap, precondition: BlockMap, R: Array, metric: Metric) -> Iterator[Step]:
    """The steps that solve H x = R. A column ends when it is solved to rounding or H proves indefinite."""
    direction = precondition(R)
    first = error = metric.dots(R, direction)
    running, indefinite = first > 0, np.zeros(len(first), bool)
    while running.any():
        image = H(direction)
        curvature = metric.dots(direction, image)
        indefinite = indefinite | (running & (curvature <= 0))
        running &= curvature > 0
        length = _ratio(error, curvature, running)
        yield Step(direction, length, _ratio(error, first, first > 0), indefinite)
        R = R - image * length.astype(R.real.dtype)
        Z = precondition(R)
        previous, error = error, metric.dots(R, Z)
        running &= error > first * (100 * np.finfo(R.dtype).eps) ** 2
        direction = Z + direction * _ratio(error, previous, running).astype(R.real.dtype)


def extreme_eigenvalues(
    H: BlockMap, precondition: BlockMap, R: Array, metric: Metric, steps: int, floor: float = 0
) -> tuple[Array, Array]:
    """The least and greatest Lanczos values of B⁻¹H per column of the random block R; 0 where there is none.

    It ends once the squared residual is below `floor`, where the errors of an inexact B⁻¹ would take over.
    """
    run = islice(conjugate_gradients(H, precondition, R, metric), steps)
    record = [(step.length, step.error) for step in takewhile(lambda step: step.error.max() >= floor, run)]
    extremes = np.zeros((2, R.shape[1]))
    for column, (length, error) in enumerate(np.transpose(record, (2, 1, 0)) if record else ()):
        alpha, error = length[length > 0], error[length > 0]
        if len(alpha):  # Lanczos' tridiagonal matrix from the coefficients of CG.
            beta = error[1:] / error[:-1]
            diagonal = 1 / alpha + np.append(0, beta / alpha[:-1])
            extremes[:, column] = eigvalsh_tridiagonal(diagonal, np.sqrt(beta) / alpha[:-1])[[0, -1]]
    return extremes[0], extremes[1]


def _ratio(top: Array, bottom: Array, where: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=where)

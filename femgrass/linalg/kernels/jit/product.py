"""The matrix product as a loop that kernels share. It lives here so that a change to it renews their cached code."""

from collections.abc import Iterator

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.values import LANES, Lanes, Memory, Value
from femgrass.linalg.kernels.memory import LINE

SUMS = 4  # Rows of a product that are summed at once, which keeps every multiplier busy.


def products(code: Code, *pairs: tuple[Memory, Memory]) -> Iterator[tuple[Value, Lanes, Value]]:
    """A loop over the vectors of Σ AB, with the row and the lanes of each. Some come twice.

    Unlike BLAS it copies neither factor, which is much of the work where they have a hundred rows.
    """
    for lanes in code.lanes(pairs[0][1].width, SUMS):
        for rows in groups(code, pairs[0][0].rows, SUMS):
            sums = [code.zeros("d") for _ in rows]
            for A, B in pairs:
                for k in code.range(0, A.width):
                    vector = B[k, lanes]
                    for row, total in zip(rows, sums, strict=True):
                        total += vector * A[row, k]
            yield from ((row, lanes, total) for row, total in zip(rows, sums, strict=True))


def groups(code: Code, count: Value, size: int) -> Iterator[list[Value]]:
    """A loop over so many indices at once. The last is repeated to fill its group."""
    for first in code.range(0, count, size):
        yield [(first + i).at_most(count - 1) for i in range(size)]


def prefetch(X: Memory, row: Value, column: Value) -> None:
    """Ask for a whole vector to be brought into the cache."""
    for offset in range(0, LANES, LINE):
        X.prefetch(row, column + offset)

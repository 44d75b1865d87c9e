"""Renumber the unknowns so that the sparse products read memory in order."""

from dataclasses import replace

import numpy as np

from femgrass.linalg.sparse import csr, inverse_order, local_order, permuted
from femgrass.linalg.types import Array, Matrix
from femgrass.precondition.structure import Structure


class Ordering:
    """A permutation of the unknowns that keeps those of a node together; without a matrix, the identity."""

    def __init__(self, A: Matrix | None = None, block_size: int = 1) -> None:
        self.order = None
        if A is not None:
            nodes = local_order(A[::block_size, ::block_size] if block_size > 1 else A)
            self.order = (block_size * nodes[:, None] + np.arange(block_size, dtype=nodes.dtype)).ravel()

    def matrices(self, *matrices: Matrix) -> list[Matrix]:
        """The matrices in the new order."""
        return list(matrices) if self.order is None else permuted(matrices, self.order, self.order)

    def block(self, X: Array) -> Array:
        """A block in the new order."""
        return X if self.order is None else X.take(self.order, axis=0)

    def restore(self, X: Array) -> Array:
        """A block in the user's order."""
        return X if self.order is None else X.take(inverse_order(self.order), axis=0)

    def structure(self, given: Structure) -> Structure:
        """The hints in the new order. Each coarse unknown takes the place of the first fine one that it touches."""
        if (order := self.order) is None:
            return given
        prolongations = []
        for P in map(csr, given.prolongations):
            first = np.full(P.shape[1], P.shape[0])
            np.minimum.at(first, P.indices, np.repeat(inverse_order(order), np.diff(P.indptr)).astype(first.dtype))
            nodes = np.argsort(first.reshape(-1, given.block_size).min(axis=1), kind="stable")
            coarse = (given.block_size * nodes[:, None] + np.arange(given.block_size)).ravel()
            prolongations += permuted([P], order, coarse)
            order = coarse
        laplacian = given.laplacian
        return replace(
            given,
            prolongations=prolongations,
            near_kernel=None if given.near_kernel is None else self.block(given.near_kernel),
            points=None if given.points is None else self.block(given.points),
            laplacian=None if laplacian is None else lambda: self.matrices(csr(laplacian()))[0],
        )

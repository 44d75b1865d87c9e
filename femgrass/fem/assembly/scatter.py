"""The compiled pass that adds the cells' symmetric matrices to sparse ones."""

from collections.abc import Iterator, Sequence

from femgrass.linalg.kernels.jit.code import Code
from femgrass.linalg.kernels.jit.kernel import Kernel
from femgrass.linalg.kernels.jit.values import Memory, Value


@Kernel
def scatter(
    code: Code, pattern: Sequence[Memory], slot: Memory, index: Memory, pair: Memory, *terms: Sequence[Memory]
) -> None:
    """S[index[c, i], index[c, j]] += entries[c, pair[i, j]] for each term (the values of S as a column, entries).

    `slot` has room for n numbers. It notes where each column lies in the row in hand, which spares a search.
    """
    indptr, indices = pattern

    def free_nodes(cell: Value) -> Iterator[tuple[Value, Value]]:
        for node in code.range(0, index.width):
            unknown = index[cell, node]
            for _ in code.range(unknown, (unknown + 1).at_most(slot.width)):  # A fixed node has the index n.
                yield node, unknown

    for cell in code.range(code.first, code.last):
        for i, row in free_nodes(cell):
            for place in code.range(indptr[row], indptr[row + 1]):
                slot[indices[place]] = place
            for j, column in free_nodes(cell):
                place, entry = slot[column], pair[i, j]
                for values, entries in terms:
                    values[place, 0] += entries[cell, entry]
